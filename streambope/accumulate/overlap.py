"""Where the logger does, and does not, take the target's actions."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from streambope.core.arrays import Array, positive_cells
from streambope.core.saved import Saved

_BINS, _LEAST_NEG_LOG_PROPENSITY, _BINS_PER_NAT = 72, -4.0, 3
_LEAST_EXPECTED = 10.0
WEIGHT_EDGES = 2.0 ** np.arange(-8, 25)


@dataclass(frozen=True)
class Support:
    """The share of the target that the logger never takes, and the value on the rest."""

    unsupported: float
    value: float  # less the centre, on the rest
    error: float
    effective_rows: float


@dataclass(eq=False)
class Overlap(Saved):
    """Sums by the estimated propensity of the target's action, which show positivity violations."""

    mass: Array = field(default_factory=lambda: np.zeros(_BINS))
    matches: Array = field(default_factory=lambda: np.zeros(_BINS))
    # w, w r, w², w² r and w² r²
    weighted: Array = field(default_factory=lambda: np.zeros((5, _BINS)))
    histogram: Array = field(default_factory=lambda: np.zeros(len(WEIGHT_EDGES) - 1, np.int64))
    largest_weight: float = 0.0
    largest_part: float = 0.0  # the largest weight times its sample weight
    bounded_rows: int = 0

    def add(
        self,
        neg_log_propensity: Array,
        mass: Array,
        matches: Array,
        weights: Array,
        rewards: Array,
        size: Array | None,
    ) -> None:
        """All are (entries, rows) but the last two."""
        bins = (
            ((neg_log_propensity - _LEAST_NEG_LOG_PROPENSITY) * _BINS_PER_NAT)
            .astype(np.intp)
            .clip(0, _BINS - 1)
        )
        self.mass += np.bincount(
            bins.ravel(), (mass if size is None else mass * size).ravel(), _BINS
        )
        places, rows = positive_cells(weights)
        bins = bins.take(places)
        stands_for = 1 if size is None else size[rows]
        self.matches += np.bincount(bins, matches.take(places) * stands_for, _BINS)
        weight, reward = weights.take(places) * stands_for, rewards[rows]
        parts = (weight, weight * reward, weight**2, weight**2 * reward, (weight * reward) ** 2)
        self.weighted += [np.bincount(bins, part, _BINS) for part in parts]

        by_row = weights.take(places) if len(weights) == 1 else weights.sum(0)[np.unique(rows)]
        self.largest_weight = max(self.largest_weight, float(by_row.max(initial=0)))
        self.largest_part = max(self.largest_part, float(weight.max(initial=0)))
        octaves = np.frexp(by_row / WEIGHT_EDGES[0])[1].clip(1, len(self.histogram)) - 1
        self.histogram += np.bincount(octaves, None, len(self.histogram))

    def recentre(self, shift: float) -> None:
        weight, reward, square, square_reward, both = self.weighted
        both += 2 * shift * square_reward + shift**2 * square
        square_reward += shift * square
        reward += shift * weight

    def merge(self, other: "Overlap") -> None:
        self.mass += other.mass
        self.matches += other.matches
        self.weighted += other.weighted
        self.histogram += other.histogram
        self.largest_weight = max(self.largest_weight, other.largest_weight)
        self.largest_part = max(self.largest_part, other.largest_part)
        self.bounded_rows += other.bounded_rows

    def support(self, rows: int) -> Support:
        """Unsupported is the longest rare tail that has next to none of the matches it is due."""
        if not self.matches.any() or not self.mass.any():
            return Support(1.0, np.nan, np.nan, 0.0)
        total = self.mass.sum()
        tail, found = (
            np.cumsum(sums[::-1])[::-1] / total * rows for sums in (self.mass, self.matches)
        )
        due = tail * found[0] / rows
        empty = (due >= _LEAST_EXPECTED) & (found <= np.minimum(due / 100, np.sqrt(due) / 4))
        start = int(empty.argmax()) if empty.any() else _BINS
        weight, reward, square, square_reward, both = self.weighted[:, :start].sum(1)
        value = reward / weight
        error = sqrt(max(both - 2 * value * square_reward + value**2 * square, 0)) / weight
        return Support(float(self.mass[start:].sum() / total), value, error, weight**2 / square)
