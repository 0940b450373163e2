"""Adds a slate's slots up to one row of terms, in each of the ways that an assumption allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streambope.accumulate.terms import CORE, Term, Terms
from streambope.core.arrays import Array
from streambope.features.slates import Slates


@dataclass(frozen=True)
class SlotScores:
    """What one set of models makes of each slot, for one target. Arrays are (rows)."""

    marginal: Array  # the weight of the slot's own item
    prefix: Array  # and of all the items down to it
    reward: Array  # the slot's, or else its slate's
    direct: Array  # the predicted reward of the target's item
    error: Array  # the reward less its prediction


@dataclass(frozen=True)
class Weighted:
    """One weighting's amounts, for each slate or each slot."""

    weight: Array  # it averages 1
    reward: Array  # weighted, as is the error
    error: Array
    direct: Array


# Takes the slates, their slots' scores, and whether each slot has its own reward.
Assumption = Callable[[Slates, SlotScores, bool], Weighted]


def each_slot(slots: SlotScores, weights: Array) -> Weighted:
    return Weighted(weights, weights * slots.reward, weights * slots.error, slots.direct)


def _summed(slates: Slates, slots: Weighted) -> Weighted:
    totals = map(slates.sum, (slots.reward, slots.error, slots.direct))
    return Weighted(slates.mean(slots.weight), *totals)


def _item_position(slates: Slates, slots: SlotScores, by_slot: bool) -> Weighted:
    return _summed(slates, each_slot(slots, slots.marginal))


def _cascade(slates: Slates, slots: SlotScores, by_slot: bool) -> Weighted:
    """One reward for the slate may depend on every item, as the last slot's would."""
    if by_slot:
        return _summed(slates, each_slot(slots, slots.prefix))
    weight, reward = slots.prefix[slates.ends], slots.reward[slates.starts]
    error, direct = slates.mean(slots.error), slates.mean(slots.direct)
    return Weighted(weight, weight * reward, weight * error, direct)


def _pseudoinverse(slates: Slates, slots: SlotScores, by_slot: bool) -> Weighted:
    """Without rewards by slot, the model predicts the slate's reward from each slot in turn."""
    others = slates.sizes - 1
    weight, direct = slates.sum(slots.marginal) - others, slates.sum(slots.direct)
    if by_slot:
        reward, error = slates.sum(slots.reward), slates.sum(slots.error)
        return Weighted(weight, weight * reward, weight * error, direct)
    reward, error = slots.reward[slates.starts], slates.sum(slots.marginal * slots.error)
    return Weighted(weight, weight * reward, error, direct - others * reward)


ASSUMPTIONS: dict[str, Assumption] = {
    "item_position": _item_position,
    "cascade": _cascade,
    "pseudoinverse": _pseudoinverse,
}


def unweighted(slates: Slates, slots: SlotScores, match: Array, by_slot: bool) -> Weighted:
    """Replay's amounts: of the slots that match, or with one reward of the slates that do."""
    if by_slot:
        return _summed(slates, each_slot(slots, match))
    return _cascade(slates, replace(slots, prefix=match * slates.above(match, np.multiply)), False)


def slate_terms(
    own: Weighted, twin: Weighted, matched: Weighted, reward: Array, error: Array, centre: float
) -> Terms:
    table = np.zeros((CORE, len(reward)))
    table[Term.ONE], table[Term.REWARD], table[Term.ERROR] = 1, reward - centre, error
    centred = matched.reward - centre * matched.weight
    table[Term.MATCH : Term.WEIGHT] = matched.weight, centred, matched.error
    for first, each in ((Term.WEIGHT, own), (Term.TWIN_WEIGHT, twin)):
        centred = each.reward - centre * each.weight
        table[first : first + 4] = each.weight, centred, each.error, each.direct - centre
    return Terms(table, np.arange(CORE), np.zeros(0))
