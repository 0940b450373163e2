"""Puts the report together."""

from dataclasses import replace

from streambope.accumulate.sums import Sums
from streambope.accumulate.terms import Term
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.estimators import ESTIMATORS
from streambope.estimators.base import LOG_MEAN
from streambope.estimators.intervals import CriticalValue
from streambope.report import Columns, Diagnostics, Interval, Notice, Report, Rows, TargetReport
from streambope.reporting.log_warnings import log_notices
from streambope.reporting.model_warnings import model_notices
from streambope.reporting.reading_warnings import reading_notices
from streambope.reporting.segments import segments_of
from streambope.reporting.target import TargetEstimates
from streambope.reporting.target_warnings import Findings, verdict_of
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS
from streambope.weights.selection import DEFAULT


def assemble(
    sums: Sums | None,
    validator: Validator,
    options: Options,
    targets: list[Target],
    final: bool,
    anytime: bool,
) -> Report:
    roles, skipped = validator.roles, dict(validator.skip_counts.skipped)
    for kind, count in sums.skipped.items() if sums else ():
        skipped[kind] = skipped.get(kind, 0) + count
    rows = Rows(validator.skip_counts.read, sums.rows if sums else 0, dict(sorted(skipped.items())))
    weights = sums.metadata.weights if sums else options.weights or DEFAULT
    learned = WEIGHTINGS[weights].learned
    propensity = None if learned else roles.single.get("propensity", "propensity")
    cluster = options.cluster if sums and sums.uses_cluster else None
    report = Report(
        final=final,
        better="lower" if roles.is_cost else "higher",
        confidence=options.confidence,
        interval="anytime" if anytime else "fixed",
        rows=rows,
        columns=Columns(
            list(roles.action),
            roles.outcome or "reward",
            list(dict.fromkeys([*roles.context_names, *filter(None, [cluster])])),
            propensity,
            roles.single.get("sample_weight"),
        ),
        action_type=",".join(sums.metadata.types if sums else roles.action_type or ["discrete"]),
        weights=weights,
        logged=Interval(),
        targets={target.name: _no_rows(options) for target in targets},
        warnings=list(reading_notices(validator, rows)),
        baseline=options.baseline,
        by=options.by,
    )
    if sums is None or not sums.rows:
        if final:
            raise InputError(_nothing_usable(validator, rows))
        return report
    asked = ESTIMATORS[options.estimator or "snis"]
    if asked.needs_propensities and learned:
        raise InputError(
            f"--estimator {options.estimator} needs logged propensities; name their column with "
            "--propensity, or choose another estimator."
        )

    views = _views(sums, options, targets, CriticalValue(options.confidence, anytime))
    trusts_models = learned or asked.needs_reward_model
    notices = [*report.warnings, *log_notices(sums, validator, trusts_models)]
    shared = [notice for notice in notices if notice.severity != "ok"]
    reports = {
        target.name: _target_report(view, target, ",".join(roles.action), shared)
        for target, view in zip(targets, views, strict=True)
    }
    if options.baseline is not None:
        reports = _against(options.baseline, reports)
    logged = views[0].inference.interval(LOG_MEAN)
    return replace(report, logged=logged, targets=reports, warnings=notices)


def _views(
    sums: Sums, options: Options, targets: list[Target], level: CriticalValue
) -> list[TargetEstimates]:
    def view(index: int, baseline: TargetEstimates | None) -> TargetEstimates:
        has_model = targets[index].kind != "probability"
        return TargetEstimates(sums, index, has_model, level, options, baseline)

    baseline = None if sums.baseline is None else view(sums.baseline, None)
    return [view(index, baseline) for index in range(len(targets))]


def _target_report(
    view: TargetEstimates, target: Target, action: str, shared: list[Notice]
) -> TargetReport:
    own, sums = view.own, view.sums
    value, lift = view.value(own.moments), view.lift(own.moments)
    diagnostics, matched = view.diagnostics(lift), bool(own.moments.first[Term.WEIGHT] > 0)
    findings = Findings(
        sums, own, view.inference, diagnostics, view.name, view.estimates, action, matched
    )
    notices = [
        *findings.notices(),
        *(model_notices(view, diagnostics) if matched else ()),
        *_by_kind(view, target),
        *shared,
    ]
    verdict = verdict_of(notices)
    also = {name: view.further_outcome(place) for place, name in enumerate(view.options.also)}
    supported, bounds = view.supported()
    return TargetReport(
        estimator=view.name,
        value=value.value,
        low=value.low,
        high=value.high,
        lift=lift,
        verdict=verdict,
        estimates=view.estimates,
        diagnostics=diagnostics,
        warnings=notices,
        supported=supported,
        bounds=bounds,
        recent=None if own.recent is None else view.value(own.recent),
        segments=None if view.options.by is None else segments_of(view, notices),
        also=also or None,
        curves=view.curves(),
    )


def _by_kind(view: TargetEstimates, target: Target) -> list[Notice]:
    sums, notices = view.sums, []
    if target.kind == "probability" and WEIGHTINGS[sums.metadata.weights].has_classifier:
        message = (
            f"{target.name!r} holds only the probability of the logged action, which is too "
            "little for balancing, so the weights are 1 / a fitted propensity (estimated). Give "
            "the target's actions or a map of probabilities with --target instead."
        )
        notices.append(Notice("estimated_weights", message))
    if view.estimator.needs_reward_model and not view.inference.has_model:
        message = f"{view.name} needs the target's other actions; use --estimator snis."
        notices.append(Notice("undefined_estimator", message, "unreliable"))
    if target.kind == "uniform" and sums.newcomers and view.options.actions is None:
        message = (
            f"The action {sums.first_newcomer!r} first appears after the warm-up, so the uniform "
            f"target leaves it out ({sums.newcomers:,} such rows). List them all with --actions."
        )
        notices.append(Notice("new_action", message))
    if len(sums.widths) and view.inference.has_model and view.options.bandwidth is not None:
        message = "The interval does not allow for the bias of a bandwidth that was set by hand."
        notices.append(Notice("fixed_bandwidth", message, "ok"))
    return notices


def _against(baseline: str, reports: dict[str, TargetReport]) -> dict[str, TargetReport]:
    """A lift is no sounder than the baseline that it is measured against."""
    reference = reports[baseline]
    for name, report in reports.items():
        if name == baseline and report.value is not None:
            reports[name] = replace(report, lift=Interval(0.0, 0.0, 0.0))
        severity = verdict_of(n for n in reference.warnings if n not in report.warnings)
        if severity != "ok":
            message = f"The lift is against {baseline!r}, which has warnings of its own."
            notices = [*report.warnings, Notice("doubtful_baseline", message, severity)]
            reports[name] = replace(report, warnings=notices, verdict=verdict_of(notices))
    return reports


def _no_rows(options: Options) -> TargetReport:
    waiting = Notice("no_rows", "No usable row has been read yet.", "unreliable")
    estimates = {
        name: Interval() for name, e in ESTIMATORS.items() if e.suits(learned_weights=True)
    }
    return TargetReport(
        options.estimator or "snis", None, None, None, Interval(), "unreliable",
        estimates, Diagnostics(), [waiting],
    )  # fmt: skip


def _nothing_usable(validator: Validator, rows: Rows) -> str:
    if not rows.read:
        return "The log holds no rows. Check the path, or what is piped in."
    kind = max(rows.skipped, key=lambda kind: rows.skipped[kind])
    example = validator.skip_counts.places.get(kind, kind)
    return f"None of the {rows.read:,} rows can be used. Most fail as this one does: {example}."
