"""Which blocks the models learn from: all of them while that pays, and few on a plain log."""

from enum import IntEnum
from math import sqrt

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.block import Block
from streambope.weights.scores import Scores

# The rows that are all learned from, whatever the twin shows. Each id has to be learned on its own.
_PATIENCE, _PATIENCE_WITH_IDS = 49_152, 131_072
_LEAST_SHARE = 1 / 64
_MOST_UNWEIGHED = 131_072  # rows
_TOLERATED_GAP = 1.5  # between the estimate and its twin, in standard errors


class Effort(IntEnum):
    """What learns from a block."""

    NOTHING = 0
    TABLES = 1
    EVERYTHING = 2


class DriftDetector(Model):
    """Follows one validation loss, and how much that usually moves from block to block."""

    def __init__(self) -> None:
        self.level: float | None = None
        self.moves = np.zeros(0)  # the latest

    def shift(self, losses: Array) -> tuple[float, float]:
        """How far these rows' mean lies above the recent level, and its standard error."""
        error = float(losses.std()) / sqrt(len(losses))
        return 0.0 if self.level is None else float(losses.mean()) - self.level, error

    def is_usual(self, shift: float) -> bool:
        """For a loss that keeps moving, as it does with the hour or the campaign."""
        return len(self.moves) >= 4 and abs(shift) < 4 * float(np.median(self.moves))

    def follow(self, losses: Array, pace: float) -> None:
        mean = float(losses.mean())
        if self.level is not None:
            self.moves = np.append(self.moves[-15:], abs(mean - self.level))
        self.level = mean if self.level is None else self.level + pace * (mean - self.level)


class Schedule(Model):
    """Weighs the need to learn: the twin's gap against the standard error, and signs of drift."""

    def __init__(self) -> None:
        self.rows = self.calm_rows = self.learned_rows = self.refitted_at = 0
        self.reweighed_at = 0  # the rows when the weight models last learned; 0 after a refit
        self.credits = np.zeros(2)  # towards a block for the tables, and one for everything
        self.has_ids = self.has_tables = self.has_periods = self.has_reward_drifted = False
        self.propensity, self.reward = DriftDetector(), DriftDetector()
        # For each target: the sums of the twin's gap, of its square, and of the squared influence.
        # Learning cannot mend rows that are scored, so a row's gap counts as its number does.
        self.gaps = np.zeros((0, 3))

    def has_drifted(self, propensity_loss: Array) -> bool:
        shift, error = self.propensity.shift(propensity_loss)
        return abs(shift) > 4 * error + 0.01

    def has_changed(self, propensity_loss: Array) -> bool:
        """Whether the logger is so different that the user should hear of it."""
        shift, error = self.propensity.shift(propensity_loss)
        return shift > 5 * error + 0.08 or -shift > 5 * error + 0.3

    def need(self) -> float:
        """The largest gap beyond chance, as a multiple of the tolerated one, or 1."""
        gap, noise, variance = self.gaps.T
        gaps = (abs(gap) - np.sqrt(noise)) / np.sqrt(variance + 1e-300) * 2 / max(self.rows, 1)
        return max(float(gaps.max(initial=0)) / _TOLERATED_GAP, 1)

    def shares(self) -> Array:
        """Of the blocks, for the tables and for everything. They follow from earlier blocks only,
        so no reward decides on its own row."""
        patience, need = _PATIENCE_WITH_IDS if self.has_ids else _PATIENCE, self.need()
        share = max(min(1.0, patience / max(self.calm_rows, 1)) ** 1.5, _LEAST_SHARE) * need**4
        if not self.has_tables:
            return np.minimum([0, max(share, need - 1)], 1)
        return np.minimum([1 if self.has_periods else max(4 * share, need - 1), share], 1)

    def effort(self, is_last: bool) -> Effort:
        """No later block gains from the last one."""
        for_tables, for_everything = (self.credits + self.shares() >= 1) & (not is_last)
        if for_everything:
            return Effort.EVERYTHING
        return Effort.TABLES if for_tables or self.has_periods else Effort.NOTHING

    def note(self, block: Block, scores: Scores, effort: Effort, drifted: bool) -> None:
        spent = effort >= np.array([Effort.TABLES, Effort.EVERYTHING])
        self.credits = np.maximum(self.credits + self.shares() - spent, 0.0)
        self.rows, self.calm_rows = self.rows + len(block), self.calm_rows + len(block)
        self.learned_rows += len(block) * (effort == Effort.EVERYTHING)
        errors = np.abs(block.reward - scores.predicted)
        shift, error = self.reward.shift(errors)
        has_risen = shift > 5 * error + 0.02 * (self.reward.level or 0)
        self.has_reward_drifted = has_risen and not self.reward.is_usual(shift)
        drifted |= self.has_reward_drifted
        if self.has_periods:  # only models that know the block's own periods can show other drift
            shift = self.propensity.shift(scores.propensity_loss)[0]
            drifted |= self.has_drifted(scores.propensity_loss) and not self.propensity.is_usual(
                shift
            )
        if drifted:
            self.calm_rows = min(self.calm_rows, _PATIENCE)
        self.reward.follow(errors, 0.5)
        self.propensity.follow(scores.propensity_loss, 1.0 if effort else 0.1)
        if scores.twin is not None:
            ours, theirs = _influences(block, scores), _influences(block, scores.twin)
            gap, centred = (theirs - ours) * self.rows, ours - ours.mean(1, keepdims=True)
            sums = np.stack([gap.sum(1), np.vecdot(gap, gap), np.vecdot(centred, centred)], 1)
            self.gaps = sums + self.gaps if len(self.gaps) else sums

    def memory(self, rows: int, drifted: bool) -> float | None:
        """The share of their evidence that weight models keep: less while the others are new.

        None if they have learned so lately that they can weigh these rows as they are.
        """
        is_fresh = self.rows - self.reweighed_at < min(self.rows / 8, _MOST_UNWEIGHED)
        if is_fresh and not drifted:
            return None
        self.reweighed_at = self.rows
        return 1 - rows / max(min(self.learned_rows / 3, 150_000), 1.5 * rows)

    def wants_refit(self, changed: bool) -> bool:
        if wanted := self.learned_rows >= (1.2 if changed else 1.9) * self.refitted_at:
            self.refitted_at, self.reweighed_at = self.learned_rows, 0
        return wanted


def _influences(block: Block, scores: Scores) -> Array:
    """(targets, rows): each row's doubly robust term, at the middle bandwidth."""
    found = []
    for pairs, by_bandwidth in zip(block.target_pairs, scores.weighted_pairs, strict=True):
        middle = by_bandwidth[len(by_bandwidth) // 2]
        found.append((pairs.dm_weight * middle.predicted + middle.weights * middle.residual).sum(0))
    return np.asarray(np.array(found) * block.relative_weight)
