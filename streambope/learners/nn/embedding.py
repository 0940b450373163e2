"""Learned vectors for hashed features, in a table of fixed size."""

import numpy as np
from scipy.sparse import csr_array

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.events import Tokens

WIDTH = 16
_SLOTS = 2**15
_SIGHTINGS = 3  # a rarer token, such as an id, could only be memorised
_RATE = 0.08
_FADE = 0.999


class Embedding(Model):
    """Each slot belongs to the commonest token that hashes to it."""

    def __init__(self) -> None:
        self.owners = np.zeros(_SLOTS, np.uint32)
        self.counts = np.zeros(_SLOTS, np.float32)
        self.vectors = np.zeros((_SLOTS, WIDTH), np.float32)
        self.squares = np.zeros(_SLOTS, np.float32)

    def partial_fit(self, tokens: Tokens) -> None:
        hashes, counts = np.unique(tokens.hashes, return_counts=True)
        order = np.argsort(counts, kind="stable")  # the commonest is written last, and wins
        hashes, counts = hashes[order], counts[order].astype(np.float32)
        slots = hashes % _SLOTS
        ours = self.owners[slots] == hashes
        self.counts[slots[ours]] = np.minimum(self.counts[slots[ours]] + counts[ours], 1000)
        hashes, counts, slots = hashes[~ours], counts[~ours], slots[~ours]
        self.counts[slots] -= counts / 4
        taken = self.counts[slots] < counts / 2
        slots = slots[taken]
        self.owners[slots], self.counts[slots] = hashes[taken], counts[taken]
        self.vectors[slots], self.squares[slots] = 0, 0

    def matrix(self, tokens: Tokens, count: int) -> csr_array:
        slots = (tokens.hashes % _SLOTS).astype(np.int32)
        known = (self.owners[slots] == tokens.hashes) & (self.counts[slots] >= _SIGHTINGS)
        edges = np.append(0, np.cumsum(np.bincount(tokens.rows[known], minlength=count)))
        return csr_array((tokens.values[known], slots[known], edges), (count, _SLOTS))

    def read(self, matrix: csr_array) -> Array:
        return np.asarray(matrix @ self.vectors).T

    def step(self, matrix: csr_array, gradient: Array) -> None:
        """AdaGrad with a slow decay, on the rows that were used."""
        slots, place = np.unique(matrix.indices, return_inverse=True)
        used = csr_array((matrix.data, place, matrix.indptr), (matrix.shape[0], len(slots)))
        change = used.T @ gradient.T
        squares = _FADE * self.squares[slots] + (change * change).mean(1)
        self.squares[slots] = squares
        self.vectors[slots] -= change * (_RATE / np.sqrt(squares + 0.5))[:, None]
