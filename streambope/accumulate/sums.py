"""All the running sums of a run. Once the waiting rows are scored, a report needs only these."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from streambope.accumulate.balance import ACTION_GROUPS
from streambope.accumulate.log_sums import LogSums
from streambope.accumulate.metadata import Metadata
from streambope.accumulate.target_sums import OTHER, Grouping, TargetSums
from streambope.accumulate.terms import THRESHOLDS, Rows, terms_of
from streambope.core.arrays import Array, groups_of, positions
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.features.block import Block
from streambope.features.schema import Schema
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import Scores


@dataclass(eq=False)
class Sums(Saved):
    """The sums of the log itself and of each target."""

    metadata: Metadata
    baseline: int | None
    thresholds: Array
    targets: list[list[TargetSums]]  # by target and bandwidth
    matches: Array  # (targets, bandwidths)
    log: LogSums = field(default_factory=LogSums)
    # The latest bandwidths, in the first continuous part.
    widths: Array = field(default_factory=lambda: np.zeros(0))
    losses: list[list[str | None]] = field(default_factory=list)  # the classifiers' latest
    skipped: dict[str, int] = field(default_factory=dict)  # rows found bad only in their block
    learned_in_order: bool = False
    inexperience: float = 0.0
    changes: list[int] = field(default_factory=list)  # the first rows at which the logger changed
    newcomers: int = 0  # rows whose action the uniform target lacks
    first_newcomer: str = ""

    def __init__(
        self, metadata: Metadata, schema: Schema, options: Options, targets: list[Target]
    ) -> None:
        self.metadata = metadata
        self.baseline = next((i for i, t in enumerate(targets) if t.name == options.baseline), None)
        self.thresholds = np.unique([*THRESHOLDS, *([] if options.tau is None else [options.tau])])
        self.targets = [
            [TargetSums(options, len(self.thresholds)) for _ in range(schema.space.width_count)]
            for _ in schema.kinds
        ]
        self.matches = np.zeros((len(schema.kinds), schema.space.width_count))

    @property
    def rows(self) -> int:
        return self.log.rewards.count

    def add(self, block: Block, scores: Scores, schema: Schema, validator: Validator) -> None:
        space = schema.space
        size, centre = block.events.get("sample_weight"), self.metadata.centre
        rows = Rows(
            block.reward - centre, block.reward - scores.predicted, size, centre, self.thresholds
        )
        self._note(block, scores, schema, validator)
        order = (
            np.nan_to_num(space.standard(block.logged)[0])
            if space.continuous
            else groups_of(block.logged[0], 16) * 1.0
        )
        self.log.add(block.reward, rows.reward, size, order)
        if not WEIGHTINGS[schema.weights].learned and scores.logged_propensity is not None:
            self.log.audit(scores.logged_propensity, block.events["propensity"])

        grouping = Grouping(size, block.fold_key, _segments(block, validator))
        for width, peak in enumerate(space.peak(block.bandwidths).tolist()):
            found = []
            for target, pairs in enumerate(block.target_pairs):
                weighted, sums = scores.weighted_pairs[target][width], self.targets[target][width]
                match, weights = pairs.match[width], weighted.weights
                likeness = match if peak == 1 else match / peak
                self.matches[target, width] += likeness.sum(0) @ block.sample_weight
                sums.overlap.add(
                    weighted.neg_log_propensity,
                    pairs.dm_weight,
                    likeness,
                    weights,
                    rows.reward,
                    size,
                )
                potential, exact = weighted.potential * peak, not WEIGHTINGS[schema.weights].learned
                if exact:
                    potential = np.minimum(potential, sums.overlap.largest_weight)
                else:
                    sums.overlap.bounded_rows += int(
                        (weighted.bounded & (pairs.probability > 0)).any(0).sum()
                    )
                found.append(terms_of(rows, weighted, pairs.dm_weight, match, potential, exact))
            for terms, by_width in zip(found, self.targets, strict=True):
                paired = terms if self.baseline is None else terms.beside(found[self.baseline])
                by_width[width].add(paired, grouping)
        if scores.losses is not None:
            self._add_balance(block, scores, schema)

    def merge(self, other: "Sums") -> None:
        self.metadata.check_fits(other.metadata)
        other = deepcopy(other)
        shift = other.metadata.centre - self.metadata.centre
        other.log.recentre(shift)
        self.log.merge(other.log)
        for ours, theirs in zip(self.targets, other.targets, strict=True):
            for sums, more in zip(ours, theirs, strict=True):
                more.recentre(shift)
                sums.merge(more)
        self.matches += other.matches
        if not self.losses:
            self.widths, self.losses = other.widths, other.losses
        for kind, count in other.skipped.items():
            self.skipped[kind] = self.skipped.get(kind, 0) + count
        self.learned_in_order |= other.learned_in_order
        self.inexperience += other.inexperience
        self.changes = (self.changes + other.changes)[:3]
        self.newcomers += other.newcomers
        self.first_newcomer = self.first_newcomer or other.first_newcomer
        for name in ("action_suspect", "reward_suspect"):
            both = getattr(self.metadata, name), getattr(other.metadata, name)
            setattr(self.metadata, name, max(both, key=lambda suspect: suspect.explained))

    def _note(self, block: Block, scores: Scores, schema: Schema, validator: Validator) -> None:
        self.widths = block.bandwidths[:, :1].ravel()
        self.losses = scores.loss_names
        self.learned_in_order |= schema.rows > len(block)
        self.inexperience += scores.inexperience
        if scores.logger_changed:
            self.changes = [*self.changes, int(block.events["row"][0])][:3]
        if schema.uniform is not None and self.metadata.uniform is not None:
            new = schema.uniform.newcomers(block.logged, schema.space)
            if new.any() and not self.newcomers:
                self.first_newcomer = validator.reader.shown(block.logged[:, new.argmax()])
            self.newcomers += int(new.sum())

    def _add_balance(self, block: Block, scores: Scores, schema: Schema) -> None:
        """Only on the blocks that are learned from, which are plenty for a diagnostic."""
        assert scores.losses is not None and scores.features is not None
        space, (names, features) = schema.space, scores.features
        for target, pairs in enumerate(block.target_pairs):
            groups = groups_of(space.identity(pairs.actions), 16) * ACTION_GROUPS >> 16
            if space.continuous:
                groups = (groups + (space.standard(pairs.actions)[0] > 0)) % ACTION_GROUPS
            if WEIGHTINGS[schema.weights].on_logged_pair or not pairs.dm_weight.any():
                groups[:] = 0  # these weights sit on an entry of their own
            for width, sums in enumerate(self.targets[target]):
                weights = scores.weighted_pairs[target][width].weights
                amounts = [pairs.positive, pairs.match[width], weights]
                sums.balance.add(names, features, groups, amounts, block.sample_weight)
                sums.loss += scores.losses[target, width]


def _segments(block: Block, validator: Validator) -> dict[str, Array]:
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
