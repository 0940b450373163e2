"""Estimates with their intervals, from the sums of a run, a segment or recent rows."""

from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np

from streambope.accumulate.moments import Linearised, Moments
from streambope.accumulate.terms import CORE, Term
from streambope.core.arrays import Array
from streambope.estimators.base import LOG_MEAN, Estimator, Means
from streambope.estimators.doubly_robust import SNDR
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.estimators.ips import SNIS
from streambope.estimators.replay import REPLAY
from streambope.report import Interval

_OF_REWEIGHTING = 0.1
_OF_DISAGREEMENT = 0.25
_OF_CORRECTION = 0.25
_OF_RESIDUALS = {"discrete": 0.03, "continuous": 0.27}


@dataclass(frozen=True)
class Inference:
    """Intervals for any estimator of one target's value, and for differences between two."""

    means: Means
    level: CriticalValue
    learned: bool  # whether the weights are
    has_model: bool  # false when the target's other actions are unknown
    kind: str  # "continuous" if any part of the action is
    inexperience: float
    kernel_bias: float = 0.0

    @property
    def moments(self) -> Moments:
        return self.means.moments

    def on(self, moments: Moments) -> "Inference":
        return replace(self, means=replace(self.means, moments=moments))

    def at(self, threshold: int | None) -> "Inference":
        return replace(self, means=replace(self.means, threshold=threshold))

    def paired(self, baseline: "Inference") -> "Inference":
        """The baseline, as it is summed beside this target."""
        offset = CORE + 2 * self.means.thresholds
        return replace(baseline, means=replace(baseline.means, moments=self.moments, offset=offset))

    def interval(self, estimator: Estimator, textbook: bool = False) -> Interval:
        """A `textbook` interval has no allowance for rare rewards."""
        if estimator.interval is not None:
            return estimator.interval(self.means, self.level)
        estimate, rewards = estimator.value(self.means), self.means.rewards
        value = estimate.value + rewards.centre
        if estimator.within_range:
            value = float(np.clip(value, rewards.low, rewards.high))
        up, down = self._to_extremes(value) * self._concentration(self._shares(estimator))
        error = self.moments.standard_error(estimate)
        budget = ErrorBudget(error, self.model_error(estimator), *(() if textbook else (up, down)))
        found = budget.around(value, self.level.multiplier(self.moments))
        within = rewards.low <= value <= rewards.high
        if textbook or found.low is None or found.high is None or not within:
            return found
        return Interval(value, max(found.low, rewards.low), min(found.high, rewards.high))

    def lift(self, estimator: Estimator, other: "Inference", reference: Estimator) -> Interval:
        """Over the log's mean, or over the other target."""
        ours, theirs = estimator.value(self.means), reference.value(other.means)
        concentration = self._concentration(self._shares(estimator) - other._shares(reference))
        up, down = self._to_extremes(ours.value + self.means.rewards.centre) * concentration
        if reference is not LOG_MEAN:
            up = down = (up + down) / 2  # either side's next reward may be the extreme one
        # Two targets share their unseen bias as far as they share their rows.
        apart = 1.0
        if reference is not LOG_MEAN and concentration:
            each = (side._concentration(side._shares(SNIS)) for side in (self, other))
            apart = sqrt(concentration / sum(each))
        unseen = hypot(self._unseen_bias(estimator), other._unseen_bias(reference))
        unseen = unseen * apart * (concentration > 0)
        model = hypot(*(self._biases(estimator) - other._biases(reference)), unseen)
        budget = ErrorBudget(self.moments.standard_error(ours - theirs), model, up, down)
        return budget.around(ours.value - theirs.value, self.level.multiplier(self.moments))

    def model_error(self, estimator: Estimator) -> float:
        return hypot(*self._biases(estimator), self._unseen_bias(estimator))

    def _unseen_bias(self, estimator: Estimator) -> float:
        moments, offset = self.moments, self.means.offset
        weight, error = offset + Term.WEIGHT, offset + Term.WEIGHT_ERROR
        if not self.learned or not estimator.adjusts or moments.first[weight] <= 0:
            return 0.0
        spread = sqrt(moments.second[error, error] / moments.second[weight, weight])
        unmatched = max(1 - moments.effective(weight) / moments.effective(Term.ONE), 0)
        return float(_OF_RESIDUALS[self.kind] * spread * sqrt(self.inexperience * unmatched))

    def _biases(self, estimator: Estimator) -> Array:
        if not estimator.adjusts:
            return np.zeros(4)
        means = replace(self.means, threshold=None)
        signs = np.array([0.0, 0.0, 0.0, self.kernel_bias])
        best = SNDR if self.has_model else SNIS
        if self.learned:
            moved = means(Term.WEIGHT_ERROR, Term.WEIGHT) - means(Term.MATCH_ERROR, Term.MATCH)
            signs[0] = _OF_REWEIGHTING * moved.value
            correction = (best.value(means) - REPLAY.value(means)).value
            signs[2] = _OF_CORRECTION * self.inexperience**0.85 * correction
            if self.has_model:
                signs[1] = _OF_DISAGREEMENT * self._beyond_chance(
                    SNIS.value(means) - SNDR.value(means)
                )
            else:
                signs[2] += 0.05 * correction
        if estimator is not best and (self.learned or not estimator.uses_weights):
            gap = estimator.value(means) - best.value(means)
            signs[1] += self._beyond_chance(gap) if estimator.uses_weights else gap.value
        return np.where(np.isnan(signs), 0.0, signs)

    def sensitivity(self, lift: float, other: "Inference", reference: Estimator) -> float | None:
        """The robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis."""
        shares, second = self._shares(SNIS) - other._shares(reference), self.moments.second
        errors = second[Term.ERROR, Term.ERROR] / second[Term.ONE, Term.ONE]
        room = errors * self._concentration(shares) * self.moments.effective(Term.ONE)
        if room <= 0 or not lift:
            return None
        ratio = lift**2 / room
        return 2 / (1 + sqrt(1 + 4 / ratio))

    def _shares(self, estimator: Estimator) -> Array:
        """The combination of terms that gives each row's share of the estimate's rewards."""
        term, first = self.means.offset + estimator.mass, self.moments.first
        shares = np.zeros(len(first))
        shares[term] = 1 / first[term] if first[term] > 0 else 0
        return shares

    def _concentration(self, shares: Array) -> float:
        """The sum of the rows' squared shares: one over the effective sample size."""
        return max(float(shares @ self.moments.second @ shares), 0.0)

    def _to_extremes(self, value: float) -> Array:
        """How far above and below the value an unseen reward may well lie."""
        rewards = self.means.rewards
        usual = 2 * rewards.outlier + abs(value - rewards.mean)
        return np.asarray(np.fmin(np.fmax([rewards.high - value, value - rewards.low], 0), usual))

    def _beyond_chance(self, gap: Linearised) -> float:
        noise = self.moments.standard_error(gap)
        return float(np.sign(gap.value) * np.sqrt(np.fmax(gap.value**2 - noise**2, 0)))
