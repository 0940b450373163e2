"""The per-row terms whose running sums give every estimator."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from streambope.arrays import Array
from streambope.models.head import Weighing

THRESHOLDS = tuple(2.0**power for power in range(13))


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
    rows: Rows, weighing: Weighing, share: Array, match: Array, potential: Array, exact: bool
) -> Terms:
    """With `exact` weights, `potential` is only a model's guess at the weights of other actions."""
    count, weights = len(rows.reward), weighing.weights
    places = np.flatnonzero(weights > 0)
    row, weight = places % count, weights.take(places)
    level = _levels(potential, rows.thresholds)
    own_level = _levels(weight, rows.thresholds) if exact else level.take(places)
    active = int(max(level.max(), own_level.max(initial=0)))
    kept = min(active + 1, len(rows.thresholds))

    table = np.empty((CORE + 2 * kept, count))
    table[Term.ONE], table[Term.REWARD], table[Term.ERROR] = 1, rows.reward, rows.error
    for first, amounts in ((Term.MATCH, match), (Term.WEIGHT, weights)):
        table[first] = _by_row(amounts)
        np.multiply(table[first], rows.reward, out=table[first + 1])
        table[first + 2] = _by_row(amounts * weighing.residual)
    predicted = weighing.predicted
    table[Term.DIRECT] = _by_row(share * (predicted - rows.centre))

    # Start from nothing switched, at the top, and take in each level's changes on the way down.
    changes = np.zeros((2, active + 1, count))
    cells, own_cells = level * count + np.arange(count), own_level * count + row
    switch, switch_dr = changes.reshape(2, -1)
    np.add.at(switch, cells.ravel(), (share * predicted).ravel())
    np.add.at(switch, own_cells, -weight * (rows.reward[row] + rows.centre))
    np.add.at(switch_dr, own_cells, -weight * weighing.residual.take(places))
    mass = share if rows.size is None else share * rows.size
    switched = np.bincount(level.ravel(), mass.ravel(), len(rows.thresholds) + 1)
    if exact:
        # Where the guess was wrong, the matched rows make up for it, so SWITCH stays unbiased.
        np.add.at(switch, own_cells, weight * predicted.take(places))
        np.add.at(switch, cells.take(places), -weight * predicted.take(places))
        amount = weight if rows.size is None else weight * rows.size[row]
        switched += np.bincount(own_level, amount, len(switched))
        switched -= np.bincount(level.take(places), amount, len(switched))
    running = np.empty((2, count))
    running[0] = table[Term.WEIGHT_REWARD] + rows.centre * (table[Term.WEIGHT] - 1)
    running[1] = table[Term.DIRECT] + table[Term.WEIGHT_ERROR]
    by_threshold = table[CORE:].reshape(2, kept, count)
    for step in range(active, -1, -1):
        if step < kept:
            by_threshold[:, step] = running
        running += changes[:, step]

    steps = np.minimum(np.arange(len(rows.thresholds)), kept - 1)
    layout = np.concatenate([np.arange(CORE), CORE + steps, CORE + kept + steps])
    return Terms(table, layout, np.cumsum(switched[::-1])[::-1][1:])


def _levels(weights: Array, thresholds: Array) -> Array:
    """How many thresholds each weight is over."""
    levels = np.zeros(weights.shape, np.uint8)
    for threshold in thresholds[thresholds < weights.max(initial=0)].tolist():
        levels += weights > threshold
    return levels.astype(np.intp)


def _by_row(amounts: Array) -> Array:
    total: Array = amounts[0] if len(amounts) == 1 else amounts.sum(0)
    return total
