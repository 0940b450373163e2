"""The running sums of a log of slates. A slate is one row of them, and so one independent unit."""

from copy import copy, deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from streambope.accumulate.log_sums import LogSums, action_order
from streambope.accumulate.metadata import Metadata
from streambope.accumulate.moments import PROPENSITY_BINS, RowWeights
from streambope.accumulate.slate_terms import ASSUMPTIONS, SlotScores, slate_terms, unweighted
from streambope.accumulate.slots import SlotSums
from streambope.accumulate.sums import Sums, row_weights, segment_rows
from streambope.accumulate.target_sums import TargetSums
from streambope.accumulate.terms import Terms
from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.errors import StateError
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.features.slates import Slates
from streambope.features.vocabulary import Vocabulary
from streambope.validate.slates import SlateLayout
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import Scores
from streambope.weights.slates import ScoredSlots, SlateShape


@dataclass(eq=False, init=False)
class SlateSums(Sums):
    """Its own fields describe the log. The targets' sums are kept under each assumption."""

    shape: SlateShape = field(kw_only=True)
    slot_centre: float = 0.0
    assumptions: dict[str, "AssumptionSums"] = field(default_factory=dict)
    slots: list[SlotSums] = field(default_factory=list)  # by target
    slot_logs: list[LogSums] = field(default_factory=list)  # by slot

    def __init__(
        self,
        metadata: Metadata,
        schema: Schema,
        options: Options,
        targets: list[Target],
        shape: SlateShape,
        slot_centre: float,
    ) -> None:
        super().__init__(metadata, schema, options, [])
        self.shape, self.slot_centre = shape, slot_centre
        for name in ASSUMPTIONS:
            if shape.by_slot or name != "item_position":
                own = copy(metadata)
                own.weights = shape.conditional if name == "cascade" else shape.marginal
                self.assumptions[name] = AssumptionSums(own, schema, options, targets)
        self.slots = [SlotSums(options.cluster is not None, len(self.assumptions)) for _ in targets]

    @classmethod
    def of(
        cls,
        warm_up: Events,
        schema: Schema,
        vocabulary: Vocabulary,
        layout: SlateLayout,
        options: Options,
        targets: list[Target],
    ) -> "SlateSums":
        shape, slates = SlateShape.of(warm_up, schema, layout), Slates.of(warm_up)
        # Leaks are looked for in the first slot, or a slot's own features would pass for one.
        firsts = warm_up.take(slates.starts)
        for role in firsts.columns.keys() & {"reward", "also"}:
            firsts.columns[role] = _totals(warm_up[role], slates, shape)
        metadata = Metadata(firsts, schema, vocabulary)
        return cls(metadata, schema, options, targets, shape, float(warm_up["reward"].mean()))

    def emptied(self, schema: Schema, options: Options, targets: list[Target]) -> "SlateSums":
        return SlateSums(self.metadata, schema, options, targets, self.shape, self.slot_centre)

    def check_fits(self, other: Sums) -> None:
        super().check_fits(other)
        assert isinstance(other, SlateSums)
        for what, name in (
            ("rewards by slot", "by_slot"),
            ("items that never repeat", "distinct"),
            ("the meaning of their propensities", "propensities"),
        ):
            if getattr(self.shape, name) != getattr(other.shape, name):
                raise StateError(f"The states' slates differ in {what}; merge like with like.")

    def add_slates(self, found: ScoredSlots, schema: Schema, validator: Validator) -> None:
        block, slates, scores = found.block, found.slates, found.scored.scores
        rows = row_weights(block, schema)
        whole = rows.take(slates.starts)
        self._note(block, found.scored, schema, validator)
        self.log.add(_totals(block.reward, slates, self.shape), self.metadata.centre, whole)
        self.log.actions.add(action_order(block.logged[:, slates.starts], schema.space))
        if not WEIGHTINGS[self.shape.marginal].learned:
            self.log.check_propensities(block, scores, rows)
        self.slot_logs += [LogSums() for _ in range(len(self.slot_logs), slates.longest)]
        for log, some in zip(
            self.slot_logs, map(slates.rows_of, range(slates.longest)), strict=False
        ):
            log.add(block.reward[some], self.slot_centre, rows.take(some))

        sides = [_sides(found, target) for target in range(len(self.slots))]
        terms = [
            sums.add_slates(name, found, sides, self.shape, schema, validator)
            for name, sums in self.assumptions.items()
        ]
        for target, (own, pairs) in enumerate(zip(self.slots, block.target_pairs, strict=True)):
            own.add_slates([by_target[target] for by_target in terms], whole)
            own.add_slots(slates, sides[target], pairs.match[0].sum(0), self.slot_centre, rows)
            if (drawn := block.events.get(f"{target}.drawn")) is not None:
                own.drawn += np.bincount(drawn > 0, minlength=2)

    def merge(self, other: Sums) -> None:
        super().merge(other)
        assert isinstance(other, SlateSums)
        shift = other.metadata.centre - self.metadata.centre
        slot_shift = other.slot_centre - self.slot_centre
        for name, sums in self.assumptions.items():
            sums.merge(other.assumptions[name])
        for ours, theirs in zip(self.slots, deepcopy(other.slots), strict=True):
            ours.merge(theirs, shift, slot_shift)
        self.slot_logs += [LogSums() for _ in range(len(self.slot_logs), len(other.slot_logs))]
        for log, later in zip(self.slot_logs, deepcopy(other.slot_logs), strict=False):
            later.recentre(slot_shift)
            log.merge(later)


