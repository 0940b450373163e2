"""One target's part of the report."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streambope.accumulate.moments import Moments
from streambope.accumulate.overlap import WEIGHT_EDGES
from streambope.accumulate.sums import Sums
from streambope.accumulate.terms import Term
from streambope.core.options import Options
from streambope.estimators import ESTIMATORS
from streambope.estimators.bandwidth import best_width, kernel_biases
from streambope.estimators.base import LOG_MEAN, Estimator, Means, RewardSummary
from streambope.estimators.inference import Inference
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.estimators.ips import SNIS
from streambope.estimators.switch import SWITCH, best_threshold
from streambope.report import Curves, Diagnostics, Interval, Segment, SwitchEstimate, Verdict
from streambope.reporting.target_warnings import verdict_by_rows, worst
from streambope.weights import WEIGHTINGS

_WORST_FEATURES = 10
_OF_KERNEL_BIAS = 0.6


class TargetEstimates:
    """One target's estimates. It takes the bandwidth of any baseline, to pair with it."""

    def __init__(
        self,
        sums: Sums,
        index: int,
        has_model: bool,
        rewards: RewardSummary,
        level: CriticalValue,
        options: Options,
        baseline: "TargetEstimates | None",
    ) -> None:
        self.sums, self.index, self.options, self.baseline = sums, index, options, baseline
        learned = WEIGHTINGS[sums.metadata.weights].learned
        default = "sndr" if learned and has_model else "snis"
        self.name = options.estimator or default
        self.estimator, usual = ESTIMATORS[self.name], ESTIMATORS[default]
        kind = "continuous" if "continuous" in sums.metadata.types else "discrete"
        green = sums.inexperience / sums.rows
        grid = [
            Inference(
                Means(own.moments, rewards, len(sums.thresholds)),
                level,
                learned,
                has_model,
                kind,
                green,
            )
            for own in sums.targets[index]
        ]
        biases = kernel_biases(grid, usual)
        self.grid = [
            replace(a, kernel_bias=_OF_KERNEL_BIAS * bias)
            for a, bias in zip(grid, biases, strict=True)
        ]
        self.width: int = (
            baseline.width if baseline else best_width(grid, usual, biases) if has_model else 0
        )
        self.own, self.inference = sums.targets[index][self.width], self.grid[self.width]
        self.support = self.own.overlap.support(sums.rows)
        self.unsupported = self.support.unsupported if has_model else 0.0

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
            if not (estimator.needs_propensities and self.inference.learned)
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
        """The headline. What the log cannot speak for may be anywhere in the reward's range."""
        found, rewards = (
            self.estimate(self.estimator, self.inference.on(moments)),
            self.inference.means.rewards,
        )
        if found.value is None or found.low is None or found.high is None:
            return Interval(found.value)
        low = found.low - self.unsupported * max(found.low - rewards.low, 0)
        return Interval(
            found.value, low, found.high + self.unsupported * max(rewards.high - found.high, 0)
        )

    def lift(self, moments: Moments) -> Interval:
        estimator, baseline = self.estimator, self.baseline
        inference = self.inference.on(moments).at(self.threshold(estimator))
        value, doubt = self.value(moments), 0.0
        if baseline is None:
            reference = inference.interval(LOG_MEAN).value
            lift = inference.lift(estimator, inference, LOG_MEAN)
        else:
            other = inference.paired(baseline.inference).at(baseline.threshold(baseline.estimator))
            reference = baseline.estimate(baseline.estimator, other).value
            lift = inference.lift(estimator, other, baseline.estimator)
            doubt = baseline.unsupported * (
                inference.means.rewards.high - inference.means.rewards.low
            )
        if value.value is None or reference is None:
            return Interval()
        if lift.value is None or lift.low is None or lift.high is None:
            return Interval(value.value - reference)
        shift, rewards = value.value - reference - lift.value, inference.means.rewards
        below = doubt + self.unsupported * max(value.value - rewards.low, 0)
        above = doubt + self.unsupported * max(rewards.high - value.value, 0)
        return Interval(
            value.value - reference, lift.low + shift - below, lift.high + shift + above
        )

    def supported(self) -> tuple[Interval | None, Interval | None]:
        """The value where the logger takes the target's actions, and bounds on the whole."""
        support, rewards, share = self.support, self.inference.means.rewards, self.unsupported
        if not share:
            return None, None
        if share == 1:
            return Interval(), Interval(None, rewards.low, rewards.high)
        value = float(np.clip(support.value + rewards.centre, rewards.low, rewards.high))
        room = np.array([rewards.high - value, value - rewards.low]) / support.effective_rows
        doubt = ErrorBudget(support.error, self.model_error, *room.tolist())
        found = doubt.around(value, self.inference.level.multiplier(self.own.moments))
        low, high = np.clip([found.low, found.high], rewards.low, rewards.high).tolist()
        ends = (1 - share) * np.array([low, high]) + share * np.array([rewards.low, rewards.high])
        return Interval(value, low, high), Interval(None, *ends.tolist())

    @property
    def model_error(self) -> float:
        return self.inference.model_error(self.estimator)

    def diagnostics(self, lift: Interval) -> Diagnostics:
        own, inference, moments = self.own, self.inference, self.own.moments
        gaps, has_model = own.balance.gaps(), inference.has_model
        other = inference if self.baseline is None else inference.paired(self.baseline.inference)
        loss = self.sums.losses[self.index][self.width]
        matches = self.sums.matches[self.index, self.width]
        return Diagnostics(
            match_rate=float(matches / moments.first[Term.ONE]),
            effective_rows=moments.effective(Term.WEIGHT),
            mean_weight=inference.means(Term.WEIGHT).value,
            max_weight=own.overlap.largest_weight,
            classifier_loss=float(own.loss[0] / own.loss[1]) if loss and own.loss[1] else None,
            imbalance_before=float(np.mean([gap.before for gap in gaps])) if gaps else None,
            imbalance_after=float(np.mean([gap.after for gap in gaps])) if gaps else None,
            unsupported_share=self.unsupported if has_model else None,
            worst_features=gaps[:_WORST_FEATURES],
            bounded_rows=own.overlap.bounded_rows,
            model_error=self.model_error,
            sensitivity=inference.sensitivity(
                lift.value or 0, other, SNIS if self.baseline else LOG_MEAN
            ),
            loss=loss,
            bandwidth=float(self.sums.widths[self.width])
            if len(self.sums.widths) and has_model
            else None,
        )

    def segment(self, moments: Moments, whole: Verdict) -> Segment:
        value, effective = self.value(moments), moments.effective(Term.WEIGHT)
        logged = self.inference.on(moments).interval(LOG_MEAN)
        mean = self.inference.on(moments).means(Term.WEIGHT)
        # Weights that fall short of 1 mean that part of the segment has no support.
        short = abs(mean.value - 1) - 4 * moments.standard_error(mean) > 0.15
        verdict = worst([whole, verdict_by_rows(effective), "caution" if short else "ok"])
        lift = self.lift(moments)
        return Segment(
            moments.rows, logged, value.value, value.low, value.high, lift, effective, verdict
        )

    def curves(self) -> Curves:
        inference, own = self.inference, self.own
        plain = self.estimator.unswitched or self.estimator
        history = [(m.rows, self.estimate(plain, inference.on(m))) for m in own.history]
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
