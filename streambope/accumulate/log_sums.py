"""Sums about the log itself, whatever the targets."""

from dataclasses import dataclass, field
from math import comb, sqrt

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Saved


@dataclass(eq=False)
class RunningVariance(Saved):
    """A mean and variance, and how much each value differs from the one before."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    steps: float = 0.0

    def add(self, values: Array) -> None:
        mean = float(values.mean())
        centred, steps = values - mean, np.diff(values)
        self._pool(len(values), mean, float(centred @ centred), float(steps @ steps))

    def merge(self, other: "RunningVariance") -> None:
        if other.count:
            self._pool(other.count, other.mean, other.squares, other.steps)

    def standard_error(self) -> float:
        return sqrt(self.squares) / self.count if self.count else np.inf

    def disorder(self) -> float:
        """von Neumann's ratio, halved: 1 for rows in a random order, and near 0 for sorted ones."""
        return self.steps / (2 * self.squares) if self.squares > 0 else 1.0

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

    def add(self, rewards: Array, centred: Array, size: Array | None, actions: Array) -> None:
        self.low, self.high = (
            min(self.low, float(rewards.min())),
            max(self.high, float(rewards.max())),
        )
        base = np.ones(len(rewards)) if size is None else size**4
        square = centred * centred
        both = base * square
        self.powers += [base.sum(), base @ centred, both.sum(), both @ centred, both @ square]
        self.rewards.add(rewards)
        self.actions.add(actions)

    def audit(self, fitted: Array, logged: Array) -> None:
        self.propensity_ratio.add(fitted / logged)
        self.log_propensity_ratio.add(np.log(np.maximum(fitted, 1e-30) / logged))

    def fourth_power(self, about: float) -> float:
        return max(float(_shifted(self.powers, -about)[4]), 0.0)

    def recentre(self, shift: float) -> None:
        self.powers = _shifted(self.powers, shift)

    def merge(self, other: "LogSums") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.powers += other.powers
        for name in ("rewards", "actions", "propensity_ratio", "log_propensity_ratio"):
            getattr(self, name).merge(getattr(other, name))


def _shifted(powers: Array, shift: float) -> Array:
    return np.array(
        [sum(comb(n, k) * powers[k] * shift ** (n - k) for k in range(n + 1)) for n in range(5)]
    )