@dataclass(eq=False, init=False)
class AssumptionSums(Sums):
    """The targets' sums under one assumption. Overlap, balance and the audit are of the slots."""

    def __init__(
        self, metadata: Metadata, schema: Schema, options: Options, targets: list[Target]
    ) -> None:
        super().__init__(metadata, schema, options, targets)
        self.thresholds, self.targets = np.zeros(0), [[TargetSums(options, 0)] for _ in targets]

    def add_slates(
        self,
        name: str,
        found: ScoredSlots,
        sides: list[list[SlotScores]],
        shape: SlateShape,
        schema: Schema,
        validator: Validator,
    ) -> list[Terms]:
        """`sides` has each target's scores and its twin's. Returns each target's terms."""
        block, slates, context = found.block, found.slates, found.scored.context
        rows = row_weights(block, schema)
        whole, centres = rows.take(slates.starts), self.metadata.further_centres
        matches = [pairs.match[0].sum(0) for pairs in block.target_pairs]

        def terms_of(both: list[SlotScores], match: Array, centre: float) -> Terms:
            own, twin = (ASSUMPTIONS[name](slates, side, shape.by_slot) for side in both)
            reward = _totals(both[0].reward, slates, shape)
            error = (slates.sum if shape.by_slot else slates.mean)(both[0].error)
            matched = unweighted(slates, both[0], match, shape.by_slot)
            return slate_terms(own, twin, matched, reward, error, centre)

        self._note(block, found.scored, schema, validator)
        if found.scored.scores.twin is not None:
            self.learning.rows -= len(block) - len(slates.starts)  # in slates, as `rows` is
        self.log.add(_totals(block.reward, slates, shape), self.metadata.centre, whole)
        terms = [terms_of(*each, self.metadata.centre) for each in zip(sides, matches, strict=True)]
        scores = _as_weighted(name, found, shape)
        segments = segment_rows(block.take(slates.starts), validator) if validator.segments else {}
        for target, paired in enumerate(self._paired(terms)):
            self.matches[target] += (
                slates.mean(matches[target]) @ block.sample_weight[slates.starts]
            )
            support = self._add_overlap(target, found, scores, shape, rows)
            if segments or self.targets[target][0].recent is not None:
                support = _by_slate(support, slates)
            self.targets[target][0].add(paired, whole, segments, support)
        for place, (log, centre) in enumerate(zip(self.also, centres, strict=True)):
            outcome, zeros = block.events["also"][place], np.zeros(len(block))
            log.add(_totals(outcome, slates, shape), centre, whole)
            further = [
                terms_of(
                    [replace(s, reward=outcome, direct=zeros, error=zeros) for s in both], m, centre
                )
                for both, m in zip(sides, matches, strict=True)
            ]
            for paired, [sums] in zip(self._paired(further), self.targets, strict=True):
                sums.also[place].add(paired.table, paired.places, whole)
        if context is not None:
            schema = replace(schema, weights=self.metadata.weights)
            self._add_balance(block, scores, context, schema)
            if WEIGHTINGS[schema.weights].learned and context.folds is not None:
                self._add_audits(block, scores, context, schema)
        return terms

    def _add_overlap(
        self, target: int, found: ScoredSlots, scores: Scores, shape: SlateShape, rows: RowWeights
    ) -> Array:
        """Each slot counts as its share of a slate whose slots all earn as it does."""
        pairs, [weighted] = found.block.target_pairs[target], scores.weighted_pairs[target]
        sums, sizes = self.targets[target][0], found.slates.sizes[found.slates.owners]
        rows = replace(rows, weight=1 / sizes if rows.weight is None else rows.weight / sizes)
        reward = found.block.reward * (sizes if shape.by_slot else 1) - self.metadata.centre
        sums.loss += weighted.classifier_loss
        if WEIGHTINGS[self.metadata.weights].learned:
            bounded = (weighted.bounded & (pairs.probability > 0)).any(0)
            sums.overlap.bounded_rows += round(float((bounded / sizes).sum()))
        return sums.overlap.add(
            weighted.neg_log_propensity,
            pairs.dm_weight,
            pairs.match[0],
            weighted.weights,
            reward,
            rows,
        )


