"""Estimates with their intervals, from the sums of a run, a segment or recent rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, sqrt

import numpy as np

from streambope.accumulate.moments import Linearised, Moments
from streambope.accumulate.terms import CORE, Term
from streambope.core.arrays import Array
from streambope.estimators.base import Estimators
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.report import Interval

# The likely bias of learned weights, as shares of what can be seen. They were set on the coverage
# benchmark, once for all logs. The last three shrink as the models gain experience.
_OF_REWEIGHTING = 0.1  # how far the weights move the reward model's mean error
_OF_DISAGREEMENT = 0.25  # between SNIS and self-normalised DR
_OF_CORRECTION = 0.25  # how far the estimate lies from replay
_OF_RESIDUALS = {"discrete": 0.03, "continuous": 0.27}  # the spread of the reward model's errors


@dataclass(frozen=True)
class Rewards:
    centre: float
    low: float
    high: float
    mean: float
    outlier: float  # the usual distance from the mean of the rewards that make up the variance


@dataclass(frozen=True)
class Inference:
    moments: Moments
    rewards: Rewards
    level: CriticalValue
    thresholds: int
    learned: bool
    has_model: bool  # false when the target's other actions are unknown
    kind: str  # "continuous" if any part of the action is
    inexperience: float
    kernel_bias: float = 0.0
    offset: int = 0

    @cached_property
    def estimators(self) -> Estimators:
        return Estimators(self.moments, self.rewards.centre, self.thresholds, self.offset)

    def on(self, moments: Moments) -> "Inference":
        return replace(self, moments=moments)

    def paired(self, baseline: "Inference") -> "Inference":
        """The baseline, as it is summed beside this target."""
        return replace(baseline, moments=self.moments, offset=CORE + 2 * self.thresholds)

    def interval(self, name: str, threshold: int | None = None, plain: bool = False) -> Interval:
        """A `plain` interval is the textbook's, with no allowance for rare rewards."""
        estimate, rewards = self.estimators.of(name, threshold), self.rewards
        value = estimate.value + rewards.centre
        if name in ("log", "replay", "snis"):
            value = float(np.clip(value, rewards.low, rewards.high))  # only rounding can leave it
        up, down = self._room(value) * self._leverage(self.estimators.shares(name)) * (not plain)
        error = self.moments.standard_error(estimate)
        doubt = ErrorBudget(error, self.model_error(name), up, down)
        found = doubt.around(value, self.level.multiplier(self.moments))
        if (
            plain
            or found.low is None
            or found.high is None
            or not rewards.low <= value <= rewards.high
        ):
            return found
        return Interval(value, max(found.low, rewards.low), min(found.high, rewards.high))

    def lift(
        self,
        name: str,
        threshold: int | None,
        other: "Inference",
        its_name: str,
        its_threshold: int | None,
    ) -> Interval:
        ours, theirs = (
            self.estimators.of(name, threshold),
            other.estimators.of(its_name, its_threshold),
        )
        leverage = self._leverage(self.estimators.shares(name) - other.estimators.shares(its_name))
        up, down = self._room(ours.value + self.rewards.centre) * leverage
        if its_name != "log":
            up = down = (up + down) / 2  # either side's next reward may be the extreme one
        # Two targets share their unseen bias as far as they share their rows.
        apart = 1.0
        if its_name != "log" and leverage:
            apart = sqrt(
                leverage / sum(a._leverage(a.estimators.shares("snis")) for a in (self, other))
            )
        unseen = (
            hypot(self._unseen_bias(name), other._unseen_bias(its_name)) * apart * (leverage > 0)
        )
        model = hypot(*(self._biases(name) - other._biases(its_name)), unseen)
        doubt = ErrorBudget(self.moments.standard_error(ours - theirs), model, up, down)
        return doubt.around(ours.value - theirs.value, self.level.multiplier(self.moments))

    def model_error(self, name: str) -> float:
        return hypot(*self._biases(name), self._unseen_bias(name))

    def _unseen_bias(self, name: str) -> float:
        """What the weights miss can only matter through what the reward model misses."""
        moments = self.moments
        weight, error = self.offset + Term.WEIGHT, self.offset + Term.WEIGHT_ERROR
        if not self.learned or name in ("log", "replay") or moments.first[weight] <= 0:
            return 0.0
        spread = sqrt(moments.second[error, error] / moments.second[weight, weight])
        unmatched = max(1 - moments.effective(weight) / moments.effective(Term.ONE), 0)
        return float(_OF_RESIDUALS[self.kind] * spread * sqrt(self.inexperience * unmatched))

    def _biases(self, name: str) -> Array:
        """Signed signs of bias, so that what a target shares with its baseline cancels."""
        if name in ("log", "replay"):
            return np.zeros(4)
        of, mean = self.estimators.of, self.estimators.mean
        signs = np.array([0.0, 0.0, 0.0, self.kernel_bias])
        best = "sndr" if self.has_model else "snis"
        if self.learned:
            moved = mean(Term.WEIGHT_ERROR, Term.WEIGHT) - mean(Term.MATCH_ERROR, Term.MATCH)
            signs[0] = _OF_REWEIGHTING * moved.value
            correction = (of(best) - of("replay")).value
            signs[2] = _OF_CORRECTION * self.inexperience**0.85 * correction
            if self.has_model:
                signs[1] = _OF_DISAGREEMENT * self._beyond_chance(of("snis") - of("sndr"))
            else:
                signs[2] += 0.05 * correction  # no classifier calibrates these weights
        if name != best and (self.learned or name == "dm"):
            gap = of(name) - of(best)
            signs[1] += gap.value if name == "dm" else self._beyond_chance(gap)
        return np.where(np.isnan(signs), 0.0, signs)

    def sensitivity(self, lift: float, other: "Inference", its_name: str) -> float | None:
        """The robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis."""
        shares = self.estimators.shares("snis") - other.estimators.shares(its_name)
        second = self.moments.second
        errors = second[Term.ERROR, Term.ERROR] / second[Term.ONE, Term.ONE]
        room = errors * self._leverage(shares) * self.moments.effective(Term.ONE)
        if room <= 0 or not lift:
            return None
        ratio = lift**2 / room
        return 2 / (1 + sqrt(1 + 4 / ratio))

    def _leverage(self, shares: Linearised) -> float:
        """The sum of the rows' squared shares: one over the effective rows."""
        return max(float(shares.gradient @ self.moments.second @ shares.gradient), 0.0)

    def _room(self, value: float) -> Array:
        rewards = self.rewards
        usual = 2 * rewards.outlier + abs(value - rewards.mean)
        return np.asarray(np.fmin(np.fmax([rewards.high - value, value - rewards.low], 0), usual))

    def _beyond_chance(self, gap: Linearised) -> float:
        noise = self.moments.standard_error(gap)
        return float(np.sign(gap.value) * np.sqrt(np.fmax(gap.value**2 - noise**2, 0)))
