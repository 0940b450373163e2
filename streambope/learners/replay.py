"""The latest examples, kept so that a model can visit them again."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Model
from streambope.core.startup import return_freed_memory
from streambope.features.examples import side_by_side
from streambope.learners.base import Sample

MOST_EXAMPLES = 131_072
_MOST_BYTES = 32 * 2**20
_MOST_SCORE_CELLS = 5 * 2**19  # a refit holds several arrays of examples times scores
_RUN = 1024  # examples that are drawn together


class ReplayBuffer(Model):
    """Samples, each with its offsets: what tables and trees add to its scores, left one out."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.samples: list[Sample] = []
        self.offsets: list[Array] = []  # (scores, examples), float16
        self.holds_all = True

    def __len__(self) -> int:
        return sum(map(len, self.samples))

    def add(self, sample: Sample, offsets: Array) -> None:
        self.samples.append(sample)
        self.offsets.append(offsets.astype(np.float16))
        by_size = _MOST_BYTES * len(sample) // max(sample.examples.nbytes + sample.labels.nbytes, 1)
        room = self.share * min(MOST_EXAMPLES, by_size, _MOST_SCORE_CELLS // len(offsets))
        while len(self) - len(self.samples[0]) >= room:
            del self.samples[0], self.offsets[0]
            self.holds_all = False
        if len(self.samples) > 1 and (excess := len(self) - int(room)) >= _RUN:
            rest = np.arange(excess, len(self.samples[0]))
            self.samples[0] = self.samples[0].take(rest)
            self.offsets[0] = self.offsets[0].take(rest, 1)
            self.holds_all = False

    @contextmanager
    def joined(self) -> Iterator[Sample]:
        """All as one sample. Meanwhile the parts are let go, unless another model holds them."""
        whole, edges = Sample.joined(self.samples), np.cumsum([0, *map(len, self.samples)]).tolist()
        parts = [weakref.ref(sample.examples) for sample in self.samples]
        self.samples = [
            replace(sample, examples=whole.examples.take(slice(*ends)))
            for sample, ends in zip(self.samples, pairwise(edges), strict=True)
        ]
        return_freed_memory()
        yield whole
        self.samples = [
            replace(sample, examples=part() or deepcopy(sample.examples))
            for sample, part in zip(self.samples, parts, strict=True)
        ]

    def joined_offsets(self, scores: int) -> Array:
        return padded(side_by_side(self.offsets), (scores, len(self))).astype(np.float32)

    def set_offsets(self, offsets: Array) -> None:
        edges = np.cumsum([len(sample) for sample in self.samples])[:-1]
        self.offsets = [part.astype(np.float16) for part in np.split(offsets, edges, axis=1)]

    def draw(self, count: int, random: np.random.Generator) -> list[tuple[Sample, Array]]:
        """About so many examples, in short runs from all over the buffer."""
        runs = [
            (sample, offsets, slice(start, start + _RUN))
            for sample, offsets in zip(self.samples, self.offsets, strict=True)
            for start in range(0, len(sample), _RUN)
        ]
        chosen = (runs[place] for place in random.permutation(len(runs))[: count // _RUN])
        return [
            (sample.take(rows), offsets[:, rows].astype(np.float32))
            for sample, offsets, rows in chosen
        ]
