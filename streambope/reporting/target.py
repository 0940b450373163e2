"""One target's part of the report."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streambope.accumulate.moments import Moments
from streambope.accumulate.overlap import WEIGHT_EDGES
from streambope.accumulate.sums import Sums
from streambope.accumulate.terms import Term
from streambope.core.options import Options
from streambope.estimators.bandwidth import best_width, kernel_biases
from streambope.estimators.base import ESTIMATORS, MODEL_BASED
from streambope.estimators.cressie_read import cressie_read
from streambope.estimators.inference import Inference, Rewards
from streambope.estimators.intervals import CriticalValue, ErrorBudget
from streambope.report import Curves, Diagnostics, Interval, Segment, SwitchEstimate, Verdict
from streambope.reporting.target_notices import verdict_by_rows, worst

_WORST_FEATURES = 10
_OF_KERNEL_BIAS = 0.6


class TargetEstimates:
    """With a baseline, every target takes its bandwidth, so that their sums pair up."""

    def __init__(
        self,
        sums: Sums,
        index: int,
        has_model: bool,
        rewards: Rewards,
        level: CriticalValue,
        options: Options,
        baseline: "TargetEstimates | None",
    ) -> None:
        self.sums, self.index, self.options, self.baseline = sums, index, options, baseline
        learned = sums.metadata.weights != "logged"
        usual = "sndr" if learned and has_model else "snis"
        self.estimator = options.estimator or usual
        kind = "continuous" if "continuous" in sums.metadata.types else "discrete"
        green = sums.inexperience / sums.rows
        grid = [
            Inference(
                own.moments, rewards, level, len(sums.thresholds), learned, has_model, kind, green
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

    def threshold(self, name: str) -> int | None:
        if not name.startswith("switch"):
            return None
        if self.options.tau is not None:
            return int(np.searchsorted(self.sums.thresholds, self.options.tau))
        rewards = self.inference.rewards
        return self.inference.estimators.best_threshold(
            name, self.switched, rewards.high - rewards.low
        )

    @cached_property
    def estimates(self) -> dict[str, Interval]:
        names = ESTIMATORS if self.inference.learned else (*ESTIMATORS, "cressie_read")
        return {name: self.estimate(name, self.inference) for name in names}

    def estimate(self, name: str, inference: Inference) -> Interval:
        if name in MODEL_BASED and not inference.has_model:
            return SwitchEstimate() if name.startswith("switch") else Interval()
        if name == "cressie_read":
            return cressie_read(inference)
        place = self.threshold(name)
        found = inference.interval(name, place, plain=name == "ips" != self.estimator)
        if not name.startswith("switch"):
            return found
        tau = None if place is None else float(self.sums.thresholds[place])
        share = 0.0 if place is None else self.switched[place]
        return SwitchEstimate(found.value, found.low, found.high, tau, share)

    def value(self, moments: Moments) -> Interval:
        """The headline. What the log cannot speak for may be anywhere in the reward's range."""
        found, rewards = (
            self.estimate(self.estimator, self.inference.on(moments)),
            self.inference.rewards,
        )
        if found.value is None or found.low is None or found.high is None:
            return Interval(found.value)
        low = found.low - self.unsupported * max(found.low - rewards.low, 0)
        return Interval(
            found.value, low, found.high + self.unsupported * max(rewards.high - found.high, 0)
        )

    def lift(self, moments: Moments) -> Interval:
        inference, name, baseline = self.inference.on(moments), self.estimator, self.baseline
        value, doubt = self.value(moments), 0.0
        if baseline is None:
            reference = inference.interval("log").value
            lift = inference.lift(name, self.threshold(name), inference, "log", None)
        else:
            other, its_name = inference.paired(baseline.inference), baseline.estimator
            reference = baseline.estimate(its_name, other).value
            lift = inference.lift(
                name, self.threshold(name), other, its_name, baseline.threshold(its_name)
            )
            doubt = baseline.unsupported * (inference.rewards.high - inference.rewards.low)
        if value.value is None or reference is None:
            return Interval()
        if lift.value is None or lift.low is None or lift.high is None:
            return Interval(value.value - reference)
        shift, rewards = value.value - reference - lift.value, inference.rewards
        below = doubt + self.unsupported * max(value.value - rewards.low, 0)
        above = doubt + self.unsupported * max(rewards.high - value.value, 0)
        return Interval(
            value.value - reference, lift.low + shift - below, lift.high + shift + above
        )

    def supported(self) -> tuple[Interval | None, Interval | None]:
        """The value where the logger takes the target's actions, and bounds on the whole."""
        support, rewards, share = self.support, self.inference.rewards, self.unsupported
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
            mean_weight=inference.estimators.mean(Term.WEIGHT).value,
            max_weight=own.overlap.largest_weight,
            classifier_loss=float(own.loss[0] / own.loss[1]) if loss and own.loss[1] else None,
            imbalance_before=float(np.mean([gap.before for gap in gaps])) if gaps else None,
            imbalance_after=float(np.mean([gap.after for gap in gaps])) if gaps else None,
            unsupported_share=self.unsupported if has_model else None,
            worst_features=gaps[:_WORST_FEATURES],
            bounded_rows=own.overlap.bounded_rows,
            model_error=self.model_error,
            sensitivity=inference.sensitivity(
                lift.value or 0, other, "snis" if self.baseline else "log"
            ),
            loss=loss,
            bandwidth=float(self.sums.widths[self.width])
            if len(self.sums.widths) and has_model
            else None,
        )

    def segment(self, moments: Moments, whole: Verdict) -> Segment:
        value, effective = self.value(moments), moments.effective(Term.WEIGHT)
        logged = self.inference.on(moments).interval("log")
        mean = self.inference.on(moments).estimators.mean(Term.WEIGHT)
        # Weights that fall short of 1 mean that part of the segment has no support.
        short = abs(mean.value - 1) - 4 * moments.standard_error(mean) > 0.15
        verdict = worst([whole, verdict_by_rows(effective), "caution" if short else "ok"])
        lift = self.lift(moments)
        return Segment(
            moments.rows, logged, value.value, value.low, value.high, lift, effective, verdict
        )

    def curves(self) -> Curves:
        inference, own = self.inference, self.own
        name = {"switch": "ips", "switch_dr": "dr"}.get(self.estimator, self.estimator)
        history = [(m.rows, self.estimate(name, inference.on(m))) for m in own.history]
        history = [point for point in history if point[0] < self.sums.rows]
        edges, counts = WEIGHT_EDGES.tolist(), own.overlap.histogram.tolist()
        taus = self.sums.thresholds.tolist() if inference.has_model else []
        last = next((i for i, share in enumerate(self.switched) if not share), len(taus))
        widths = self.sums.widths.tolist() if inference.has_model and len(self.grid) > 1 else []
        return Curves(
            history=[*history, (self.sums.rows, self.value(own.moments))],
            weights=[bar for bar in zip(edges, edges[1:], counts, strict=False) if bar[2]],
            tau=[(t, inference.interval("switch", i)) for i, t in enumerate(taus[: last + 2]) if t],
            bandwidth=[
                (w, self.estimate(name, a)) for w, a in zip(widths, self.grid, strict=False)
            ],
        )