def _totals(rewards: Array, slates: Slates, shape: SlateShape) -> Array:
    return slates.sum(rewards) if shape.by_slot else rewards[..., slates.starts]


def _sides(found: ScoredSlots, target: int) -> list[SlotScores]:
    """The models' scores, then the twin's."""
    block, scores, sides = found.block, found.scored.scores, []
    pairs = block.target_pairs[target]
    match = pairs.match[0].sum(0)
    for side, prefix in zip(
        (scores, scores.twin or scores), found.prefix_weights[target], strict=True
    ):
        [weighted] = side.weighted_pairs[target]
        # Where the target may take the logged item, the prediction must be the one in `direct`.
        error = np.asarray(block.reward - side.predicted, np.float64)
        np.divide((pairs.match[0] * weighted.residual).sum(0), match, out=error, where=match > 0)
        direct = (pairs.dm_weight * weighted.predicted).sum(0)
        sides.append(SlotScores(weighted.weights.sum(0), prefix, block.reward, direct, error))
    return sides


def _as_weighted(name: str, found: ScoredSlots, shape: SlateShape) -> Scores:
    """With the weights that this assumption gives the slots, and errors on a slate's scale."""
    slates, scores, by_target = found.slates, found.scored.scores, []
    is_whole = name == "cascade" and not shape.by_slot
    for [weighted], pairs, (prefix, _) in zip(
        scores.weighted_pairs, found.block.target_pairs, found.prefix_weights, strict=True
    ):
        weights, match = weighted.weights, pairs.match[0]
        if name == "cascade":
            prefix = prefix[slates.ends][slates.owners] if is_whole else prefix
            weights = prefix * match / np.maximum(match.sum(0), 1e-30)
        residual = weighted.residual * (1 if is_whole else slates.sizes[slates.owners])
        by_target.append([replace(weighted, weights=weights, residual=residual)])
    return replace(scores, weighted_pairs=by_target)


def _by_slate(support: Array, slates: Slates) -> Array:
    """From the slots' bins, masses and matches to the slates', with an entry for each bin."""
    count, shape = len(slates.starts), (PROPENSITY_BINS, len(slates.starts))
    cells = (support[0].astype(np.intp) * count + slates.owners).ravel()
    found = np.empty((3, *shape), np.float32)
    found[0] = np.arange(PROPENSITY_BINS)[:, None]
    for sums, amounts in zip(found[1:], support[1:], strict=True):
        sums[:] = np.bincount(cells, amounts.ravel(), sums.size).reshape(shape) / slates.sizes
    return found
