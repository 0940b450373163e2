"""One target's part of the report."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streambope.accumulate.moments import Moments
from streambope.accumulate.overlap import WEIGHT_EDGES, unsupported_share
from streambope.accumulate.sums import Sums
from streambope.accumulate.terms import CORE, Term
from streambope.core.options import Options
from streambope.estimators import ESTIMATORS
from streambope.estimators.bandwidth import best_width, kernel_biases
from streambope.estimators.base import LOG_MEAN, Estimator, Means, RewardSummary
from streambope.estimators.doubly_robust import SNDR
from streambope.estimators.extrapolation import MOST_BIAS_PER_GAP, MOST_CONTINUOUS_BIAS_PER_GAP
from streambope.estimators.inference import Inference
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.estimators.ips import SNIS
from streambope.estimators.rewards import reward_summary
from streambope.estimators.switch import SWITCH, best_threshold
from streambope.learners.replay import MOST_EXAMPLES
from streambope.report import Curves, Diagnostics, FurtherOutcome, Interval, SwitchEstimate
from streambope.reporting.thresholds import THRESHOLDS
from streambope.weights import WEIGHTINGS

_WORST_FEATURES = 10
_OF_KERNEL_BIAS = 0.6  # the estimated bias is a bound, and this share of it is its likely size
_AT_THE_ENDS = 0.2  # of the most variance that a range allows; 1 for clicks, 1/3 for a uniform
_NARROWING = 0.8  # of an interval over four times the rows; sampling alone would halve it


class TargetEstimates:
    """One target's estimates. It takes the bandwidth of any baseline, to pair with it."""

    def __init__(
        self,
        sums: Sums,
        index: int,
        has_model: bool,
        level: CriticalValue,
        options: Options,
        baseline: "TargetEstimates | None",
    ) -> None:
        self.sums, self.index, self.options, self.baseline = sums, index, options, baseline
        learned = WEIGHTINGS[sums.metadata.weights].learned
        self.name = options.estimator or ("extrapolated" if learned and has_model else "snis")
        self.estimator, usual = ESTIMATORS[self.name], SNDR if learned and has_model else SNIS
        self.rewards = reward_summary(sums.targets[0][0].moments, sums.log, sums.metadata.centre)
        self.audit = sums.audits[index].worst()
        audited = self.audit[1] if self.audit else 0.0
        left = sums.learning.left_to_learn() * sums.learning.rows / sums.rows
        shift = sums.learning.own_action_shifts(index, sums.rows)
        by_width = (
            Means(own.moments, self.rewards, len(sums.thresholds), is_parametric=sums.is_parametric)
            for own in sums.targets[index]
        )
        most = MOST_CONTINUOUS_BIAS_PER_GAP if len(sums.widths) else MOST_BIAS_PER_GAP
        grid = [
            Inference(means, level, learned, has_model, audited, left, shift, most)
            for means in by_width
        ]
        self.grid, biases = _with_kernel_biases(grid, usual)
        self.width: int = (
            baseline.width if baseline else best_width(grid, usual, biases) if has_model else 0
        )
        self.own, self.inference = sums.targets[index][self.width], self.grid[self.width]
        self.support = self.own.overlap.support(self.own.moments.events)

    def unsupported(self, moments: Moments | None = None) -> float:
        """The share of the target's actions that the logger never takes, in these rows or all."""
        if not self.inference.has_model:
            return 0.0
        moments, share = moments or self.own.moments, self.support.unsupported
        if moments.support is not None:
            mass, matches = moments.support
            share = unsupported_share(mass, matches, moments.effective(Term.ONE), self.support)
        if self.inference.learned or share == 1:
            return share
        # Logged weights fall short of 1 by the share without support. A model that has learned
        # the actions of repeated rows by heart may claim more.
        mean = self.inference.on(moments).means(Term.WEIGHT)
        noise = THRESHOLDS.chance * np.nan_to_num(moments.standard_error(mean))
        return share if share <= 1 - mean.value + noise else float(max(1 - mean.value - noise, 0))

    @cached_property
    def switched(self) -> list[float]:
        shares = self.own.switched / self.own.moments.first[Term.ONE]
        return list(shares.clip(0, 1).round(12).tolist())

    def threshold(self, estimator: Estimator) -> int | None:
        if estimator.unswitched is None:
            return None
        if self.options.tau is not None:
            return int(np.searchsorted(self.sums.thresholds, self.options.tau))
        return best_threshold(estimator, self.inference.means, self.switched)

    @cached_property
    def estimates(self) -> dict[str, Interval]:
        return {
            name: self.estimate(estimator, self.inference)
            for name, estimator in ESTIMATORS.items()
            if estimator.suits(self.inference.learned) or estimator is self.estimator
        }

    def estimate(self, estimator: Estimator, inference: Inference) -> Interval:
        switches = estimator.unswitched is not None
        if estimator.needs_reward_model and not inference.has_model:
            return SwitchEstimate() if switches else Interval()
        place = self.threshold(estimator)
        textbook = estimator.textbook_interval and estimator is not self.estimator
        found = inference.at(place).interval(estimator, textbook)
        if not switches:
            return found
        tau = None if place is None else float(self.sums.thresholds[place])
        share = 0.0 if place is None else self.switched[place]
        return SwitchEstimate(found.value, found.low, found.high, tau, share)

    def value(self, moments: Moments) -> Interval:
        """The headline."""
        inference, share = self._within(moments)
        return _widened(self.estimate(self.estimator, inference), share, self.rewards)

    def lift(self, moments: Moments, model_share: float = 1.0) -> Interval:
        """`model_share` scales the allowance for the models' error."""
        inference, share = self._within(moments)
        inference = inference.at(self.threshold(self.estimator))
        value, other, reference = self.value(moments).value, inference, LOG_MEAN
        level, doubt = inference.interval(LOG_MEAN), 0.0
        if (baseline := self.baseline) is not None:
            reference = baseline.estimator
            theirs, doubt = baseline._within(self._same_rows_of(baseline, moments))
            other = inference.paired(theirs).at(baseline.threshold(reference))
            level = baseline.estimate(reference, other)
        if value is None or level.value is None:
            return Interval()
        budget = inference.lift_budget(self.estimator, other, reference)[1].scaled(model_share)
        lift = budget.around(value - level.value, inference.level.multiplier(moments))
        if self.rewards.low <= value <= self.rewards.high:
            lift = _within_reach(lift, level, self.rewards)
        return _widened_lift(lift, value, share, doubt, self.rewards)

    def further_outcome(self, place: int) -> FurtherOutcome:
        """By SNIS, since no model predicts it."""
        inference, share, doubt = self._further(place), self.unsupported(), 0.0
        rewards, other, reference = inference.means.rewards, inference, LOG_MEAN
        if self.baseline is not None:
            other, reference = inference.paired(self.baseline._further(place)), SNIS
            doubt = self.baseline.unsupported()
        found = _widened(inference.interval(SNIS), share, rewards)
        size, budget = inference.lift_budget(SNIS, other, reference)
        lift = budget.around(size, inference.level.multiplier(inference.moments))
        lift = _widened_lift(lift, found.value or 0, share, doubt, rewards)
        if self.index == self.sums.baseline and lift.value is not None:
            lift = Interval(0.0, 0.0, 0.0)
        return FurtherOutcome(
            found.value, found.low, found.high, lift, inference.interval(LOG_MEAN)
        )

    def supported(self) -> tuple[Interval | None, Interval | None]:
        """The value where the logger takes the target's actions, and bounds on the whole."""
        support, rewards, share = self.support, self.rewards, self.unsupported()
        if not share:
            return None, None
        if share == 1:
            return Interval(), Interval(None, rewards.low, rewards.high)
        value = float(np.clip(support.value + rewards.centre, rewards.low, rewards.high))
        up, down = np.array([rewards.high - value, value - rewards.low]) / support.effective_rows
        budget = replace(self._budget(self.own.moments), error=support.error, up=up, down=down)
        found = budget.around(value, self.inference.level.multiplier(self.own.moments))
        low, high = np.clip([found.low, found.high], rewards.low, rewards.high).tolist()
        ends = (1 - share) * np.array([low, high]) + share * np.array([rewards.low, rewards.high])
        return Interval(value, low, high), Interval(None, *ends.tolist())

    def diagnostics(self, lift: Interval) -> Diagnostics:
        own, inference, moments = self.own, self.inference, self.own.moments
        gaps, has_model, widths = own.balance.gaps(), inference.has_model, self.sums.widths
        other = inference if self.baseline is None else inference.paired(self.baseline.inference)
        loss, reference = (
            self.sums.losses[self.index][self.width],
            SNIS if self.baseline else LOG_MEAN,
        )
        budget, multiplier = self._budget(moments), inference.level.multiplier(moments)
        whole, sampling = (each.half_width(multiplier) for each in (budget, budget.scaled(0)))
        return Diagnostics(
            match_rate=float(self.sums.matches[self.index, self.width] / moments.first[Term.ONE]),
            effective_rows=moments.effective(Term.WEIGHT),
            mean_weight=inference.means(Term.WEIGHT).value,
            max_weight=own.overlap.largest_weight,
            classifier_loss=float(own.loss[0] / own.loss[1]) if loss and own.loss[1] else None,
            imbalance_before=float(np.mean([gap.before for gap in gaps])) if gaps else None,
            imbalance_after=float(np.mean([gap.after for gap in gaps])) if gaps else None,
            unsupported_share=self.unsupported() if has_model else None,
            worst_features=gaps[:_WORST_FEATURES],
            bounded_rows=own.overlap.bounded_rows,
            model_error=budget.model_error,
            sensitivity=inference.sensitivity(lift.value or 0, other, reference),
            loss=loss,
            bandwidth=float(widths[self.width]) if len(widths) and has_model else None,
            sampling_error=sampling,
            model_allowance=None if whole is None or sampling is None else whole - sampling,
            more_rows_help=self._more_rows_help(whole, sampling),
        )

    def curves(self) -> Curves:
        inference, own = self.inference, self.own
        plain = self.estimator.unswitched or self.estimator
        history = [(m.rows, self.estimate(plain, self._past.on(m))) for m in own.history]
        history = [point for point in history if point[0] < self.sums.rows]
        edges, counts = WEIGHT_EDGES.tolist(), own.overlap.histogram.tolist()
        taus = self.sums.thresholds.tolist() if inference.has_model else []
        last = next((i for i, share in enumerate(self.switched) if not share), len(taus))
        widths = self.sums.widths.tolist() if inference.has_model and len(self.grid) > 1 else []
        return Curves(
            history=[*history, (self.sums.rows, self.value(own.moments))],
            weights=[bar for bar in zip(edges, edges[1:], counts, strict=False) if bar[2]],
            tau=[
                (t, inference.at(i).interval(SWITCH)) for i, t in enumerate(taus[: last + 2]) if t
            ],
            bandwidth=[
                (w, self.estimate(plain, a)) for w, a in zip(widths, self.grid, strict=False)
            ],
        )

    @cached_property
    def _past(self) -> Inference:
        """For the history, whose sums have no clusters: it takes their effect on the whole log."""
        moments = self.own.moments
        if not len(moments.buckets):
            return self.inference
        plain, estimator = (
            self.inference.on(moments.part(0, CORE)),
            self.estimator.unswitched or self.estimator,
        )
        sizes = [
            each.budget(estimator)[1].error * each.level.multiplier(each.moments)
            for each in (self.inference, plain)
        ]
        return replace(self.inference, design_effect=sizes[0] / sizes[1] if sizes[1] > 0 else 1.0)

    def _budget(self, moments: Moments) -> ErrorBudget:
        inference = self._within(moments)[0].at(self.threshold(self.estimator))
        return inference.budget(self.estimator)[1]

    def _more_rows_help(self, whole: float | None, sampling: float | None) -> bool | None:
        """Not once the models hold all the rows they can, and their error leads and stays."""
        if whole is None or sampling is None:
            return None
        rows = self.sums.rows
        earlier = [point for point in self.own.history if MOST_EXAMPLES <= point.rows <= rows / 4]
        if whole <= 2 * sampling or not earlier:
            return True
        budget = self._past.on(earlier[-1]).budget(self.estimator.unswitched or self.estimator)[1]
        before = budget.half_width(self.inference.level.multiplier(earlier[-1]))
        return before is None or whole < _NARROWING * before

    def _further(self, place: int) -> Inference:
        sums, level = self.sums, self.inference.level
        by_width = [own.also[place] for own in sums.targets[self.index]]
        rewards = reward_summary(
            by_width[0], sums.also[place], sums.metadata.further_centres[place]
        )
        grid = [
            Inference(Means(m, rewards, 0), level, self.inference.learned, False) for m in by_width
        ]
        return _with_kernel_biases(grid, SNIS)[0][self.width]

    def _within(self, moments: Moments) -> tuple[Inference, float]:
        """The inference on some sums, and the share of their rewards that may be anywhere in range.

        That is the unsupported share, unless the reward has no ends to speak of, so that its
        observed range is an accident. A reward model's predictions for a minority of actions that
        are never taken then get the spread of its errors on those that are.
        """
        inference, share, rewards = (
            self.inference.on(moments),
            self.unsupported(moments),
            self.rewards,
        )
        squares = moments.second[[Term.REWARD, Term.ERROR], [Term.REWARD, Term.ERROR]]
        variance, errors = squares / moments.second[Term.ONE, Term.ONE]
        has_ends = variance > _AT_THE_ENDS * (rewards.mean - rewards.low) * (
            rewards.high - rewards.mean
        )
        if has_ends or share > 0.5 or not self.estimator.needs_reward_model:
            return inference, share
        return replace(inference, unseen_bias=share * float(errors) ** 0.5), 0.0

    def _same_rows_of(self, other: "TargetEstimates", moments: Moments) -> Moments:
        names = (name for name, ours in self.own.segments.items() if ours is moments)
        return other.own.segments.get(next(names, None), other.own.moments)  # type: ignore[arg-type]


