"""Sums about the log itself, whatever the targets."""

from dataclasses import dataclass, field
from math import comb, sqrt

import numpy as np

from streambope.accumulate.moments import RowWeights
from streambope.core.arrays import Array, groups_of
from streambope.core.saved import Saved
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block
from streambope.weights.scores import Scores

_SORTED = 0.03  # von Neumann's ratio, halved


@dataclass(eq=False)
class RunningVariance(Saved):
    """A mean and variance, and how much each value differs from the one before."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    steps: float = 0.0

    def add(self, values: Array, counts: Array | None = None) -> None:
        mean = float(np.average(values, weights=counts))
        centred, steps = values - mean, np.diff(values)
        squares = float(centred @ (centred if counts is None else centred * counts))
        self._pool(
            len(values) if counts is None else int(counts.sum()),
            mean,
            squares,
            float(steps @ steps),
        )

    def merge(self, other: "RunningVariance") -> None:
        if other.count:
            self._pool(other.count, other.mean, other.squares, other.steps)

    def standard_error(self) -> float:
        return sqrt(self.squares) / self.count if self.count else np.inf

    def is_sorted(self) -> bool:
        """By von Neumann's ratio, halved, which is 1 for a random order and near 0 for a sorted."""
        return self.steps < _SORTED * 2 * self.squares

    def _pool(self, count: int, mean: float, squares: float, steps: float) -> None:
        gap, total = mean - self.mean, self.count + count
        self.squares += squares + gap**2 * self.count * count / total
        self.mean += gap * (count / total)
        self.count, self.steps = total, self.steps + steps


@dataclass(eq=False)
class LogSums(Saved):
    """The rewards' range and moments, the rows' order, and the audit of logged propensities."""

    low: float = np.inf
    high: float = -np.inf
    # Of the centred reward, each row times its sample weight ** 4.
    powers: Array = field(default_factory=lambda: np.zeros(5))
    rewards: RunningVariance = field(default_factory=RunningVariance)
    actions: RunningVariance = field(default_factory=RunningVariance)
    # The logged action's estimated propensity over its logged one, and the logarithm of that.
    propensity_ratio: RunningVariance = field(default_factory=RunningVariance)
    log_propensity_ratio: RunningVariance = field(default_factory=RunningVariance)

    def add(self, rewards: Array, centre: float, rows: RowWeights) -> None:
        self.low, self.high = (
            min(self.low, float(rewards.min())),
            max(self.high, float(rewards.max())),
        )
        base = np.ones(len(rewards)) if rows.weight is None else rows.weight**4
        base, centred = base if rows.count is None else base * rows.count, rewards - centre
        square = centred * centred
        both = base * square
        self.powers += [base.sum(), base @ centred, both.sum(), both @ centred, both @ square]
        self.rewards.add(rewards)

    def check_propensities(self, block: Block, scores: Scores, rows: RowWeights) -> None:
        """Sums that average 1, and at most 0, if the logged propensities are true."""
        if (fitted := scores.logged_propensity) is not None:
            logged = block.events["propensity"]
            self.propensity_ratio.add(fitted / logged, rows.count)
            self.log_propensity_ratio.add(np.log(np.maximum(fitted, 1e-30) / logged), rows.count)
            return
        # A model of pairs knows only the target's actions. True weights carry any function of the
        # context over to those, and its own prediction is the function most likely to show a fault.
        pairs, by_width = block.target_pairs[0], scores.weighted_pairs[0]
        weighted = by_width[len(by_width) // 2]
        fitted = np.exp(-weighted.neg_log_propensity)
        if (due := float(np.average((pairs.dm_weight * fitted).sum(0), weights=rows.count))) > 1e-6:
            self.propensity_ratio.add((weighted.weights * fitted).sum(0) / due, rows.count)

    def fourth_power(self, about: float) -> float:
        return max(float(_shifted(self.powers, -about)[4]), 0.0)

    def recentre(self, shift: float) -> None:
        self.powers = _shifted(self.powers, shift)

    def merge(self, other: "LogSums") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.powers += other.powers
        for name in ("rewards", "actions", "propensity_ratio", "log_propensity_ratio"):
            getattr(self, name).merge(getattr(other, name))


def action_order(actions: Array, space: ActionSpace) -> Array:
    """A number for each action that changes little from row to row in a log sorted by action."""
    if space.continuous:
        return np.asarray(np.nan_to_num(space.standard(actions)[0]))
    return groups_of(actions[0], 16) * 1.0


def is_sorted(values: Array) -> bool:
    seen = RunningVariance()
    seen.add(values)
    return seen.is_sorted()


def _shifted(powers: Array, shift: float) -> Array:
    return np.array(
        [sum(comb(n, k) * powers[k] * shift ** (n - k) for k in range(n + 1)) for n in range(5)]
    )
