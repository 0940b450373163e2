"""Finds the values of an input at which the residuals jump, as they do at a rule's thresholds.

A network blurs a step, and trees added afterwards cannot undo the blur. Given a flag for the
threshold, the network fits the rule exactly.
"""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT, Examples
from streambope.learners.screening import standardised, sums_by_cell

_SHIFT = 5  # a bin is 1 / 128 of a standard deviation
_BINS = 8 * UNIT >> _SHIFT
_WINDOWS = (4, 16, 64)  # in bins, on either side
_MOST_CELLS, _LEAST_ROWS = 2**18, 16_384
_LEAST_Z = 4.8  # thousands of places are tried


def find_thresholds(examples: Examples, gradient: Array, inputs: list[int]) -> list[list[int]]:
    """At most one for each of these dense inputs, as [input, value]; the clearest first."""
    rows = min(max(_MOST_CELLS // len(gradient), _LEAST_ROWS), len(examples))
    residuals = standardised(np.ascontiguousarray(gradient[:, -rows:].T)[:, None])[:, 0]
    table = np.hstack([residuals, np.einsum("ij,ij->i", residuals, residuals)[:, None]])
    freedom, found = max(len(gradient) - 1, 1), []
    for place in inputs:
        values = examples.dense[place, -rows:]
        bins = ((values >> _SHIFT) + _BINS // 2).clip(0, _BINS - 1).astype(np.int32)
        sums = sums_by_cell(bins, _BINS, table)
        ratio, edge = max(_clearest_jump(sums, window) for window in _WINDOWS)
        # Wilson and Hilferty's normal approximation to a chi-square over its degrees of freedom.
        z = (ratio ** (1 / 3) - 1 + 2 / 9 / freedom) / (2 / 9 / freedom) ** 0.5
        if z > _LEAST_Z and bins.min() < edge <= bins.max():
            found.append((z, place, (edge - _BINS // 2) << _SHIFT))
    return [[place, value] for _, place, value in sorted(found, reverse=True)]


def _clearest_jump(sums: Array, window: int) -> tuple[float, int]:
    """The largest squared difference between two adjacent windows over its mean by chance."""
    running = np.cumsum(np.pad(sums, ((window + 1, window), (0, 0))), axis=0)
    before, middle, after = running[: -2 * window], running[window:-window], running[2 * window :]
    jumps, expected = (after - 2 * middle + before)[:, :-1], (after - before)[:, -1]
    ratios = np.einsum("ij,ij->i", jumps, jumps) / (expected + 10 * jumps.shape[1])
    return float(ratios.max()), int(ratios.argmax())
