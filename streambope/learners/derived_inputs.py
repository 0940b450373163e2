"""Finds inputs to derive for the network: flags for thresholds, and products of two inputs.

A network blurs a rule's step, and trees added afterwards cannot undo the blur. Nor does it find an
interaction among many idle inputs. Tests on the residuals find both, and it fits them at once.
"""

import numpy as np

from streambope.core.arrays import Array, sums_by_cell
from streambope.features.examples import UNIT, Examples
from streambope.learners.nn.derived import PRODUCT, THRESHOLD, Derived
from streambope.learners.screening import degrees_of_freedom, folded, standardised

_WINDOWS = (UNIT // 32, UNIT // 8, UNIT // 2)  # on either side, in the dense inputs' units
_MOST_ROWS, _MANY_ROWS, _LEAST_ROWS = 65_536, 8192, 16_384
_MOST_CELLS = 2**21  # rows times inputs
_PLACES = 100  # about so many independent tests are made along an input
_INPUTS_AT_ONCE = 8


def find_thresholds(
    examples: Examples, gradient: Array, inputs: list[int], has_slopes: bool, margin: float
) -> list[Derived]:
    """At most one for each of these dense inputs, the clearest first.

    While the residuals still hold smooth slopes, only narrow windows tell a jump from one of those.
    """
    rows = min(max(_MOST_CELLS // max(len(inputs), 1), _LEAST_ROWS), _MOST_ROWS, len(examples))
    residuals = standardised(folded(gradient[:, -rows:].T, 12))
    table = np.hstack([residuals, np.einsum("ij,ij->i", residuals, residuals)[:, None]])
    shift = 5 if rows > _MANY_ROWS else 7
    count = 8 * UNIT >> shift
    bins = ((examples.dense[inputs, -rows:] >> shift) + count // 2).clip(0, count - 1)
    windows = [window >> shift for window in _WINDOWS[: 3 - has_slopes]]
    ratios = np.zeros((len(inputs), count + 1), np.float32)
    for some in (slice(at, at + _INPUTS_AT_ONCE) for at in range(0, len(bins), _INPUTS_AT_ONCE)):
        sums = np.array([sums_by_cell(row, count, table) for row in bins[some]])
        ratios[some] = _jumps(sums, windows)
    edges, z = ratios.argmax(1), _z_score(ratios.max(1), degrees_of_freedom(residuals))
    found = (
        (z > _least_z(len(inputs) * _PLACES) + margin)
        & (bins.min(1) < edges)
        & (edges <= bins.max(1))
    )
    order = (place for place in np.argsort(-z, kind="stable").tolist() if found[place])
    return [(THRESHOLD, inputs[place], int(edges[place] - count // 2) << shift) for place in order]


def find_products(
    examples: Examples, gradient: Array, inputs: list[int], margin: float
) -> list[Derived]:
    """Of two of these dense inputs, the clearest first."""
    residuals = np.ascontiguousarray(standardised(folded(gradient[:, -_LEAST_ROWS:].T)).T)
    values = examples.dense[inputs, -residuals.shape[1] :] * np.float32(1 / UNIT)
    values = values.clip(-2, 2, out=values) - values.mean(1, keepdims=True)
    squares = values * values
    found = sum(((values * row) @ values.T) ** 2 for row in residuals)
    expected = (squares * (residuals**2).sum(0)) @ squares.T + 10 * len(residuals)
    z = np.triu(_z_score(found / expected, degrees_of_freedom(residuals.T)), 1)
    pairs = np.argwhere(z > _least_z(10 * len(inputs) ** 2) + margin)
    pairs = pairs[np.argsort(-z[tuple(pairs.T)], kind="stable")].tolist()
    return [(PRODUCT, *sorted((inputs[one], inputs[other]))) for one, other in pairs]  # type: ignore[misc]


def _least_z(tests: int) -> float:
    """About the largest of so many by chance. A needless input costs only a little time."""
    return float(np.sqrt(2 * np.log(tests + 1)))


def _z_score(ratio: Array | float, freedom: float) -> Array:
    """Wilson and Hilferty's normal approximation to a chi-square over its degrees of freedom."""
    return np.asarray((np.cbrt(ratio) - 1 + 2 / 9 / freedom) / (2 / 9 / freedom) ** 0.5)


def _jumps(sums: Array, windows: list[int]) -> Array:
    """From (inputs, bins, residuals and their square), at each edge between bins: the largest
    squared difference of two adjacent windows, over its mean by chance."""
    reach, edges = max(windows), sums.shape[1] + 1
    running = np.pad(np.moveaxis(sums, 2, 0), ((0, 0), (0, 0), (reach + 1, reach))).cumsum(2)
    ratios = np.zeros((len(sums), edges), np.float32)
    for window in windows:
        before, middle, after = (
            running[..., reach + s * window :][..., :edges] for s in (-1, 0, 1)
        )
        jumps = after[:-1] - 2 * middle[:-1] + before[:-1]
        expected = after[-1] - before[-1] + 10 * len(jumps)
        np.maximum(ratios, np.einsum("kie,kie->ie", jumps, jumps) / expected, out=ratios)
    return ratios
