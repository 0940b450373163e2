"""All the running sums of a run. A report needs these, and never the models."""

from copy import deepcopy

import numpy as np

from streambope.arrays import Array, groups_of, positions
from streambope.events.intake import Intake
from streambope.events.targets import Target
from streambope.models.block import Block
from streambope.models.scores import Scores
from streambope.models.setting import Setting
from streambope.options import Options
from streambope.saved import Saved
from streambope.stats.balance import ACTION_GROUPS
from streambope.stats.facts import Facts
from streambope.stats.log_sums import LogSums
from streambope.stats.target_sums import OTHER, Grouping, TargetSums
from streambope.stats.terms import THRESHOLDS, Rows, terms_of


class Sums(Saved):
    def __init__(
        self, facts: Facts, setting: Setting, options: Options, targets: list[Target]
    ) -> None:
        self.facts = facts
        self.baseline = next((i for i, t in enumerate(targets) if t.name == options.baseline), None)
        self.thresholds = np.unique([*THRESHOLDS, *([] if options.tau is None else [options.tau])])
        self.log = LogSums()
        self.targets = [
            [TargetSums(options, len(self.thresholds)) for _ in range(setting.space.width_count)]
            for _ in setting.kinds
        ]
        self.matches = np.zeros((len(setting.kinds), setting.space.width_count))
        self.widths = np.zeros(0)  # the latest bandwidths, in the first continuous part
        self.losses: list[list[str | None]] = []
        self.skipped: dict[str, int] = {}  # rows found to be bad only after they were read
        self.learned_in_order = False
        self.inexperience = 0.0  # summed over rows: 1 where a model had seen 40 rows per feature
        self.changes: list[int] = []  # the first rows at which the logger changed
        self.newcomers, self.first_newcomer = 0, ""

    @property
    def rows(self) -> int:
        return self.log.rewards.count

    def add(self, block: Block, scores: Scores, setting: Setting, intake: Intake) -> None:
        space = setting.space
        size, centre = block.events.get("size"), self.facts.centre
        rows = Rows(
            block.reward - centre, block.reward - scores.predicted, size, centre, self.thresholds
        )
        self._note(block, scores, setting, intake)
        order = (
            np.nan_to_num(space.standard(block.logged)[0])
            if space.continuous
            else groups_of(block.logged[0], 16) * 1.0
        )
        self.log.add(block.reward, rows.reward, size, order)
        if setting.weights == "logged" and scores.logged_chance is not None:
            self.log.audit(scores.logged_chance, block.events["propensity"])

        grouping = Grouping(size, block.draws, _segments(block, intake))
        for width, peak in enumerate(space.peak(block.widths).tolist()):
            found = []
            for target, contrast in enumerate(block.contrasts):
                weighing, sums = scores.weighings[target][width], self.targets[target][width]
                match, weights = contrast.match[width], weighing.weights
                likeness = match if peak == 1 else match / peak
                self.matches[target, width] += likeness.sum(0) @ block.size
                sums.overlap.add(
                    weighing.rarity, contrast.share, likeness, weights, rows.reward, size
                )
                potential, exact = weighing.potential * peak, setting.weights == "logged"
                if exact:
                    potential = np.minimum(potential, sums.overlap.largest_weight)
                else:
                    sums.overlap.bounded_rows += int(
                        (weighing.bounded & (contrast.chance > 0)).any(0).sum()
                    )
                found.append(terms_of(rows, weighing, contrast.share, match, potential, exact))
            for terms, by_width in zip(found, self.targets, strict=True):
                paired = terms if self.baseline is None else terms.beside(found[self.baseline])
                by_width[width].add(paired, grouping)
        if scores.losses is not None:
            self._add_balance(block, scores, setting, intake)

    def absorb(self, other: "Sums") -> None:
        self.facts.check_fits(other.facts)
        other = deepcopy(other)
        shift = other.facts.centre - self.facts.centre
        other.log.recentre(shift)
        self.log.absorb(other.log)
        for ours, theirs in zip(self.targets, other.targets, strict=True):
            for sums, more in zip(ours, theirs, strict=True):
                more.recentre(shift)
                sums.absorb(more)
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
            both = getattr(self.facts, name), getattr(other.facts, name)
            setattr(self.facts, name, max(both, key=lambda suspect: suspect.explained))

    def _note(self, block: Block, scores: Scores, setting: Setting, intake: Intake) -> None:
        self.widths = block.widths[:, :1].ravel()
        self.losses = scores.loss_names
        self.learned_in_order |= setting.rows > len(block)
        if setting.has_context or setting.catalogue is not None:
            needed = 40 * max(setting.complexity, 25)
            self.inexperience += len(block) * min(needed / max(scores.experience, 1), 2)
        if scores.logger_changed:
            self.changes = [*self.changes, int(block.events["row"][0])][:3]
        if setting.uniform is not None and self.facts.uniform is not None:
            new = setting.uniform.newcomers(block.logged, setting.space)
            if new.any() and not self.newcomers:
                self.first_newcomer = intake.reader.shown(block.logged[:, new.argmax()])
            self.newcomers += int(new.sum())

    def _add_balance(self, block: Block, scores: Scores, setting: Setting, intake: Intake) -> None:
        """Only on the blocks that are learned from, which are plenty for a diagnostic."""
        assert scores.losses is not None
        inputs, space, slots = setting.inputs, setting.space, intake.slots
        names = [slots.label(slot) for slot in inputs.valued]
        names += [
            slots.label(s) + (" present" if slots.names[s][1] is None else "")
            for s in inputs.flagged
        ]
        features = block.context.dense[np.append(inputs.value_rows, inputs.flag_rows)]
        for target, contrast in enumerate(block.contrasts):
            groups = groups_of(space.identity(contrast.actions), 16) * ACTION_GROUPS >> 16
            if space.continuous:
                groups = (groups + (space.standard(contrast.actions)[0] > 0)) % ACTION_GROUPS
            if setting.weights == "paper" or not contrast.share.any():
                groups[:] = 0  # these weights sit on an entry of their own
            for width, sums in enumerate(self.targets[target]):
                weights = scores.weighings[target][width].weights
                amounts = [contrast.positive, contrast.match[width], weights]
                sums.balance.add(names, features, groups, amounts, block.size)
                sums.loss += scores.losses[target, width]


def _segments(block: Block, intake: Intake) -> dict[str, Array]:
    keys = block.events.get("segment")
    if keys is None:
        return {}
    names = [*intake.segments.values(), OTHER]
    place = positions(keys, np.array(list(intake.segments))) % len(names)
    order = np.argsort(place, kind="stable")
    found: dict[str, Array] = {}
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        name = names[place[rows[0]]]
        found[name] = np.append(found[name], rows) if name in found else rows
    return found
