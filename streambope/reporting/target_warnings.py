"""Warnings about one target, and the verdict that follows from them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import log10

from streambope.accumulate.sums import Sums
from streambope.accumulate.target_sums import TargetSums
from streambope.accumulate.terms import Term
from streambope.estimators import ESTIMATORS
from streambope.estimators.inference import Inference
from streambope.estimators.ips import SNIS
from streambope.report import Diagnostics, Interval, Notice, Verdict
from streambope.reporting.thresholds import THRESHOLDS
from streambope.weights import WEIGHTINGS

_ORDER: tuple[Verdict, ...] = ("ok", "caution", "unreliable")


def verdict_of(notices: Iterable[Notice]) -> Verdict:
    return worst(notice.severity for notice in notices)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(("ok", *verdicts), key=_ORDER.index)


def verdict_by_count(count: float, limits: tuple[int, int]) -> Verdict:
    return "unreliable" if count < limits[1] else "caution" if count < limits[0] else "ok"


@dataclass(frozen=True)
class Findings:
    """What the checks on one target read."""

    sums: Sums
    own: TargetSums
    inference: Inference
    diagnostics: Diagnostics
    estimator: str
    estimates: dict[str, Interval]
    action: str
    matched: bool

    def notices(self) -> Iterator[Notice]:
        if not self.matched:
            yield Notice(
                "no_overlap",
                f"No row's {self.action!r} matches this target, so the log says nothing about it. "
                "Check that both spell and number their actions alike, and --action-type.",
                "unreliable",
            )
            return
        yield from self._support()
        yield from self._weights()
        yield from self._balance()
        if self.estimator in ESTIMATORS:  # those of slates are compared with each other
            yield from self._estimates()

    def _support(self) -> Iterator[Notice]:
        share, suspect = self.diagnostics.unsupported_share or 0, self.sums.metadata.action_suspect
        if (severity := THRESHOLDS.unsupported.verdict(share)) != "ok":
            cause = (
                f" Its choice depends most on {suspect.column!r}."
                if suspect.explained > 0.2
                else ""
            )
            yield Notice(
                "unsupported",
                f"In {share:.0%} of the rows the logger never, or all but never, takes the "
                f"target's action.{cause} See the value on the rest and the bounds on the whole; "
                "to learn more, let the logger explore there.",
                severity,
            )
        bounded = self.diagnostics.bounded_rows
        if bounded > THRESHOLDS.unsupported.caution * self.sums.rows and severity == "ok":
            yield Notice(
                "poor_overlap",
                f"In {bounded:,} rows the target's action is so rare that its odds were bounded. "
                "The estimate leans on the reward model there; let the logger explore more.",
            )

    def _weights(self) -> Iterator[Notice]:
        moments, effective = self.inference.moments, self.diagnostics.effective_rows or 0
        if (severity := verdict_by_count(effective, THRESHOLDS.few_rows)) != "ok":
            yield Notice(
                "few_effective_rows",
                f"The estimate rests on about {effective:.0f} effective of {moments.events:,} "
                "rows. Collect more rows, or let the logger take the target's actions more often.",
                severity,
            )
        part = self.own.overlap.largest_part / moments.first[Term.WEIGHT]
        if (severity := THRESHOLDS.dominant_row.verdict(part)) != "ok" and moments.events > 1:
            yield Notice(
                "dominant_row",
                f"One row carries {part:.0%} of the weight, so the result would change without "
                "it. Collect more rows, and look for very small propensities.",
                severity,
            )
        severity = verdict_by_count(moments.units(), THRESHOLDS.few_clusters)
        if len(moments.buckets) and severity != "ok":
            yield Notice(
                "few_clusters",
                f"--cluster leaves about {moments.units()} independent groups, too few for a "
                "sound interval. Cluster by a finer column, or collect more groups.",
                severity,
            )
        mean = self.inference.means(Term.WEIGHT)
        off = abs(mean.value - 1) - THRESHOLDS.chance * moments.standard_error(mean)
        off -= self.diagnostics.unsupported_share or 0
        weighting = WEIGHTINGS[self.sums.metadata.weights]
        limits = (
            THRESHOLDS.learned_mean_weight if weighting.learned else THRESHOLDS.logged_mean_weight
        )
        if (severity := limits.verdict(off)) != "ok" and not weighting.on_logged_pair:
            remedy = (
                "Either the propensities are wrong (try --weights balanced), or the logger never "
                "takes some of the target's actions."
                if not weighting.learned
                else "The learned weights do not fit; try --learner boosted."
            )
            yield Notice(
                "mean_weight",
                f"The weights average {mean.value:.3g}, where sound ones average 1. {remedy}",
                severity,
            )

    def _balance(self) -> Iterator[Notice]:
        features, noise = self.diagnostics.worst_features, self.own.balance.noise()
        excess = features[0].after - THRESHOLDS.chance * noise if features else 0.0
        if (severity := THRESHOLDS.imbalance.verdict(excess)) != "ok":
            remedy = "--weights balanced" if not self.inference.learned else "--learner boosted"
            yield Notice(
                "imbalance",
                f"After weighting, {features[0].feature!r} still differs from the target's by "
                f"{features[0].after:.2f} standard deviations. If it bears on the reward, the "
                f"estimate is biased; try {remedy}.",
                severity,
            )

    def _estimates(self) -> Iterator[Notice]:
        inference, rewards = self.inference, self.inference.means.rewards
        means, snis = inference.means, self.estimates["snis"].value
        size, span = max(abs(rewards.low), abs(rewards.high)), rewards.high - rewards.low
        digits = min(4 + int(log10(max(size / span, 1))), 15) if span else 6

        def shown(number: float | None) -> str:
            return f"{number:.{digits}g}"

        if inference.has_model:
            other = "sndr" if ESTIMATORS[self.estimator].value is SNIS.value else self.estimator
            value, gap = (
                self.estimates[other].value or 0,
                ESTIMATORS[other].value(means) - SNIS.value(means),
            )
            excess = abs(
                value - (snis or 0)
            ) - THRESHOLDS.chance * inference.moments.standard_error(gap)
            excess -= abs(inference.own_action_shifts[0])  # which SNIS, with no model, must lack
            spread = (self.sums.log.rewards.squares / self.sums.rows) ** 0.5
            if spread and (severity := THRESHOLDS.disagreement.verdict(excess / spread)) != "ok":
                yield Notice(
                    "estimators_disagree",
                    f"{other} gives {shown(value)} and snis {shown(snis)}, further apart than "
                    "chance allows, so the weights or the reward model are off. Try another "
                    "--learner.",
                    severity,
                )
        slack = 1e-4 * span + 1e-14 * size
        outside = {
            name: estimate.value
            for name, estimate in self.estimates.items()
            if estimate.value is not None
            and not rewards.low - slack <= estimate.value <= rewards.high + slack
        }
        if outside:
            name = self.estimator if self.estimator in outside else next(iter(outside))
            yield Notice(
                "outside_range",
                f"{name} gives {shown(outside[name])}, outside the observed range of "
                f"{shown(rewards.low)} to {shown(rewards.high)}, as noise can make it do. "
                f"snis, which cannot, is {shown(snis)}.",
                "caution" if name == self.estimator else "ok",
            )
        if not ESTIMATORS[self.estimator].uses_weights:
            message = f"{self.estimator} uses no weights, so it may be biased at any log size."
            yield Notice("unweighted_estimator", message + " Compare it with sndr.")
