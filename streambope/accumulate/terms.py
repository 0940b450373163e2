"""The per-row terms whose running sums give every estimator."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from streambope.core.arrays import Array
from streambope.weights.scores import WeightedPairs

THRESHOLDS = tuple(4.0**power for power in range(7))


class Term(IntEnum):
    """Rewards and their predictions are taken less a centre, which keeps sums near 1e9 exact.

    After these come SWITCH at each threshold, then SWITCH-DR at each. The order is state format.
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
    TWIN_WEIGHT = 10
    TWIN_WEIGHT_REWARD = 11
    TWIN_WEIGHT_ERROR = 12
    TWIN_DIRECT = 13
    OLDER_ALLOWANCE = 14  # the model error allowed to a row from a state of format 1


CORE = len(Term)
TWIN_OF: dict[int, int] = {
    Term.WEIGHT: Term.TWIN_WEIGHT,
    Term.WEIGHT_REWARD: Term.TWIN_WEIGHT_REWARD,
    Term.WEIGHT_ERROR: Term.TWIN_WEIGHT_ERROR,
    Term.DIRECT: Term.TWIN_DIRECT,
}


def carriers(thresholds: int) -> Array:
    """For each term that holds a centred reward, the term that this reward is multiplied by.

    It is -1 for the others. Lowering the centre by d adds d times that term to this one.
    """
    found = np.full(CORE + 2 * thresholds, Term.ONE)
    found[:CORE] = -1
    found[[Term.REWARD, Term.DIRECT, Term.TWIN_DIRECT]] = Term.ONE
    found[[Term.MATCH_REWARD, Term.WEIGHT_REWARD]] = Term.MATCH, Term.WEIGHT
    found[Term.TWIN_WEIGHT_REWARD] = Term.TWIN_WEIGHT
    return found


@dataclass(frozen=True)
class Terms:
    """A block's terms. `places` maps each to a row of the table; those that are equal share one."""

    table: Array  # (distinct terms, rows)
    places: Array
    switched: Array  # the target's mass above each threshold

    def beside(self, other: "Terms") -> "Terms":
        places = np.append(self.places, other.places + len(self.table))
        return Terms(np.vstack([self.table, other.table]), places, self.switched)


@dataclass(frozen=True)
class Outcomes:
    """What all targets' terms share. Arrays are (rows)."""

    reward: Array  # less the centre
    error: Array
    mass: Array  # the sample weight times the count
    centre: float
    thresholds: Array


def terms_of(
    outcomes: Outcomes,
    weighted: WeightedPairs,
    twin: WeightedPairs,
    dm_weight: Array,
    match: Array,
    potential: Array,
    exact: bool,
) -> Terms:
    """One target's terms. The three arrays are (entries, rows).

    `dm_weight` is each entry's share of the direct method's mean, and `potential` the weight that
    it would have if it had been logged. `exact` says that the weights come from logged
    propensities; `potential` is then only a model's guess.
    """
    weights, predicted, thresholds = weighted.weights, weighted.predicted, outcomes.thresholds
    reward, centre = outcomes.reward, outcomes.centre
    # Thresholds above every weight switch nothing, and the first of them stands for all.
    largest = max(potential.max(), weights.max() if exact else 0)
    kept = min(int((thresholds < largest).sum()) + 1, len(thresholds))
    table = np.empty((CORE + 2 * kept, len(reward)))
    _fill_weighted_rewards(table, reward, match, weights, twin.weights)
    corrections, imputed = weights * weighted.residual, dm_weight * predicted
    table[Term.ERROR], table[Term.MATCH_ERROR] = outcomes.error, _by_row(match * weighted.residual)
    table[Term.WEIGHT_ERROR], table[Term.DIRECT] = _by_row(corrections), _by_row(imputed) - centre
    table[Term.TWIN_WEIGHT_ERROR] = _by_row(twin.weights * twin.residual)
    table[Term.TWIN_DIRECT] = _by_row(dm_weight * twin.predicted) - centre

    ips = table[Term.WEIGHT_REWARD] + centre * (table[Term.WEIGHT] - 1)
    dr = table[Term.DIRECT] + table[Term.WEIGHT_ERROR]
    # Where a guess was wrong, the matched rows make up for it, so SWITCH stays unbiased.
    change = imputed - weights * (predicted if exact else reward + centre)
    switched = np.zeros(len(thresholds))
    for step, threshold in enumerate(thresholds[:kept].tolist()):
        guessed = over = (potential > threshold).astype(np.float64)
        switch = np.add(ips, _by_row(change * guessed), out=table[CORE + step])
        switched[step] = _by_row(dm_weight * guessed) @ outcomes.mass
        if exact:
            over = weights > threshold
            switch += _by_row(weights * over * (predicted - centre - reward))
            switched[step] += _by_row(weights * (over - guessed)) @ outcomes.mass
        np.subtract(dr, _by_row(corrections * over), out=table[CORE + kept + step])

    steps = np.minimum(np.arange(len(thresholds)), kept - 1)
    places = np.concatenate([np.arange(CORE), CORE + steps, CORE + kept + steps])
    return Terms(table, places, switched)


def weighted_terms(outcome: Array, match: Array, weights: Array, twin_weights: Array) -> Terms:
    """For a further outcome, which no model predicts."""
    table = np.zeros((CORE, len(outcome)))
    _fill_weighted_rewards(table, outcome, match, weights, twin_weights)
    return Terms(table, np.arange(CORE), np.zeros(0))


def _fill_weighted_rewards(
    table: Array, reward: Array, match: Array, weights: Array, twin_weights: Array
) -> None:
    table[Term.ONE], table[Term.REWARD], table[Term.OLDER_ALLOWANCE] = 1, reward, 0
    for term, times_reward, amounts in (
        (Term.MATCH, Term.MATCH_REWARD, match),
        (Term.WEIGHT, Term.WEIGHT_REWARD, weights),
        (Term.TWIN_WEIGHT, Term.TWIN_WEIGHT_REWARD, twin_weights),
    ):
        table[term] = _by_row(amounts)
        np.multiply(table[term], reward, out=table[times_reward])


def _by_row(amounts: Array) -> Array:
    total: Array = amounts[0] if len(amounts) == 1 else amounts.sum(0)
    return total
