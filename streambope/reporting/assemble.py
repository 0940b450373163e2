"""Puts the report together."""

from dataclasses import replace

from streambope.accumulate.slates import SlateSums
from streambope.accumulate.sums import Sums
from streambope.accumulate.terms import Term
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.estimators import ESTIMATORS, SLATE_ESTIMATORS
from streambope.estimators.base import LOG_MEAN
from streambope.estimators.intervals import CriticalValue
from streambope.report import Columns, Diagnostics, Interval, Notice, Report, Rows, TargetReport
from streambope.reporting.log_warnings import log_notices
from streambope.reporting.model_warnings import model_notices
from streambope.reporting.reading_warnings import reading_notices
from streambope.reporting.segments import segments_of
from streambope.reporting.slate_warnings import slate_notices
from streambope.reporting.slates import SlateEstimates, headline_name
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
        targets={target.name: _no_rows(options, validator) for target in targets},
        warnings=list(reading_notices(validator, rows)),
        baseline=options.baseline,
        by=options.by,
    )
    if sums is None or not sums.rows:
        if final:
            raise InputError(_nothing_usable(validator, rows))
        return report
    if not isinstance(sums, SlateSums):
        _check_estimator(options.estimator or "snis", learned)

    views = _views(sums, options, targets, CriticalValue(options.confidence, anytime))
    if isinstance(sums, SlateSums):
        report = replace(report, weights=views[0].sums.metadata.weights)
        trusts_models = views[0].inference.learned
    else:
        trusts_models = learned or ESTIMATORS[options.estimator or "snis"].needs_reward_model
    notices = [*report.warnings, *log_notices(sums, validator, trusts_models)]
    shared = [notice for notice in notices if notice.severity != "ok"]
    reports = {
        target.name: _target_report(view, target, validator, shared)
        for target, view in zip(targets, views, strict=True)
    }
    if options.baseline is not None:
        reports = _against(options.baseline, reports)
    logged = views[0].inference.interval(LOG_MEAN)
    return replace(report, logged=logged, targets=reports, warnings=notices)


def _check_estimator(name: str, learned: bool) -> None:
    if name in SLATE_ESTIMATORS:
        raise InputError(f"--estimator {name} is for slates; add --slate, or choose another.")
    if ESTIMATORS[name].needs_propensities and learned:
        raise InputError(
            f"--estimator {name} needs logged propensities; name their column with "
            "--propensity, or choose another estimator."
        )


def _views(
    sums: Sums, options: Options, targets: list[Target], level: CriticalValue
) -> list[TargetEstimates]:
    def view(index: int, baseline: TargetEstimates | None) -> TargetEstimates:
        has_model = targets[index].kind != "probability"
        if isinstance(sums, SlateSums):
            name = headline_name(sums, options, has_model)
            return SlateEstimates(sums, name, index, has_model, level, options, baseline)
        return TargetEstimates(sums, index, has_model, level, options, baseline)

    names = [target.name for target in targets]
    baseline = None if options.baseline is None else view(names.index(options.baseline), None)
    return [view(index, baseline) for index in range(len(targets))]


def _target_report(
    view: TargetEstimates, target: Target, validator: Validator, shared: list[Notice]
) -> TargetReport:
    own, sums, action = view.own, view.sums, ",".join(validator.roles.action)
    slate = view if isinstance(view, SlateEstimates) else None
    value, lift = view.value(own.moments), view.lift(own.moments)
    diagnostics, matched = view.diagnostics(lift), bool(own.moments.first[Term.WEIGHT] > 0)
    findings = Findings(
        sums, own, view.inference, diagnostics, view.name, view.estimates, action, matched
    )
    notices = [
        *findings.notices(),
        *(model_notices(view, diagnostics) if matched else ()),
        *_by_kind(view, target),
        *(slate_notices(slate, target, validator.slate) if slate and validator.slate else ()),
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
        slots=slate.slots() if slate else None,
        assumptions=slate.assumptions if slate else None,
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
        plain = view.terms if isinstance(view, SlateEstimates) else "snis"
        message = f"{view.name} needs the target's other actions; use --estimator {plain}."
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


def _no_rows(options: Options, validator: Validator) -> TargetReport:
    waiting = Notice("no_rows", "No usable row has been read yet.", "unreliable")
    estimates = {
        name: Interval() for name, e in ESTIMATORS.items() if e.suits(learned_weights=True)
    }
    usual = "snis"
    if validator.slate is not None:
        usual, estimates = "item_position_dr", dict.fromkeys(SLATE_ESTIMATORS, Interval())
    return TargetReport(
        options.estimator or usual, None, None, None, Interval(), "unreliable",
        estimates, Diagnostics(), [waiting],
    )  # fmt: skip


def _nothing_usable(validator: Validator, rows: Rows) -> str:
    if not rows.read:
        return "The log holds no rows. Check the path, or what is piped in."
    kind = max(rows.skipped, key=lambda kind: rows.skipped[kind])
    example = validator.skip_counts.places.get(kind, kind)
    return f"None of the {rows.read:,} rows can be used. Most fail as this one does: {example}."
