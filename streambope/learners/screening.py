"""Finds the tables that are worth fitting: those within whose cells the residuals agree."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from streambope.core.arrays import Array, level_groups, sums_by_cell
from streambope.features.examples import UNIT, Examples, LevelKind
from streambope.learners.tables import TableTerm

_LEAST_Z, _LEAST_Z_OF_MANY = (
    3.5,
    5.0,
)  # for the few single columns, and for hundreds of interactions
_MOST_CELLS, _LEAST_ROWS = 2**19, 16_384  # of the gradient; a quarter and a half for interactions
_MOST_CROSSED, _MOST_CROSSES, _MOST_SLOPED = 16, 60, 8
_MOST_SLOPE_LEVELS, _MOST_SLOPE_CELLS, _SLOPE_SCORES = 400, 2**21, 6
_SLOPES_AT_ONCE = 32
_PRIOR_ROWS = 2


class Screen:
    """Tests terms on the latest of some examples. Each method gives those that pass, best first."""

    def __init__(self, examples: Examples, shares_effects: bool, scores: int) -> None:
        self.rows = min(max(_MOST_CELLS // scores, _LEAST_ROWS), len(examples))
        self.examples = examples.take(slice(len(examples) - self.rows, None))
        self.sharing = (False, True) if shares_effects else (False,)
        self.codes = [_codes(levels) for levels in self.examples.levels]
        self.sizes = [int(code.max()) + 1 for code in self.codes]
        self.usable = [place for place, size in enumerate(self.sizes) if 1 < size < self.rows - 8]

    def single_columns(self, gradient: Array, known: Collection[TableTerm]) -> list[TableTerm]:
        found = {}
        for shared in self.sharing:
            amounts = _Amounts(_by_row(gradient[:, -self.rows :], shared)[:, None])
            for place in self.usable:
                if (term := TableTerm((place,), None, shared)) not in known:
                    [found[term]] = amounts.agreement(self.codes[place])
        return _passing(found, known, _LEAST_Z)

    def interactions(
        self, gradient: Array, known: Collection[TableTerm], slopes: list[int]
    ) -> list[TableTerm]:
        """Two columns crossed, and the slopes of these dense inputs by a column."""
        rows = min(max(_MOST_CELLS // 4 // len(gradient), _LEAST_ROWS // 2), self.rows)
        codes, crossed = [code[-rows:] for code in self.codes], self._crossable(known)
        fewer = min(
            max(
                _MOST_SLOPE_CELLS // max(len(slopes), 1) // min(len(gradient), _SLOPE_SCORES), 4096
            ),
            rows,
        )
        sloping = [p for p in crossed[:_MOST_SLOPED] if self.sizes[p] <= _MOST_SLOPE_LEVELS]
        found = {}
        for shared in self.sharing:
            residuals = _by_row(gradient[:, -rows:], shared)[:, None]
            amounts = _Amounts(residuals)
            for one, other in self._crosses(crossed, rows):
                cells = codes[one] * self.sizes[other] + codes[other]
                [found[TableTerm((one, other), None, shared)]] = amounts.agreement(cells)
            for start in range(0, len(slopes) * bool(sloping), _SLOPES_AT_ONCE):
                some = slopes[start : start + _SLOPES_AT_ONCE]
                factors = self.examples.dense[some, -fewer:].T * np.float32(1 / UNIT)
                sloped = _Amounts(folded(residuals[-fewer:]) * factors[..., None])
                for place in sloping:
                    terms = (TableTerm((place,), slope, shared) for slope in some)
                    found.update(zip(terms, sloped.agreement(codes[place][-fewer:]), strict=True))
        return _passing(found, known, _LEAST_Z_OF_MANY)

    def _crossable(self, known: Collection[TableTerm]) -> list[int]:
        """The likeliest first: those in use or with few levels, and only two periods."""
        in_use, kinds = {term.columns[0] for term in known}, self.examples.kinds

        def doubt(place: int) -> float:
            is_plain = kinds[place] == LevelKind.CATEGORY or place in in_use
            return self.sizes[place] * (
                1 if is_plain else 2 if kinds[place] == LevelKind.NUMBER else 4
            )

        ranked = sorted(self.usable, key=doubt)
        periods = [place for place in ranked if kinds[place] == LevelKind.PERIOD]
        return [place for place in ranked if place not in periods[2:]][:_MOST_CROSSED]

    def _crosses(self, columns: list[int], rows: int) -> Iterator[tuple[int, int]]:
        sizes, kinds = self.sizes, self.examples.kinds
        pairs = sorted(
            combinations(sorted(columns), 2), key=lambda pair: sizes[pair[0]] * sizes[pair[1]]
        )
        for one, other in pairs[:_MOST_CROSSES]:
            are_periods = kinds[one] == kinds[other] == LevelKind.PERIOD
            if sizes[one] * sizes[other] < 2 * rows and not are_periods:
                yield one, other


class _Amounts:
    """Residuals as (rows, groups, scores), centred and scaled, with their squares by group."""

    def __init__(self, amounts: Array) -> None:
        rows, self.groups, self.scores = amounts.shape
        amounts = standardised(amounts)
        self.freedom = degrees_of_freedom(amounts[:, 0])
        squares = np.einsum("igk,igk->ig", amounts, amounts)
        self.table = np.hstack([amounts.reshape(rows, -1), squares, squares**2])

    def agreement(self, cells: Array) -> list[float]:
        """For each group, the z-score of the summed products of two amounts from the same cell."""
        counts = np.bincount(cells)
        sums = sums_by_cell(cells, len(counts), self.table)
        totals, own, fourth = np.split(sums, [-2 * self.groups, -self.groups], axis=1)
        totals, weights = totals.reshape(-1, self.groups, self.scores), 1 / (counts + _PRIOR_ROWS)
        products = weights @ (np.einsum("cgk,cgk->cg", totals, totals) - own)
        variances = 2 * weights**2 @ np.maximum(own**2 - fourth, 0) / self.freedom
        return list((products / np.sqrt(variances + 1e-6)).tolist())


def standardised(amounts: Array) -> Array:
    """Of (rows, groups, scores). A score that hardly varies counts for less."""
    flat = amounts.reshape(len(amounts), -1).astype(np.float32, copy=False)
    flat = flat - np.ones(len(flat), np.float32) @ flat / len(flat)
    variances = np.einsum("ij,ij->j", flat, flat).reshape(amounts.shape[1:]) / len(flat)
    flat /= np.sqrt(variances + 0.1 * variances.mean(1, keepdims=True) + 1e-20).ravel()
    return flat.reshape(amounts.shape)


def degrees_of_freedom(amounts: Array) -> float:
    """How many of the (rows, scores) vary independently, by Satterthwaite's approximation."""
    products = (amounts[:4096].T @ amounts[:4096]).astype(np.float64)
    return max(float(np.trace(products) ** 2 / ((products**2).sum() + 1e-20)), 1.0)


def _codes(levels: Array) -> Array:
    """Numbers the distinct levels from 0. A few of very many share a number."""
    cells = level_groups(levels, 16)
    used = np.zeros(2**16, bool)
    used[cells] = True
    numbers, found = np.empty(2**16, np.int32), np.flatnonzero(used)
    numbers[found] = np.arange(len(found))
    return np.asarray(numbers.take(cells))


def folded(residuals: Array, most: int = _SLOPE_SCORES) -> Array:
    """With many scores added up into a few, which keeps most of what a test can see in its time."""
    scores = residuals.shape[-1]
    if scores <= most:
        return residuals
    return np.asarray(residuals @ np.eye(most, dtype=np.float32)[np.arange(scores) % most])


def _by_row(gradient: Array, shared: bool) -> Array:
    return np.ascontiguousarray((gradient.sum(0, keepdims=True) if shared else gradient).T)


def _passing(
    found: dict[TableTerm, float], known: Collection[TableTerm], least: float
) -> list[TableTerm]:
    passing = (term for term, z in found.items() if z > least and term not in known)
    return sorted(passing, key=lambda term: -found[term])
