"""Finds the tables that are worth fitting: those within whose cells the residuals agree."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np
from scipy.sparse import csc_array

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
            amounts = _Amounts(_by_row(gradient[:, -self.rows :], shared))
            for place in self.usable:
                if (term := TableTerm((place,), None, shared)) not in known:
                    found[term] = amounts.agreement(self.codes[place])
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
            residuals = _by_row(gradient[:, -rows:], shared)
            amounts = _Amounts(residuals)
            for one, other in self._crosses(crossed, rows):
                cells = codes[one] * self.sizes[other] + codes[other]
                found[TableTerm((one, other), None, shared)] = amounts.agreement(cells)
            if slopes and sloping:
                factors = self.examples.dense[slopes, -fewer:]
                sloped = _SlopedAmounts(folded(residuals[-fewer:]), factors)
                for place in sloping:
                    terms = (TableTerm((place,), slope, shared) for slope in slopes)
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
    """(rows, scores) residuals, centred and scaled, with each row's square."""

    def __init__(self, residuals: Array) -> None:
        amounts = standardised(residuals)
        self.freedom = degrees_of_freedom(amounts)
        squares = np.einsum("ik,ik->i", amounts, amounts)
        self.table = np.column_stack([amounts, squares, squares**2])

    def agreement(self, cells: Array) -> float:
        counts = np.bincount(cells)
        sums = sums_by_cell(cells, len(counts), self.table)[..., None]
        return float(_z_scores(sums[:, :-2], sums[:, -2], sums[:, -1], counts, self.freedom)[0])


class _SlopedAmounts:
    """The same for the residuals times each of some dense inputs, without multiplying out."""

    def __init__(self, residuals: Array, dense: Array) -> None:
        factors = np.multiply(dense.T, np.float32(1 / UNIT), order="C")
        self.residuals, self.factors = np.ascontiguousarray(residuals), factors
        self.means = residuals.T @ factors / len(factors)
        variances = np.maximum((residuals**2).T @ factors**2 / len(factors) - self.means**2, 0)
        precisions = 1 / (variances + 0.1 * variances.mean(0) + 1e-20)
        squares = residuals**2 @ precisions * factors - residuals @ (2 * self.means * precisions)
        squares *= factors
        squares += (self.means**2 * precisions).sum(0)
        self.scales, self.squares, self.fourth_powers = np.sqrt(precisions), squares, squares**2
        first = residuals[:4096] * factors[:4096, :1] - self.means[:, 0]
        self.freedom = degrees_of_freedom(first * self.scales[:, 0])

    def agreement(self, cells: Array) -> list[float]:
        """For each input."""
        counts, (rows, scores) = np.bincount(cells), self.residuals.shape
        places = (cells[:, None] * scores + np.arange(scores, dtype=np.int32)).ravel()
        edges = np.arange(0, len(places) + 1, scores, dtype=np.int32)
        spread = csc_array((self.residuals.ravel(), places, edges), (len(counts) * scores, rows))
        totals = (spread @ self.factors).reshape(len(counts), scores, -1)
        totals = (totals - counts[:, None, None].astype(np.float32) * self.means) * self.scales
        own, fourth = (
            sums_by_cell(cells, len(counts), each) for each in (self.squares, self.fourth_powers)
        )
        return list(_z_scores(totals, own, fourth, counts, self.freedom).tolist())


def _z_scores(totals: Array, own: Array, fourth: Array, counts: Array, freedom: float) -> Array:
    """Of the summed products of two amounts from the same cell, from (cells, scores, tests)
    totals, and the (cells, tests) sums of each row's square and of the square of that."""
    weights = 1 / (counts + _PRIOR_ROWS)
    products = weights @ (np.einsum("ckg,ckg->cg", totals, totals) - own)
    variances = 2 * weights**2 @ np.maximum(own**2 - fourth, 0) / freedom
    return np.asarray(products / np.sqrt(variances + 1e-6))


def standardised(amounts: Array) -> Array:
    """Of (rows, scores). A score that hardly varies counts for less."""
    amounts = amounts.astype(np.float32, copy=False)
    amounts = amounts - np.ones(len(amounts), np.float32) @ amounts / len(amounts)
    variances = np.einsum("ij,ij->j", amounts, amounts) / len(amounts)
    amounts /= np.sqrt(variances + 0.1 * variances.mean() + 1e-20)
    return amounts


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
