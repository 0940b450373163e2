"""Finds inputs to derive for the network: flags for thresholds, and products of two inputs.

A network blurs a rule's step, and trees added afterwards cannot undo the blur. Nor does it find an
interaction among many idle inputs. Tests on the residuals find both, and it fits them at once.
"""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT, Examples
from streambope.learners.nn.derived import PRODUCT, THRESHOLD, Derived
from streambope.learners.screening import degrees_of_freedom, folded, standardised, sums_by_cell

_SHIFT = 5  # a bin is 1 / 128 of a standard deviation
_BINS = 8 * UNIT >> _SHIFT
_WINDOWS = (4, 16, 64)  # in bins, on either side
_MOST_CELLS, _LEAST_ROWS = 2**18, 16_384
_PLACES = 100  # about so many independent tests are made along an input


def find_thresholds(
    examples: Examples, gradient: Array, inputs: list[int], has_slopes: bool
) -> list[Derived]:
    """At most one for each of these dense inputs, the clearest first.

    While the residuals still hold smooth slopes, only narrow windows tell a jump from one of those.
    """
    rows = min(max(_MOST_CELLS // len(gradient), _LEAST_ROWS), len(examples))
    residuals = standardised(np.ascontiguousarray(gradient[:, -rows:].T)[:, None])[:, 0]
    table = np.hstack([residuals, np.einsum("ij,ij->i", residuals, residuals)[:, None]])
    freedom, found = degrees_of_freedom(residuals), []
    for place in inputs:
        values = examples.dense[place, -rows:]
        bins = ((values >> _SHIFT) + _BINS // 2).clip(0, _BINS - 1).astype(np.int32)
        sums = sums_by_cell(bins, _BINS, table)
        ratio, edge = max(_clearest_jump(sums, window) for window in _WINDOWS[: 3 - has_slopes])
        z = float(_z_score(ratio, freedom))
        if z > _least_z(len(inputs) * _PLACES) and bins.min() < edge <= bins.max():
            found.append((z, place, (edge - _BINS // 2) << _SHIFT))
    return [(THRESHOLD, place, value) for _, place, value in sorted(found, reverse=True)]


def find_products(examples: Examples, gradient: Array, inputs: list[int]) -> list[Derived]:
    """Of two of these dense inputs, the clearest first."""
    residuals = folded(gradient[:, -_LEAST_ROWS:].T[:, None])
    residuals = np.ascontiguousarray(standardised(residuals)[:, 0].T)
    values = examples.dense[inputs, -residuals.shape[1] :] * np.float32(1 / UNIT)
    values = values.clip(-2, 2, out=values) - values.mean(1, keepdims=True)
    squares = values * values
    found = sum(((values * row) @ values.T) ** 2 for row in residuals)
    expected = (squares * (residuals**2).sum(0)) @ squares.T + 10 * len(residuals)
    z = np.triu(_z_score(found / expected, degrees_of_freedom(residuals.T)), 1)
    pairs = np.argwhere(z > _least_z(10 * len(inputs) ** 2))
    pairs = pairs[np.argsort(-z[tuple(pairs.T)], kind="stable")].tolist()
    return [(PRODUCT, *sorted((inputs[one], inputs[other]))) for one, other in pairs]  # type: ignore[misc]


def _least_z(tests: int) -> float:
    """About the largest of so many by chance. A needless input costs only a little time."""
    return float(np.sqrt(2 * np.log(tests + 1)))


def _z_score(ratio: Array | float, freedom: float) -> Array:
    """Wilson and Hilferty's normal approximation to a chi-square over its degrees of freedom."""
    return np.asarray((np.cbrt(ratio) - 1 + 2 / 9 / freedom) / (2 / 9 / freedom) ** 0.5)


def _clearest_jump(sums: Array, window: int) -> tuple[float, int]:
    """The largest squared difference between two adjacent windows over its mean by chance."""
    running = np.cumsum(np.pad(sums, ((window + 1, window), (0, 0))), axis=0)
    before, middle, after = running[: -2 * window], running[window:-window], running[2 * window :]
    jumps, expected = (after - 2 * middle + before)[:, :-1], (after - before)[:, -1]
    ratios = np.einsum("ij,ij->i", jumps, jumps) / (expected + 10 * jumps.shape[1])
    return float(ratios.max()), int(ratios.argmax())
