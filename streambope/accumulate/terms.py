"""The per-row terms whose running sums give every estimator."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from streambope.core.arrays import Array
from streambope.weights.density_ratio import WeightedPairs

THRESHOLDS = tuple(4.0**power for power in range(7))


class Term(IntEnum):
    """Rewards and their predictions are taken less a centre, which keeps sums near 1e9 exact.

    After these come SWITCH at each threshold, then SWITCH-DR at each.
    """

    ONE = 0
    REWARD = 1
    ERROR = 2  # the reward less its prediction
    MATCH = 3
    MATCH_REWARD = 4
    MATCH_ERROR = 5
    WEIGHT = 6
    WEIGHT_REWARD = 7
    WEIGHT_ERROR = 8
    DIRECT = 9  # the predicted reward of the target's actions


CORE = len(Term)


def carriers(thresholds: int) -> Array:
    """For each term, the one that it gains a unit of when the centre falls by one; or -1."""
    found = np.full(CORE + 2 * thresholds, Term.ONE)
    found[:CORE] = -1
    found[[Term.REWARD, Term.DIRECT]] = Term.ONE
    found[[Term.MATCH_REWARD, Term.WEIGHT_REWARD]] = Term.MATCH, Term.WEIGHT
    return found


@dataclass(frozen=True)
class Terms:
    """`places` maps terms to the table, where thresholds that switch alike share a row."""

    table: Array
    places: Array
    switched: Array  # the target's mass above each threshold

    def beside(self, other: "Terms") -> "Terms":
        places = np.append(self.places, other.places + len(self.table))
        return Terms(np.vstack([self.table, other.table]), places, self.switched)


@dataclass(frozen=True)
class Rows:
    """What all targets' terms share."""

    reward: Array  # less the centre
    error: Array
    size: Array | None
    centre: float
    thresholds: Array


def terms_of(
    rows: Rows, weighted: WeightedPairs, share: Array, match: Array, potential: Array, exact: bool
) -> Terms:
    """With `exact` weights, `potential` is only a model's guess at the weights of other actions."""
    weights, predicted, thresholds = weighted.weights, weighted.predicted, rows.thresholds
    # Thresholds above every weight switch nothing, and the first of them stands for all.
    kept = min(int((thresholds < potential.max()).sum()) + 1, len(thresholds))
    if exact:
        kept = max(kept, min(int((thresholds < weights.max()).sum()) + 1, len(thresholds)))
    table = np.empty((CORE + 2 * kept, len(rows.reward)))
    table[Term.ONE], table[Term.REWARD], table[Term.ERROR] = 1, rows.reward, rows.error
    corrections, imputed = weights * weighted.residual, share * predicted
    table[Term.MATCH], table[Term.MATCH_ERROR] = _by_row(match), _by_row(match * weighted.residual)
    table[Term.WEIGHT], table[Term.WEIGHT_ERROR] = _by_row(weights), _by_row(corrections)
    np.multiply(table[Term.MATCH], rows.reward, out=table[Term.MATCH_REWARD])
    np.multiply(table[Term.WEIGHT], rows.reward, out=table[Term.WEIGHT_REWARD])
    np.subtract(_by_row(imputed), rows.centre, out=table[Term.DIRECT])

    ips = table[Term.WEIGHT_REWARD] + rows.centre * (table[Term.WEIGHT] - 1)
    dr = table[Term.DIRECT] + table[Term.WEIGHT_ERROR]
    size = table[Term.ONE] if rows.size is None else rows.size
    # Where a guess was wrong, the matched rows make up for it, so SWITCH stays unbiased.
    change = imputed - weights * (predicted if exact else rows.reward + rows.centre)
    switched = np.zeros(len(thresholds))
    for step, threshold in enumerate(thresholds[:kept].tolist()):
        guessed = over = (potential > threshold).astype(np.float64)
        switch = np.add(ips, _by_row(change * guessed), out=table[CORE + step])
        switched[step] = _by_row(share * guessed) @ size
        if exact:
            over = weights > threshold
            switch += _by_row(weights * over * (predicted - rows.centre - rows.reward))
            switched[step] += _by_row(weights * (over - guessed)) @ size
        np.subtract(dr, _by_row(corrections * over), out=table[CORE + kept + step])

    steps = np.minimum(np.arange(len(thresholds)), kept - 1)
    return Terms(
        table, np.concatenate([np.arange(CORE), CORE + steps, CORE + kept + steps]), switched
    )


def _by_row(amounts: Array) -> Array:
    total: Array = amounts[0] if len(amounts) == 1 else amounts.sum(0)
    return total
