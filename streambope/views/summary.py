"""What a report says, in sentences. The terminal and the page share them."""

from typing import get_args

from streambope.report import Notice, Outcomes, Report, TargetReport, Verdict
from streambope.views.text import Digits, counted, defined, listed, percent
from streambope.weights import WEIGHTINGS

_GRAVITY = get_args(Verdict)


def digits_of(report: Report) -> Digits:
    targets = report.targets.values()
    return Digits.suiting([report.logged, *targets, *(target.lift for target in targets)])


def level(report: Report) -> str:
    return f"{report.confidence * 100:.10g}%"


def rivals(report: Report) -> dict[str, TargetReport]:
    """The targets that are compared with something other than themselves."""
    others = {name: target for name, target in report.targets.items() if name != report.baseline}
    return others or report.targets


def standing(report: Report, target: TargetReport) -> str:
    """`better`, `worse`, `undecided` or `unknown`: what the lift's interval lets one claim."""
    low, high = target.lift.low, target.lift.high
    if target.verdict == "unreliable" or not (defined(low) and defined(high)):
        return "unknown"
    if low <= 0 <= high:
        return "undecided"
    return "better" if (low > 0) == (report.better == "higher") else "worse"


def answer(report: Report) -> str:
    """The report in a sentence or two. It claims nothing for an unreliable target."""
    targets = rivals(report)
    if not targets or not report.rows.evaluated:
        return "No row has been evaluated yet."
    other = report.baseline or "the logged policy"
    if len(targets) == 1:
        return _one_answer(report, *next(iter(targets.items())), other)
    sentences = []
    for kind, wording in (
        ("better", "{names} would have done better than {other}."),
        ("worse", "{names} would have done worse than {other}."),
        ("undecided", "The log does not show whether {names} would have beaten {other}."),
        ("unknown", "The log cannot tell how {names} would have done."),
    ):
        if names := [name for name, target in targets.items() if standing(report, target) == kind]:
            joint = " or " if kind == "undecided" else " and "
            named = joint.join(filter(None, [", ".join(names[:-1]), names[-1]]))
            shown = named if len(names) <= 4 else listed(names, 3)
            sentences.append(wording.format(names=shown, other=other))
    return " ".join(sentences)


def _one_answer(report: Report, name: str, target: TargetReport, other: str) -> str:
    kind = standing(report, target)
    if kind == "unknown":
        return f"The log cannot tell how {name} would have done."
    digits = digits_of(report)
    base = report.targets.get(report.baseline or "", report.logged).value
    figures = (
        f"mean {report.columns.reward} {digits.number(target.value)} against {digits.number(base)}"
    )
    if kind == "undecided":
        return f"The log does not show whether {name} would have beaten {other}: {figures}."
    # A share of a base near zero, or of a huge one, says nothing.
    if base and defined(target.lift.value) and 1e-4 < abs(target.lift.value / base) < 100:
        figures += f" ({percent(target.lift.value / abs(base), signed=True)})"
    return f"{name} would have done {kind} than {other}: {figures}."


def notices(report: Report) -> list[tuple[list[str], Notice]]:
    """Each warning once, the gravest first, with the targets it is about; none for the log's."""
    about: dict[Notice, list[str]] = {notice: [] for notice in report.warnings}
    for name, target in report.targets.items():
        for notice in target.warnings:
            if notice not in report.warnings:
                about.setdefault(notice, []).append(name)
    gravest_first = sorted(about, key=lambda notice: -_GRAVITY.index(notice.severity))
    return [(about[notice], notice) for notice in gravest_first]


def facts(report: Report, most_names: int = 12) -> dict[str, str]:
    """What was read, and how."""
    rows, columns = report.rows, report.columns
    count = f"{rows.evaluated:,} evaluated of {rows.read:,} read"
    if rows.skipped:
        kinds = (f"{number:,} {kind.replace('_', ' ')}" for kind, number in rows.skipped.items())
        count += f"; skipped: {', '.join(kinds)}"
    found = {
        "Rows": count,
        **_joined(report.outcomes),
        "Action": f"{', '.join(columns.action)} ({report.action_type})",
        "Reward" if report.better == "higher" else "Cost": columns.reward,
        "Context": listed(columns.context, most_names) or "none",
        "Propensity": columns.propensity,
        "Sample weight": columns.sample_weight,
        "Weights": f"{report.weights} ({WEIGHTINGS[report.weights].label})",
    }
    assumed = next((t.assumptions for t in report.targets.values() if t.assumptions), {})
    for name, text in assumed.items():
        found.setdefault(name.removesuffix("_dr"), f"Assumes: {text}")
    if warnings := notices(report):
        codes = dict.fromkeys(notice.code for _, notice in warnings)
        found["Warnings"] = ", ".join(codes)
    return {label: text for label, text in found.items() if text}


def _joined(outcomes: Outcomes | None) -> dict[str, str]:
    if outcomes is None:
        return {}
    decisions = (
        f"{outcomes.decisions_with:,} with an outcome, {outcomes.decisions_without:,} without"
    )
    rarer = {"late": outcomes.late, "early": outcomes.early, "unreadable": outcomes.unreadable}
    return {
        "Decisions": decisions + (f", {outcomes.pending:,} pending" if outcomes.pending else ""),
        "Outcomes": f"{outcomes.matched:,} matched of {outcomes.read:,} read; "
        f"{outcomes.without_decision:,} without a decision"
        + "".join(f", {count:,} {kind}" for kind, count in rarer.items() if count),
    }


def caveat(report: Report) -> str | None:
    if report.final and all(notice.code != "partial" for notice in report.warnings):
        return None
    return f"Partial report, on the first {counted(report.rows.read, 'row')}."