def _with_kernel_biases(
    grid: list[Inference], estimator: Estimator
) -> tuple[list[Inference], np.ndarray]:
    biases = kernel_biases(grid, estimator)
    both = zip(grid, biases.tolist(), strict=True)
    return [replace(each, kernel_bias=_OF_KERNEL_BIAS * bias) for each, bias in both], biases


def _widened(found: Interval, unsupported: float, rewards: RewardSummary) -> Interval:
    """What the log cannot speak for may be anywhere in the reward's range."""
    if found.value is None or found.low is None or found.high is None:
        return Interval(found.value)
    low = found.low - unsupported * max(found.low - rewards.low, 0)
    return Interval(found.value, low, found.high + unsupported * max(rewards.high - found.high, 0))


def _within_reach(lift: Interval, level: Interval, rewards: RewardSummary) -> Interval:
    """No lift takes the value from `level` to outside the reward's range."""
    if lift.low is None or lift.high is None or level.low is None or level.high is None:
        return lift
    low, high = rewards.low - level.high, rewards.high - level.low
    return Interval(lift.value, max(lift.low, low), min(lift.high, high))


def _widened_lift(
    lift: Interval, value: float, unsupported: float, of_baseline: float, rewards: RewardSummary
) -> Interval:
    if lift.low is None or lift.high is None:
        return lift
    either = of_baseline * (rewards.high - rewards.low)
    below, above = (
        unsupported * max(room, 0) for room in (value - rewards.low, rewards.high - value)
    )
    return Interval(lift.value, lift.low - either - below, lift.high + either + above)
