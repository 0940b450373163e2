"""All the running sums of a run. Once the waiting rows are scored, a report needs only these."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from streambope.accumulate.audit import Audit, with_rare_actions
from streambope.accumulate.balance import ACTION_GROUPS
from streambope.accumulate.learning_curve import LearningCurve
from streambope.accumulate.log_sums import LogSums, action_order
from streambope.accumulate.metadata import Metadata
from streambope.accumulate.moments import RowWeights
from streambope.accumulate.target_sums import OTHER, TargetSums
from streambope.accumulate.terms import THRESHOLDS, Outcomes, Terms, terms_of, weighted_terms
from streambope.core.arrays import Array, fractions, groups_of, positions
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.errors import StateError
from streambope.features.block import Block
from streambope.features.examples import UNIT
from streambope.features.schema import Schema
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import ScoredBlock, ScoredContext, Scores

_BALANCE_CELLS = 2**20  # of a block's context, for the check of balance


@dataclass(eq=False)
class Sums(Saved):
    """The sums of the log itself and of each target."""

    metadata: Metadata
    baseline: int | None
    thresholds: Array
    targets: list[list[TargetSums]]  # by target and bandwidth
    matches: Array  # (targets, bandwidths)
    audits: list[Audit]  # by target
    log: LogSums = field(default_factory=LogSums)
    also: list[LogSums] = field(default_factory=list)  # of each further outcome
    # The latest bandwidths, in the first continuous part.
    widths: Array = field(default_factory=lambda: np.zeros(0))
    losses: list[list[str | None]] = field(default_factory=list)  # the classifiers' latest
    skipped: dict[str, int] = field(default_factory=dict)  # rows found bad only in their block
    learned_in_order: bool = False
    changes: list[int] = field(default_factory=list)  # the first rows at which the logger changed
    newcomers: int = 0  # rows whose action the uniform target lacks
    first_newcomer: str = ""
    missing_numbers: int = 0
    uses_cluster: bool = False  # whether the clusters' ids were context
    learning: LearningCurve = field(default_factory=LearningCurve)
    contexts_recur: bool = False
    linear_rows: int = 0  # those that were scored while the logger passed for linear

    def __init__(
        self, metadata: Metadata, schema: Schema, options: Options, targets: list[Target]
    ) -> None:
        self.metadata, widths = metadata, schema.space.width_count
        self.baseline = next((i for i, t in enumerate(targets) if t.name == options.baseline), None)
        self.thresholds = np.unique([*THRESHOLDS, *([] if options.tau is None else [options.tau])])
        self.targets = [
            [TargetSums(options, len(self.thresholds)) for _ in range(widths)] for _ in targets
        ]
        self.matches = np.zeros((len(targets), widths))
        self.audits, self.also = [Audit() for _ in targets], [LogSums() for _ in options.also]

    @property
    def rows(self) -> int:
        return self.log.rewards.count

    @property
    def is_parametric(self) -> bool:
        return self.contexts_recur or self.linear_rows >= self.rows

    def emptied(self, schema: Schema, options: Options, targets: list[Target]) -> "Sums":
        return Sums(self.metadata, schema, options, targets)

    def check_fits(self, other: "Sums") -> None:
        if type(self) is not type(other):
            raise StateError("One state holds slates and the other does not; merge like with like.")
        self.metadata.check_fits(other.metadata)

    def add(self, block: Block, scored: ScoredBlock, schema: Schema, validator: Validator) -> None:
        scores, centre, rows = scored.scores, self.metadata.centre, row_weights(block, schema)
        errors = block.reward - scores.predicted
        outcomes = Outcomes(
            block.reward - centre, errors, block.sample_weight, centre, self.thresholds
        )
        self._note(block, scored, schema, validator)
        self.log.add(block.reward, centre, rows)
        self.log.actions.add(action_order(block.logged, schema.space))
        if not (learned := WEIGHTINGS[schema.weights].learned):
            self.log.check_propensities(block, scores, rows)
        segments = segment_rows(block, validator)
        for width, peak in enumerate(schema.space.peak(block.bandwidths).tolist()):
            found = [
                self._terms(block, scores, outcomes, rows, target, width, peak, learned)
                for target in range(len(self.targets))
            ]
            paired = self._paired([terms for terms, _ in found])
            for terms, (_, support), by_width in zip(paired, found, self.targets, strict=True):
                by_width[width].add(terms, rows, segments, support)
        for place, further in enumerate(self.also):
            further.add(block.events["also"][place], self.metadata.further_centres[place], rows)
            self._add_further_outcome(block, scores, rows, place)
        if scored.context is not None:
            self._add_balance(block, scores, scored.context, schema)
            if learned and scored.context.folds is not None:
                self._add_audits(block, scores, scored.context, schema)

    def merge(self, other: "Sums") -> None:
        self.check_fits(other)
        other, ours = deepcopy(other), self.metadata
        theirs = [other.metadata.centre, *other.metadata.further_centres]
        shifts = np.subtract(theirs, [ours.centre, *ours.further_centres]).tolist()
        for log, later, shift in zip(
            [self.log, *self.also], [other.log, *other.also], shifts, strict=True
        ):
            later.recentre(shift)
            log.merge(later)
        for by_width, others in zip(self.targets, other.targets, strict=True):
            for sums, more in zip(by_width, others, strict=True):
                more.recentre(shifts[0], shifts[1:])
                sums.merge(more)
        for audit, theirs_too in zip(self.audits, other.audits, strict=True):
            audit.merge(theirs_too)
        self.matches += other.matches
        if other.losses and (not self.losses or (other.widths < self.widths).any()):
            self.widths, self.losses = other.widths, other.losses
        for kind, count in other.skipped.items():
            self.skipped[kind] = self.skipped.get(kind, 0) + count
        self.learned_in_order |= other.learned_in_order
        self.changes = [*self.changes, *other.changes][:3]
        self.newcomers += other.newcomers
        self.first_newcomer = self.first_newcomer or other.first_newcomer
        self.missing_numbers += other.missing_numbers
        self.uses_cluster |= other.uses_cluster
        self.contexts_recur |= other.contexts_recur
        self.linear_rows += other.linear_rows
        self.learning.merge(other.learning)
        ours.merge(other.metadata)

    def _terms(
        self,
        block: Block,
        scores: Scores,
        outcomes: Outcomes,
        rows: RowWeights,
        target: int,
        width: int,
        peak: float,
        learned: bool,
    ) -> tuple[Terms, Array]:
        """With what `Overlap.add` returns. `peak` is the kernel's value at a perfect match."""
        pairs, overlap = block.target_pairs[target], self.targets[target][width].overlap
        weighted, twin = (s.weighted_pairs[target][width] for s in (scores, scores.twin or scores))
        match = pairs.match[width]
        likeness = match if peak == 1 else match / peak
        self.matches[target, width] += likeness.sum(0) @ block.sample_weight
        support = overlap.add(
            weighted.neg_log_propensity,
            pairs.dm_weight,
            likeness,
            weighted.weights,
            outcomes.reward,
            rows,
        )
        potential = weighted.potential * peak
        if learned:
            overlap.bounded_rows += int((weighted.bounded & (pairs.probability > 0)).any(0).sum())
        else:
            potential = np.minimum(potential, overlap.largest_weight)
        self.targets[target][width].loss += weighted.classifier_loss
        terms = terms_of(outcomes, weighted, twin, pairs.dm_weight, match, potential, not learned)
        return terms, support

    def _paired(self, found: list[Terms]) -> list[Terms]:
        return found if self.baseline is None else [t.beside(found[self.baseline]) for t in found]

    def _add_further_outcome(
        self, block: Block, scores: Scores, rows: RowWeights, place: int
    ) -> None:
        outcome = block.events["also"][place] - self.metadata.further_centres[place]
        for width in range(len(block.bandwidths)):
            both = zip(scores.weighted_pairs, (scores.twin or scores).weighted_pairs, strict=True)
            found = [
                weighted_terms(outcome, pairs.match[width], own[width].weights, twin[width].weights)
                for pairs, (own, twin) in zip(block.target_pairs, both, strict=True)
            ]
            for terms, by_width in zip(self._paired(found), self.targets, strict=True):
                by_width[width].also[place].add(terms.table, terms.places, rows)

    def _note(
        self, block: Block, scored: ScoredBlock, schema: Schema, validator: Validator
    ) -> None:
        self.widths = block.bandwidths[:, :1].ravel()
        self.losses = [[each.loss_name for each in row] for row in scored.scores.weighted_pairs]
        self.learned_in_order |= schema.rows > len(block)
        self.missing_numbers += scored.missing_numbers
        self.uses_cluster |= scored.uses_cluster
        self.contexts_recur |= scored.contexts_recur
        self.linear_rows += len(block) * scored.has_linear_logger
        self.learning.add(scored.scores, block.reward)
        if scored.logger_changed:
            self.changes = [*self.changes, int(block.events["row"][0])][:3]
        if schema.uniform is not None and self.metadata.uniform is not None:
            new = schema.uniform.newcomers(block.logged, schema.space)
            if new.any() and not self.newcomers:
                self.first_newcomer = validator.reader.shown(block.logged[:, new.argmax()])
            self.newcomers += int(new.sum())

    def _add_balance(
        self, block: Block, scores: Scores, context: ScoredContext, schema: Schema
    ) -> None:
        """On some rows of the blocks that are learned from, which are plenty for a diagnostic."""
        space, some = (
            schema.space,
            slice(None, None, max(context.numbers.size // _BALANCE_CELLS, 1)),
        )
        features = context.numbers[:, some] * np.float32(1 / UNIT)
        for target, pairs in enumerate(block.target_pairs):
            actions = pairs.actions[..., some]
            groups = groups_of(space.identity(actions), 16) * ACTION_GROUPS >> 16
            if space.continuous:
                groups = (groups + (space.standard(actions)[0] > 0)) % ACTION_GROUPS
            if WEIGHTINGS[schema.weights].on_logged_pair or not schema.names_actions(target):
                groups[:] = 0  # these weights sit on an entry of their own
            for width, sums in enumerate(self.targets[target]):
                amounts = (
                    pairs.positive,
                    pairs.match[width],
                    scores.weighted_pairs[target][width].weights,
                )
                sums.balance.add(
                    context.number_names,
                    features,
                    groups,
                    [a[:, some] for a in amounts],
                    block.sample_weight[some],
                )

    def _add_audits(
        self, block: Block, scores: Scores, context: ScoredContext, schema: Schema
    ) -> None:
        size, both = (
            block.relative_weight,
            zip(block.target_pairs, scores.weighted_pairs, strict=True),
        )
        for target, (pairs, by_width) in enumerate(both):
            if schema.names_actions(target):
                weighted = by_width[len(by_width) // 2]
                weights, errors = (
                    weighted.weights.sum(0),
                    (weighted.weights * weighted.residual).sum(0),
                )
                mean = max(float(weights @ size) / len(size), 1e-9)
                errors -= weights * (errors @ size) / len(size) / mean
                keys, is_one = schema.space.identity(pairs.actions[:, 0]), len(pairs.positive) == 1
                is_label = is_one and not schema.space.continuous
                columns = with_rare_actions(context, keys) if is_label else context
                actions = groups_of(keys, 16) * is_one
                self.audits[target].add(
                    columns, actions, size * (weights / mean - 1), size * errors / mean
                )


def row_weights(block: Block, schema: Schema) -> RowWeights:
    events, buckets = block.events, None
    if (cluster := events.get("cluster")) is not None:
        buckets = fractions(np.where(np.isnan(cluster), -block.units - 0.5, cluster), schema.seed)
    return RowWeights(events.get("sample_weight"), events.get("count"), buckets)


def segment_rows(block: Block, validator: Validator) -> dict[str, Array]:
    keys = block.events.get("segment")
    if keys is None:
        return {}
    names = [*validator.segments.values(), OTHER]
    place = positions(keys, np.array(list(validator.segments))) % len(names)
    order = np.argsort(place, kind="stable")
    found: dict[str, Array] = {}
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        name = names[place[rows[0]]]
        found[name] = np.append(found[name], rows) if name in found else rows
    return found
