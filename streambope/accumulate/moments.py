"""Sums of terms and of their products, which add across blocks, shards and machines."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from streambope.core.arrays import Array
from streambope.core.saved import Saved

PROPENSITY_BINS = 72
_PIECE = 4096


@dataclass(frozen=True)
class RowWeights:
    """How each row counts. Arrays are (rows), and None where the log has no such column."""

    weight: Array | None = None  # of one observation
    count: Array | None = None  # of observations
    bucket: Array | None = None  # in [0, 1), by cluster

    @property
    def mass(self) -> Array | None:
        if self.weight is None or self.count is None:
            return self.count if self.weight is None else self.weight
        return np.asarray(self.weight * self.count)

    def take(self, rows: Array | slice) -> "RowWeights":
        return RowWeights(*(None if each is None else each[rows] for each in vars(self).values()))


def by_propensity(support: Array, mass: Array | None) -> Array:
    """From (bin, mass and match, entries, rows), the mass and the matches in each bin."""
    bins, amounts = (
        support[0].astype(np.intp).ravel(),
        support[1:] if mass is None else support[1:] * mass,
    )
    return np.array([np.bincount(bins, each.ravel(), PROPENSITY_BINS) for each in amounts])


@dataclass(frozen=True)
class Linearised:
    """A function of the sums, with its gradient: all that the delta method needs."""

    value: float
    gradient: Array

    def __add__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.value - other.value, self.gradient - other.gradient)

    def __mul__(self, factor: float) -> "Linearised":
        return Linearised(self.value * factor, self.gradient * factor)


@dataclass(eq=False)
class Moments(Saved):
    """Sums of per-row terms, and of their products.

    With sample weights v and terms y: `first` sums v y, and `second` sums v² y yᵀ.
    Products are kept with the first `anchors` terms, and of each term with itself. With clusters,
    rows are also summed into buckets by cluster, whose totals are independent of each other.
    """

    rows: int
    anchors: int
    first: Array  # (terms)
    second: Array  # (terms, terms)
    buckets: Array  # (buckets, terms)
    repeats: float = 0.0  # the events that counts add to the rows
    # For segments and recent rows, what `Overlap` has for the whole log: (mass and matches, bins).
    support: Array | None = None

    def __init__(self, terms: int, anchors: int, buckets: int) -> None:
        self.rows, self.anchors = 0, anchors
        self.first = np.zeros(terms)
        self.second = np.zeros((terms, terms))
        self.buckets = np.zeros((buckets, terms))

    def add(
        self, table: Array, places: Array, rows: RowWeights, support: Array | None = None
    ) -> None:
        """`table` is (distinct terms, rows), and `places` has each term's row in it."""
        anchors, self.rows = self.anchors, self.rows + table.shape[1]
        table = totals = table if rows.weight is None else table * rows.weight
        if rows.count is not None:
            table, totals = table * np.sqrt(rows.count), table * rows.count
            self.repeats += float(rows.count.sum()) - table.shape[1]
        # In pieces that stay in the processor's cache.
        pieces = (table[:, start : start + _PIECE] for start in range(0, table.shape[1], _PIECE))
        products = np.sum([piece @ piece.T for piece in pieces], axis=0)
        cross = products[places][:, places[:anchors]]
        self.first += cross[:, 0] if rows.mass is None else totals.sum(1)[places]
        self.second[:, :anchors] += cross
        self.second[:anchors, anchors:] += cross[anchors:].T
        rest = np.arange(anchors, len(places))
        self.second[rest, rest] += products.diagonal()[places[rest]]
        if (count := len(self.buckets)) and rows.bucket is not None:
            each, bucket = np.arange(len(rows.bucket)), (rows.bucket * count).astype(int)
            member = csr_array((np.ones(len(each)), (bucket, each)), (count, len(each)))
            self.buckets += (member @ totals.T)[:, places]
        if support is not None:
            self._add_support(by_propensity(support, rows.mass))

    def merge(self, other: "Moments") -> None:
        self.rows += other.rows
        self.repeats += other.repeats
        self.first += other.first
        self.second += other.second
        self.buckets += other.buckets
        if other.support is not None:
            self._add_support(other.support)

    def _add_support(self, more: Array) -> None:
        self.support = more.copy() if self.support is None else self.support + more

    def fade(self, factor: float) -> None:
        self.first *= factor
        self.second *= factor**2
        self.buckets *= factor
        self.support = None if self.support is None else self.support * factor

    def transform(self, matrix: Array) -> None:
        self.first = matrix @ self.first
        self.second = matrix @ self.second @ matrix.T
        self.buckets = self.buckets @ matrix.T

    def part(self, start: int, terms: int) -> "Moments":
        """A copy of some terms' sums, which takes the rows as independent."""
        part, span = Moments(terms, terms, 0), slice(start, start + terms)
        part.rows, part.first = self.rows, self.first[span].copy()
        part.repeats = self.repeats
        part.second = self.second[span, span].copy()
        return part

    def ratio(self, top: int, bottom: int) -> Linearised:
        """NaN when the bottom sum is zero."""
        gradient = np.zeros(len(self.first))
        if self.first[bottom] <= 0:
            return Linearised(np.nan, gradient)
        value = float(self.first[top] / self.first[bottom])
        gradient[top] += 1
        gradient[bottom] -= value
        return Linearised(value, gradient / self.first[bottom])

    def effective(self, term: int) -> float:
        squares = self.second[term, term]
        return float(self.first[term] ** 2 / squares) if squares > 0 else 0.0

    @property
    def events(self) -> int:
        return self.rows + round(self.repeats)

    def units(self) -> int:
        """How many independent things were summed."""
        return int((self.buckets[:, 0] > 0).sum()) if len(self.buckets) else self.events

    def standard_error(self, estimate: Linearised) -> float:
        """Ratios do not change with the scale of the sums, so each row's influence is centred."""
        gradient, units = estimate.gradient, self.units()
        if units < 2:
            return np.nan
        if len(self.buckets):
            variance = ((self.buckets @ gradient) ** 2).sum()
        else:
            variance = gradient @ self.second @ gradient
        return float(np.sqrt(max(variance, 0) * units / (units - 1)))
