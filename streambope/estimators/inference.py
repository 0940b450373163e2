"""Estimates with their intervals, from the sums of a run, a segment or recent rows."""

from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np

from streambope.accumulate.moments import Linearised, Moments
from streambope.accumulate.terms import CORE, Term
from streambope.core.arrays import Array
from streambope.estimators.base import LOG_MEAN, Estimator, Means
from streambope.estimators.doubly_robust import SNDR
from streambope.estimators.extrapolation import MOST_BIAS_PER_GAP, twin_gap
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.estimators.ips import SNIS
from streambope.estimators.replay import REPLAY
from streambope.report import Interval


@dataclass(frozen=True)
class Inference:
    """Intervals for any estimator of one target's value, and for differences between two."""

    means: Means
    level: CriticalValue
    learned: bool  # whether the weights are
    has_model: bool  # false when the target's other actions are unknown
    audited_bias: float = 0.0  # the most that the audit found within a column
    left_to_learn: float = 0.0  # the bias that is left, as a multiple of that removed
    # Of the estimate and of its twin, by what each row's own action says of its ids.
    own_action_shifts: tuple[float, float] = (0.0, 0.0)
    most_bias_per_gap: float = MOST_BIAS_PER_GAP
    kernel_bias: float = 0.0
    unseen_bias: float = 0.0  # where the reward model stands in for actions that are never taken
    design_effect: float = 1.0  # scales standard errors, for sums that do not know their clusters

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
        (value, budget), rewards = self.budget(estimator), self.means.rewards
        budget = replace(budget, up=0, down=0) if textbook else budget
        found = budget.around(value, self.level.multiplier(self.moments))
        within = rewards.low <= value <= rewards.high
        if textbook or found.low is None or found.high is None or not within:
            return found
        return Interval(value, max(found.low, rewards.low), min(found.high, rewards.high))

    def budget(self, estimator: Estimator) -> tuple[float, ErrorBudget]:
        """The value, and the parts of its interval."""
        rewards = self.means.rewards
        value = estimator.value(self.means).value + rewards.centre
        if estimator.within_range:
            value = float(np.clip(value, rewards.low, rewards.high))
        up, down = self._to_extremes(value) * self._concentration(self._shares(estimator))
        error = self.moments.standard_error(self._sampled(estimator)) * self.design_effect
        likely = hypot(*self._likely_biases(estimator))
        return value, ErrorBudget(
            error, likely, float(abs(self._possible_biases(estimator)).max()), up, down
        )

    def lift_budget(
        self, estimator: Estimator, other: "Inference", reference: Estimator
    ) -> tuple[float, ErrorBudget]:
        """The same for the lift over the log's mean, or over the other target."""
        ours, theirs = estimator.value(self.means), reference.value(other.means)
        concentration = self._concentration(self._shares(estimator) - other._shares(reference))
        up, down = self._to_extremes(ours.value + self.means.rewards.centre) * concentration
        (kernel, older), its = self._likely_biases(estimator), other._likely_biases(reference)
        if reference is not LOG_MEAN:
            up = down = (up + down) / 2  # either side's next reward may be the extreme one
            # Two targets share that bias as far as they share their rows.
            each = sum(side._concentration(side._shares(SNIS)) for side in (self, other))
            older = hypot(older, its[1]) * sqrt(concentration / each) if each else 0.0
        bound = abs(self._possible_biases(estimator) - other._possible_biases(reference)).max()
        error = self.moments.standard_error(self._sampled(estimator) - other._sampled(reference))
        budget = ErrorBudget(error, hypot(kernel - its[0], older), float(bound), up, down)
        return ours.value - theirs.value, budget

    def sensitivity(self, lift: float, other: "Inference", reference: Estimator) -> float | None:
        """The robustness value of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis."""
        shares, second = self._shares(SNIS) - other._shares(reference), self.moments.second
        errors = second[Term.ERROR, Term.ERROR] / second[Term.ONE, Term.ONE]
        room = errors * self._concentration(shares) * self.moments.effective(Term.ONE)
        if room <= 0 or not lift:
            return None
        ratio = lift**2 / room
        return 2 / (1 + sqrt(1 + 4 / ratio))

    @property
    def _anchor(self) -> Estimator:
        """The estimator whose bias the twin and the audit measure."""
        return SNDR if self.has_model else SNIS

    def _sampled(self, estimator: Estimator) -> Linearised:
        """A model's mean prediction has next to no sampling error, but what checks it has."""
        leans_on_model = estimator.adjusts and not estimator.uses_weights
        return (self._anchor if leans_on_model else estimator).value(self.means)

    def _possible_biases(self, estimator: Estimator) -> Array:
        """The biases that the estimate may have, by each sign there is; the interval spans them.

        They are signed, so that what a target shares with its baseline cancels.
        """
        means, anchor = self.means, self._anchor.value(self.means)
        gap, (shift, twin_shift) = twin_gap(self._anchor, means).value, self.own_action_shifts
        of_anchor = [
            0.0,
            self.most_bias_per_gap * gap,
            2 * self.audited_bias,  # it sees one column at a time
            # Models that, like their twin, have learned too little for a gap to open.
            self._beyond_chance(REPLAY.value(means) - anchor) * self.left_to_learn,
            # The shift by own actions rests on a linear model: it may fall short, or go too far.
            gap - twin_shift,
            shift,
        ]
        if not estimator.adjusts or (estimator.uses_weights and not self.learned):
            return np.zeros(len(of_anchor))
        apart = estimator.value(means) - anchor
        is_noisy = estimator.uses_weights and not estimator.needs_twin
        offset = self._beyond_chance(apart) if is_noisy else apart.value
        return np.asarray(np.nan_to_num(offset + np.array(of_anchor)))

    def _likely_biases(self, estimator: Estimator) -> tuple[float, float]:
        """The kernel's; and that of actions never taken, and of rows scored without a twin."""
        if not estimator.adjusts:
            return 0.0, 0.0
        older = float(np.nan_to_num(self.means(Term.OLDER_ALLOWANCE).value))
        return self.kernel_bias, hypot(older, self.unseen_bias)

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
