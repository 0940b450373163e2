"""Where the logger does, and does not, take the target's actions."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from streambope.accumulate.moments import PROPENSITY_BINS, RowWeights, by_propensity
from streambope.core.arrays import Array, positive_cells
from streambope.core.saved import Saved

_LEAST_NEG_LOG_PROPENSITY, _BINS_PER_NAT = -4.0, 3
_LEAST_EXPECTED = 10.0
WEIGHT_EDGES = 2.0 ** np.arange(-8, 25)


@dataclass(frozen=True)
class Support:
    """The share of the target that the logger never takes, and the value on the rest."""

    unsupported: float
    first_bin: int  # of the unsupported ones
    value: float  # less the centre, on the rest
    error: float
    effective_rows: float


@dataclass(eq=False)
class Overlap(Saved):
    """Sums by the estimated propensity of the target's action, which show positivity violations."""

    mass: Array = field(default_factory=lambda: np.zeros(PROPENSITY_BINS))
    matches: Array = field(default_factory=lambda: np.zeros(PROPENSITY_BINS))
    # w, w r, w², w² r and w² r²
    weighted: Array = field(default_factory=lambda: np.zeros((5, PROPENSITY_BINS)))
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
        rows: RowWeights,
    ) -> Array:
        """The first four are (entries, rows). Returns each entry's bin, mass and match, stacked."""
        bins = (neg_log_propensity - _LEAST_NEG_LOG_PROPENSITY) * _BINS_PER_NAT
        support = np.array([np.floor(bins.clip(0, PROPENSITY_BINS - 1)), mass, matches])
        own_mass, own_matches = by_propensity(support, rows.mass)
        self.mass, self.matches = self.mass + own_mass, self.matches + own_matches

        places, matched = positive_cells(weights)
        bins, count = (
            support[0].take(places).astype(np.intp),
            1 if rows.count is None else rows.count[matched],
        )
        weight = weights.take(places) * (1 if rows.weight is None else rows.weight[matched])
        first, second, reward = weight * count, weight**2 * count, rewards[matched]
        parts = (first, first * reward, second, second * reward, second * reward**2)
        self.weighted += [np.bincount(bins, part, PROPENSITY_BINS) for part in parts]

        by_row = weights.take(places) if len(weights) == 1 else weights.sum(0)[np.unique(matched)]
        self.largest_weight = max(self.largest_weight, float(by_row.max(initial=0)))
        self.largest_part = max(self.largest_part, float(weight.max(initial=0)))
        octaves = np.frexp(by_row / WEIGHT_EDGES[0])[1].clip(1, len(self.histogram)) - 1
        self.histogram += np.bincount(octaves, None, len(self.histogram))
        return support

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

    def support(self, rows: float) -> Support:
        if not self.matches.any() or not self.mass.any():
            return Support(1.0, 0, np.nan, np.nan, 0.0)
        start = _first_unsupported(self.mass, self.matches, rows)
        weight, reward, square, square_reward, both = self.weighted[:, :start].sum(1)
        value = reward / weight
        error = sqrt(max(both - 2 * value * square_reward + value**2 * square, 0)) / weight
        share = float(self.mass[start:].sum() / self.mass.sum())
        return Support(share, start, value, error, weight**2 / square)


def unsupported_share(mass: Array, matches: Array, rows: float, whole: Support) -> float:
    """Of some of the rows: what the whole log shows to lack support there, or what they do."""
    if not matches.any() or not mass.any():
        return 1.0
    start = min(_first_unsupported(mass, matches, rows), whole.first_bin)
    return float(mass[start:].sum() / mass.sum())


def _first_unsupported(mass: Array, matches: Array, rows: float) -> int:
    """Unsupported is the longest rare tail that has next to none of the matches it is due."""
    tail, found = (np.cumsum(sums[::-1])[::-1] / mass.sum() * rows for sums in (mass, matches))
    due = tail * found[0] / rows
    empty = (due >= _LEAST_EXPECTED) & (found <= np.minimum(due / 100, np.sqrt(due) / 4))
    return int(empty.argmax()) if empty.any() else PROPENSITY_BINS
