"""A report in Prometheus's text format, as node_exporter's textfile collector reads it."""

import re
import time
from collections import Counter
from collections.abc import Collection, Iterator
from math import isfinite
from typing import get_args

from streambope.core.atomic import Path, replace_file
from streambope.errors import InputError
from streambope.report import Interval, Report, Segment, TargetReport, Verdict

_HELP = {
    "rows_read_total": "Rows read from the log.",
    "rows_evaluated_total": "Rows that the estimates rest on.",
    "rows_skipped_total": "Rows left out, by reason.",
    "behind_bytes": "Bytes of the followed log that are still to be read.",
    "report_timestamp_seconds": "When this file was written.",
    "confidence": "The level of every interval.",
    "higher_is_better": "1 for rewards, 0 for costs.",
    "logged_value": "The log's own mean outcome.",
    "value": "The target's estimated mean outcome.",
    "lift": "The target's value minus that of the log, or of the baseline.",
    "recent_value": "The target's value with old rows forgotten.",
    "segment_value": "The target's value within one segment.",
    "estimate": "The target's value by each estimator.",
    "verdict": "1 for the target's verdict, 0 for the others.",
    "effective_rows": "How many equally weighted rows would be as informative.",
    "match_rate": "The share of rows on which the log took the target's action.",
    "mean_weight": "The mean importance weight.",
    "max_weight": "The largest importance weight.",
    "warnings": "Warnings in the report, by code.",
}
_BOUNDS = {"low": "The lower end of", "high": "The upper end of"}
_UNWRITABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_Sample = tuple[str, dict[str, str], float | None]


def write_metrics(report: Report, path: Path, behind: int | None = None) -> None:
    """Replaces the file atomically, so that a scrape never sees half of it."""
    try:
        replace_file(path, [metrics_text(report, behind).encode(errors="replace")])
    except OSError as problem:
        raise InputError(f"{path} cannot be written: {problem.strerror or problem}.") from problem


def metrics_text(report: Report, behind: int | None = None) -> str:
    """An undefined number is left out."""
    families: dict[str, list[str]] = {}
    for name, labels, value in _samples(report, behind):
        if value is not None and isfinite(value):
            pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
            number = int(value) if isinstance(value, int) else float(value)
            series = f"{name}{{{pairs}}}" if pairs else name
            families.setdefault(name, _heading(name)).append(f"streambope_{series} {number}")
    return "".join(line + "\n" for lines in families.values() for line in lines)


def _samples(report: Report, behind: int | None) -> Iterator[_Sample]:
    yield "rows_read_total", {}, report.rows.read
    yield "rows_evaluated_total", {}, report.rows.evaluated
    for reason, rows in report.rows.skipped.items():
        yield "rows_skipped_total", {"reason": reason}, rows
    yield "behind_bytes", {}, behind
    yield "report_timestamp_seconds", {}, round(time.time(), 3)
    yield "confidence", {}, report.confidence
    yield "higher_is_better", {}, report.better == "higher"
    yield from _interval("logged_value", {}, report.logged)
    for code, count in Counter(notice.code for notice in report.warnings).items():
        yield "warnings", {"code": code}, count
    for label, target in zip(_labels(report.targets), report.targets.values(), strict=True):
        yield from _target_samples({"target": label}, target)


def _target_samples(labels: dict[str, str], target: TargetReport) -> Iterator[_Sample]:
    yield from _interval("value", labels, target)
    yield from _interval("lift", labels, target.lift)
    yield from _interval("recent_value", labels, target.recent or Interval())
    segments = target.segments or {}
    for label, segment in zip(_labels(segments), segments.values(), strict=True):
        yield from _interval("segment_value", labels | {"segment": label}, segment)
    for name, estimate in target.estimates.items():
        yield "estimate", labels | {"estimator": name}, estimate.value
    for verdict in get_args(Verdict):
        yield "verdict", labels | {"verdict": verdict}, verdict == target.verdict
    for name in ("effective_rows", "match_rate", "mean_weight", "max_weight"):
        yield name, labels, getattr(target.diagnostics, name)
    for code, count in Counter(notice.code for notice in target.warnings).items():
        yield "warnings", labels | {"code": code}, count


def _interval(
    name: str, labels: dict[str, str], interval: Interval | TargetReport | Segment
) -> Iterator[_Sample]:
    yield name, labels, interval.value
    yield f"{name}_low", labels, interval.low
    yield f"{name}_high", labels, interval.high


def _heading(name: str) -> list[str]:
    stem, _, end = name.rpartition("_")
    text = _HELP.get(name) or f"{_BOUNDS[end]} the interval of streambope_{stem}."
    kind = "counter" if end == "total" else "gauge"
    return [f"# HELP streambope_{name} {text}", f"# TYPE streambope_{name} {kind}"]


def _labels(names: Collection[str]) -> Iterator[str]:
    r"""A distinct label for each name: the name itself, with any control character spelled out.

    >>> print(*_labels(["a\x1b", r"a\x1b"]))
    a\x1b' a\x1b
    """
    taken = set(names)
    for name in names:
        label = _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], name)
        while label != name and label in taken:
            label += "'"
        taken.add(label)
        yield label


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
