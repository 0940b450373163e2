"""One target's sums for each slot, and those that put the slate estimators to the test."""

from dataclasses import dataclass, field

import numpy as np

from streambope.accumulate.log_sums import RunningVariance
from streambope.accumulate.moments import Moments, RowWeights
from streambope.accumulate.slate_terms import SlotScores, each_slot, slate_terms
from streambope.accumulate.target_sums import shifting, term_carriers
from streambope.accumulate.terms import CORE, Terms
from streambope.core.arrays import Array, padded
from streambope.core.saved import Saved
from streambope.features.slates import Slates

_BUCKETS = 128
_REGRESSORS = 6


@dataclass(eq=False)
class SlotSums(Saved):
    """Each `Moments` holds sets of CORE terms side by side, so that their gaps have intervals."""

    clustered: bool
    together: Moments  # of whole slates, under each assumption
    slots: list[Moments] = field(default_factory=list)  # with marginal, then prefix weights
    # One slot's weight less 1, times another's match: 0 on average if slots are independent.
    dependence: RunningVariance = field(default_factory=RunningVariance)
    # By slot, the products of: 1, its predicted reward, the mean of those of the logged items
    # below, the sums for the target's items above and the logged ones, and last its error.
    neighbours: Array = field(default_factory=lambda: np.zeros((0, _REGRESSORS, _REGRESSORS)))
    drawn: Array = field(default_factory=lambda: np.zeros(2))  # CCB's: unlike the log's, and like

    def __init__(self, clustered: bool, assumptions: int) -> None:
        self.clustered = clustered
        self.together = self._new_moments(assumptions)

    def add_slates(self, terms: list[Terms], rows: RowWeights) -> None:
        table = np.vstack([each.table for each in terms])
        self.together.add(table, np.arange(len(table)), rows)

    def add_slots(
        self,
        slates: Slates,
        sides: list[SlotScores],
        match: Array,
        centre: float,
        rows: RowWeights,
    ) -> None:
        """`sides` are the models' scores and the twin's."""
        own, matched, tables = sides[0], each_slot(sides[0], match), []
        for kind in ("marginal", "prefix"):
            ours, twins = (each_slot(side, getattr(side, kind)) for side in sides)
            tables.append(slate_terms(ours, twins, matched, own.reward, own.error, centre).table)
        table = np.vstack(tables)
        self._grow(slates.longest)
        regressors = _regressors(slates, own, centre)
        for slot, some in enumerate(map(slates.rows_of, range(slates.longest))):
            self.slots[slot].add(table.take(some, 1), np.arange(len(table)), rows.take(some))
            inputs = regressors.take(some, 1)
            counts = 1 if rows.count is None else rows.count[some]
            self.neighbours[slot] += (inputs * counts) @ inputs.T
        excess, pairs = own.marginal - 1, np.maximum(slates.sizes * (slates.sizes - 1), 1)
        products = (slates.sum(excess) * slates.sum(match) - slates.sum(excess * match)) / pairs
        self.dependence.add(products, rows.take(slates.starts).count)

    def merge(self, other: "SlotSums", shift: float, slot_shift: float) -> None:
        """The other's centres lie so far above ours. It is used up."""
        self._grow(len(other.slots))
        shifts = [shift, *[slot_shift] * len(other.slots)]
        both = zip([self.together, *self.slots], [other.together, *other.slots], strict=False)
        for (ours, theirs), by in zip(both, shifts, strict=True):
            one = shifting(term_carriers(0, paired=False), by)
            theirs.transform(np.kron(np.eye(len(theirs.first) // CORE), one))
            ours.merge(theirs)
        for slot, products in enumerate(other.neighbours):
            move = np.eye(_REGRESSORS)
            move[1:-1, 0] = slot_shift * np.array([1, 1, slot, slot])
            self.neighbours[slot] += move @ products @ move.T
        self.dependence.merge(other.dependence)
        self.drawn += other.drawn

    def _grow(self, slots: int) -> None:
        self.slots += [self._new_moments(2) for _ in range(len(self.slots), slots)]
        self.neighbours = padded(self.neighbours, (len(self.slots), _REGRESSORS, _REGRESSORS))

    def _new_moments(self, sets: int) -> Moments:
        return Moments(sets * CORE, sets * CORE, _BUCKETS * self.clustered)


def _regressors(slates: Slates, slots: SlotScores, centre: float) -> Array:
    predicted = slots.reward - slots.error - centre
    wanted, logged = (slates.above(each, np.add) for each in (slots.direct - centre, predicted))
    rest = (slates.sizes[slates.owners] - slates.slots - 1).clip(1)
    below = (slates.sum(predicted)[slates.owners] - logged - predicted) / rest
    below[slates.ends] = predicted[slates.ends]
    return np.array([np.ones(len(logged)), predicted, below, wanted, logged, slots.error])
