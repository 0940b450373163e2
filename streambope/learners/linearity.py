"""A score test of a linear model against one with a hidden layer."""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT

_MIXED_UNITS = 48
_LEAST_Z = 3.0
_PIECE = 2048  # examples


def is_curved(dense: Array, gradient: Array, seed: int) -> bool:
    """Whether hidden units, drawn at random on these inputs, explain some of a linear fit's
    (outputs, examples) gradient. The sum over pairs of examples is a U-statistic."""
    (inputs, count), random = dense.shape, np.random.default_rng(seed)
    if not inputs:
        return False
    # Units of one input, of a few and of all: each kind sees what the others miss.
    ranks = random.random((_MIXED_UNITS, inputs)).argsort(1)
    mixed = random.normal(size=ranks.shape) * (ranks < np.resize([2, 4, inputs], (len(ranks), 1)))
    weights = np.vstack([np.eye(inputs), mixed], dtype=np.float32)
    residuals = gradient - gradient.mean(1, keepdims=True)
    variances = np.einsum("ij,ij->i", residuals, residuals)[:, None] / count
    residuals /= np.sqrt(variances + 0.1 * variances.mean() + 1e-20)

    size, centre = 1 + inputs + len(weights), dense.mean(1, np.float32, keepdims=True)
    gram, own, sums = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((size, len(residuals))),
    )
    for start in range(0, count, _PIECE):
        some = residuals[:, start : start + _PIECE]
        table = np.ones((size, some.shape[1]), np.float32)
        table[1 : 1 + inputs] = (dense[:, start : start + _PIECE] - centre) * np.float32(1 / UNIT)
        np.abs(weights @ table[1 : 1 + inputs], out=table[1 + inputs :])
        gram += table @ table.T
        sums += table @ some.T
        table *= np.sqrt(np.einsum("ij,ij->j", some, some))
        own += table @ table.T
    basis = _beyond(gram / count, 1 + inputs) / count**0.5
    products = ((basis @ sums) ** 2).sum() - np.vdot(basis @ own, basis)
    variance = 2 * len(basis) * ((residuals @ residuals.T / count) ** 2).sum()
    return bool(products > _LEAST_Z * np.sqrt(variance) > 0)


def _beyond(gram: Array, known: int) -> Array:
    """Orthonormal combinations of the features, at right angles to the first `known` of them."""
    slopes = np.linalg.solve(gram[:known, :known] + 1e-6 * np.eye(known), gram[:known, known:])
    rest = np.hstack([-slopes.T, np.eye(len(gram) - known)])
    sizes, directions = np.linalg.eigh(rest @ gram @ rest.T)
    kept = sizes > 1e-3  # smaller ones are rounding
    return np.asarray((directions[:, kept] / np.sqrt(sizes[kept])).T @ rest)
