"""A report as tables of text. The terminal and the page lay them out."""

from collections.abc import Callable
from dataclasses import dataclass

from streambope.estimators import ESTIMATORS, SLATE_ESTIMATORS
from streambope.report import Diagnostics, FurtherOutcome, Report, Segment, Slot, TargetReport
from streambope.views.summary import digits_of, level
from streambope.views.text import UNDEFINED, Digits, Estimate, defined, percent, rough

THE_LOG = "(the log)"
_DIAGNOSTICS: dict[str, Callable[[Diagnostics], str]] = {
    "rows that match the target": lambda d: percent(d.match_rate),
    "effective rows": lambda d: rough(d.effective_rows),
    "mean weight": lambda d: Digits(3).number(d.mean_weight),
    "largest weight": lambda d: rough(d.max_weight),
    "imbalance before weighting": lambda d: Digits(3).number(d.imbalance_before),
    "imbalance after weighting": lambda d: Digits(3).number(d.imbalance_after),
    "rows without support": lambda d: percent(d.unsupported_share),
    "interval from sampling": lambda d: _half_width(d.sampling_error),
    "interval from the models": lambda d: _half_width(d.model_allowance),
    "more rows would narrow it": lambda d: {True: "yes", False: "no", None: UNDEFINED}[
        d.more_rows_help
    ],
    "bandwidth": lambda d: rough(d.bandwidth),
    "hidden cause to erase the lift": lambda d: percent(d.sensitivity),
}


@dataclass(frozen=True)
class Table:
    """The first column names the row. A column headed "Verdict" holds verdicts."""

    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[str, ...] = ("Verdict",)  # the headers of columns that hold no numbers


def headline(report: Report) -> Table:
    digits = digits_of(report)
    rows = [[THE_LOG, *_cells(digits, report.logged), "", "", ""]]
    for name, target in report.targets.items():
        lift = ["", "baseline"] if name == report.baseline else _cells(digits, target.lift, True)
        rows.append([name, *_cells(digits, target), *lift, target.verdict])
    anytime = "anytime " if report.interval == "anytime" else ""
    title = (
        f"Mean {report.columns.reward}, {report.better} is better, "
        f"with {level(report)} {anytime}intervals"
    )
    if report.baseline is not None:
        title += f"; lifts are against {report.baseline}"
    return Table(title, ["Policy", "Value", "Interval", "Lift", "Interval", "Verdict"], rows)


def further_outcomes(report: Report) -> list[Table]:
    """A table for each column of --also."""
    by_column: dict[str, dict[str, FurtherOutcome]] = {}
    for name, target in report.targets.items():
        for column, outcome in (target.also or {}).items():
            by_column.setdefault(column, {})[name] = outcome
    return [_outcome_table(report, column, found) for column, found in by_column.items()]


def recent(report: Report) -> list[Table]:
    found = {name: t.recent for name, t in report.targets.items() if t.recent is not None}
    digits = Digits.suiting(found.values())
    rows = [[name, *_cells(digits, estimate)] for name, estimate in found.items()]
    return [Table("Recent rows", ["Target", "Value", "Interval"], rows)] if rows else []


def support(report: Report) -> list[Table]:
    digits = digits_of(report)
    rows = [
        [name, *_cells(digits, target.supported), digits.span(target.bounds)]
        for name, target in report.targets.items()
        if target.supported is not None and target.bounds is not None
    ]
    title = "Where the logger sometimes takes the target's action"
    header = ["Target", "Value there", "Interval", "Bounds on the whole"]
    return [Table(title, header, rows)] if rows else []


def estimators(report: Report) -> Table:
    digits, targets = digits_of(report), report.targets
    names = list(dict.fromkeys(name for t in targets.values() for name in t.estimates))

    def value(target: TargetReport, name: str) -> str:
        estimate = target.estimates.get(name)
        mark = "*" if name == target.estimator and defined(target.value) else " "
        return digits.number(estimate.value if estimate else None) + mark

    title = "Estimators (* is the value above)"
    if len(targets) != 1:
        rows = [[name, *(value(target, name) for target in targets.values())] for name in names]
        return Table(title, ["", *(f"{name} " for name in targets)], rows, ())
    [target] = targets.values()
    rows = [
        [name, value(target, name), digits.span(estimate), _label(name)]
        for name, estimate in target.estimates.items()
    ]
    return Table(title, ["Estimator", "Value ", "Interval", "Method"], rows, ("Method",))


def slots(report: Report) -> list[Table]:
    return [
        _slot_table(name, target.slots) for name, target in report.targets.items() if target.slots
    ]


def diagnostics(report: Report) -> Table:
    rows = [
        [label, *(show(target.diagnostics) for target in report.targets.values())]
        for label, show in _DIAGNOSTICS.items()
    ]
    known = [row for row in rows if set(row[1:]) != {UNDEFINED}]
    return Table("Diagnostics", ["", *report.targets], known, ())


def segments(report: Report) -> list[Table]:
    return [
        _segment_table(f"{name} by {report.by}", target.segments)
        for name, target in report.targets.items()
        if target.segments
    ]


def details(report: Report) -> list[Table]:
    """Everything below the headline."""
    tables = [*further_outcomes(report), *recent(report), *support(report), *slots(report)]
    tables += [estimators(report), diagnostics(report), *segments(report)]
    return [table for table in tables if table.rows]


def _outcome_table(report: Report, column: str, found: dict[str, FurtherOutcome]) -> Table:
    logged = next(iter(found.values())).logged
    digits = Digits.suiting([logged, *found.values(), *(one.lift for one in found.values())])
    rows = [[THE_LOG, *_cells(digits, logged), "", ""]]
    for name, outcome in found.items():
        lift = ["", "baseline"] if name == report.baseline else _cells(digits, outcome.lift, True)
        rows.append([name, *_cells(digits, outcome), *lift])
    header = ["Policy", "Value", "Interval", "Lift", "Interval"]
    return Table(f"Mean {column}, under the same weights", header, rows)


def _label(name: str) -> str:
    return SLATE_ESTIMATORS[name].label if name in SLATE_ESTIMATORS else ESTIMATORS[name].label


def _slot_table(name: str, parts: list[Slot]) -> Table:
    digits = Digits.suiting(parts)
    rows = [
        [
            str(part.slot),
            f"{part.rows:,}",
            digits.number(part.logged.value),
            *_cells(digits, part),
            rough(part.effective_rows),
        ]
        for part in parts
    ]
    header = ["Slot", "Rows", "Log", "Value", "Interval", "Effective rows"]
    return Table(f"{name} by slot", header, rows, ())


def _half_width(width: float | None) -> str:
    return f"+/-{rough(width)}" if defined(width) else UNDEFINED


def _segment_table(title: str, parts: dict[str, Segment]) -> Table:
    digits = Digits.suiting(parts.values())
    rows = [
        [
            name,
            f"{part.rows:,}",
            digits.number(part.logged.value),
            digits.number(part.value),
            *_cells(digits, part.lift, signed=True),
            part.verdict,
        ]
        for name, part in parts.items()
    ]
    return Table(title, ["Segment", "Rows", "Log", "Value", "Lift", "Interval", "Verdict"], rows)


def _cells(digits: Digits, estimate: Estimate, signed: bool = False) -> list[str]:
    span = digits.span(estimate, signed) if defined(estimate.value) else ""
    return [digits.number(estimate.value, signed), span]
