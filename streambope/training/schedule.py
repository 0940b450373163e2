"""Which blocks the models learn from: all of them while that pays, and few on a plain log."""

from math import sqrt

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.block import Block
from streambope.weights.scores import Scores

# The rows that are all learned from, whatever the twin shows. Each id has to be learned on its own.
_PATIENCE, _PATIENCE_WITH_IDS = 49_152, 196_608
_LEAST_SHARE = 1 / 64
_TOLERATED_GAP = 1.5  # between the estimate and its twin, in standard errors


class DriftDetector(Model):
    """Follows one validation loss."""

    def __init__(self) -> None:
        self.level: float | None = None

    def shift(self, losses: Array) -> tuple[float, float]:
        """How far these rows' mean lies above the recent level, and its standard error."""
        error = float(losses.std()) / sqrt(len(losses))
        return 0.0 if self.level is None else float(losses.mean()) - self.level, error

    def follow(self, losses: Array, pace: float) -> None:
        mean = float(losses.mean())
        self.level = mean if self.level is None else self.level + pace * (mean - self.level)


class Schedule(Model):
    """Weighs the need to learn: the twin's gap against the standard error, and signs of drift."""

    def __init__(self) -> None:
        self.rows = self.calm_rows = self.learned_rows = self.refitted_at = 0
        self.credit, self.has_ids = 0.0, False
        self.propensity, self.reward = DriftDetector(), DriftDetector()
        # For each target: the sums of the twin's gap, of its square, and of the squared influence.
        self.gaps = np.zeros((0, 3))

    def has_drifted(self, propensity_loss: Array) -> bool:
        shift, error = self.propensity.shift(propensity_loss)
        return abs(shift) > 4 * error + 0.01

    def has_changed(self, propensity_loss: Array) -> bool:
        """Whether the logger is so different that the user should hear of it."""
        shift, error = self.propensity.shift(propensity_loss)
        return shift > 5 * error + 0.08 or -shift > 5 * error + 0.3

    def share(self) -> float:
        """Of the blocks. It reads earlier blocks only, so no reward decides on its own row."""
        patience = _PATIENCE_WITH_IDS if self.has_ids else _PATIENCE
        share = max(min(1.0, patience / max(self.calm_rows, 1)) ** 1.5, _LEAST_SHARE)
        gap, noise, variance = self.gaps.T
        gaps = (abs(gap) - np.sqrt(noise)) / np.sqrt(variance + 1e-300)
        return min(share * max(float(gaps.max(initial=0)) / _TOLERATED_GAP, 1) ** 4, 1.0)

    def is_due(self) -> bool:
        return self.credit + self.share() >= 1

    def note(self, block: Block, scores: Scores, learned: bool, drifted: bool) -> None:
        self.credit = max(self.credit + self.share() - learned, 0.0)
        self.rows, self.calm_rows = self.rows + len(block), self.calm_rows + len(block)
        self.learned_rows += len(block) * learned
        errors = np.abs(block.reward - scores.predicted)
        shift, error = self.reward.shift(errors)
        if drifted or shift > 5 * error + 0.02 * (self.reward.level or 0):
            self.calm_rows = min(self.calm_rows, _PATIENCE)
        self.reward.follow(errors, 0.5)
        self.propensity.follow(scores.propensity_loss, 1.0 if learned else 0.1)
        if scores.twin is not None:
            ours, theirs = _influences(block, scores), _influences(block, scores.twin)
            gap, centred = theirs - ours, ours - ours.mean(1, keepdims=True)
            sums = np.stack([gap.sum(1), np.vecdot(gap, gap), np.vecdot(centred, centred)], 1)
            self.gaps = sums + self.gaps if len(self.gaps) else sums

    def memory(self, rows: int) -> float:
        """The share of their evidence that weight models keep: less while the others are new."""
        return 1 - rows / max(min(self.learned_rows / 3, 150_000), 1.5 * rows)

    def wants_refit(self, changed: bool) -> bool:
        if wanted := self.learned_rows >= (1.2 if changed else 1.9) * self.refitted_at:
            self.refitted_at = self.learned_rows
        return wanted


def _influences(block: Block, scores: Scores) -> Array:
    """(targets, rows): each row's doubly robust term, at the middle bandwidth."""
    found = []
    for pairs, by_bandwidth in zip(block.target_pairs, scores.weighted_pairs, strict=True):
        middle = by_bandwidth[len(by_bandwidth) // 2]
        found.append((pairs.dm_weight * middle.predicted + middle.weights * middle.residual).sum(0))
    return np.asarray(np.array(found) * block.relative_weight)
