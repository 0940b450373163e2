"""Reports from saved states, alone or added up."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from streambope.core.atomic import Path
from streambope.errors import StateError, UsageError
from streambope.evaluator import Evaluator
from streambope.formats.follow.ledger import Ledger, entry_of, records_of, with_gaps
from streambope.prepare.outcomes.counts import OUTCOMES, OutcomeCounts
from streambope.report import Notice, Report
from streambope.runs.caveats import GAP_ENTRIES, ORIGINS, RUN, with_caveats
from streambope.runs.feeds.whole import JOINED
from streambope.runs.feeds.windowed import WINDOW
from streambope.runs.outputs import Outputs
from streambope.runs.restoring import restored
from streambope.state.file import checksum_of, locked, read_state, write_state
from streambope.views.destinations import check_destinations


def merge_states(
    paths: Sequence[Path],
    out: Path | None,
    outputs: Outputs,
    estimator: str | None,
    confidence: float | None,
) -> Report:
    if not paths:
        raise UsageError("Name at least one state.")
    _check_destinations(paths, out, outputs)
    with nullcontext() if out is None else locked(out):
        total = _Sum(paths[0], estimator=estimator, confidence=confidence)
        for path in paths[1:]:
            total.add(path)
        evaluator = total.evaluator
        run = evaluator.ledger.get(RUN, {})
        running, anytime = run.get("running", False), any(run.values())
        report = evaluator.report(final=not anytime, anytime=anytime)
        if out is not None:
            write_state(out, evaluator.snapshot())
    report = with_caveats(replace(report, final=not running), evaluator.ledger, total.remarks())
    outputs.write_metrics(report)
    outputs.write_page(report)
    return report


class _Sum:
    """States are loaded one at a time, so any number of them fits in memory."""

    def __init__(self, path: Path, **options: Any) -> None:
        self.evaluator = _load(path, **options)
        self.files = Ledger(self.evaluator.ledger)
        self.first = path
        self.count = 1
        # Which state brought each record and origin.
        self.sources = dict.fromkeys([*self.files.records, *_origins(self.evaluator)], path)

    def add(self, path: Path) -> None:
        other = _load(path)
        records = records_of(other.ledger)
        for record in records:
            if same := self.files.same_log(record):
                raise StateError(
                    f"{self.sources[same.key]} and {path} both cover the first "
                    f"{min(same.line, record.line):,} {'rows' if record.columnar else 'lines'} of "
                    f"{record.name}, so those would count twice. Merge states of different rows."
                )
        for origin in _origins(other):
            if origin in self.sources:
                raise StateError(
                    f"{self.sources[origin]} and {path} cover the same rows: one is a copy of the "
                    "other, or was made from it. Leave out the older one."
                )
        try:
            self.evaluator.absorb(other)
        except StateError as problem:
            raise StateError(f"{path} does not merge with {self.first}. {problem}") from problem
        ledger = self.evaluator.ledger
        for record in records:
            while record.key in ledger:  # another log that began alike at the same path
                record = replace(record, key=record.key + "+")
            self.files.put(record)
            ledger |= entry_of(record)
            self.sources[record.key] = path
        self.sources |= dict.fromkeys(_origins(other), path)
        self.count += 1
        _add_remarks(ledger, other.ledger)

    def remarks(self) -> list[Notice]:
        if self.count == 1 or not (_origins(self.evaluator) or self.evaluator.options.distinct):
            return []
        message = (
            "Some rows came from a pipe, from memory or from a join, so it could not be checked "
            "that no two states hold the same ones."
        )
        if self.evaluator.options.distinct:
            message = "--distinct held within each state; an id that is in two is counted twice."
        return [Notice("unchecked_overlap", message, severity="ok")]


def _load(path: Path, **options: Any) -> Evaluator:
    evaluator = restored(path, **options)
    if RUN not in evaluator.ledger and evaluator.rows_read:  # saved by `Evaluator.save`
        evaluator.ledger.setdefault(ORIGINS, [checksum_of(path)])
    return evaluator


def _origins(evaluator: Evaluator) -> list[str]:
    return list(evaluator.ledger.get(ORIGINS, ()))


def _add_remarks(ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    for entry in GAP_ENTRIES.keys() & theirs.keys():
        ours[entry] = with_gaps(ours.get(entry), theirs[entry]["count"], theirs[entry]["latest"])
    if OUTCOMES in theirs:
        ours.setdefault(OUTCOMES, OutcomeCounts()).merge(theirs[OUTCOMES])
    for entry in (JOINED, WINDOW):  # no run can go on from two joins at once
        ours.pop(entry, None)
    if ORIGINS in theirs:
        ours[ORIGINS] = [*ours.get(ORIGINS, ()), *theirs[ORIGINS]]
    flags = [*ours.get(RUN, {}).items(), *theirs.get(RUN, {}).items()]
    ours[RUN] = {name: True for name, is_set in flags if is_set}


def _check_destinations(paths: Sequence[Path], out: Path | None, outputs: Outputs) -> None:
    outputs.check([], [*paths, out])
    check_destinations({"--out": out})
    if out is not None and os.path.isfile(out) and os.path.getsize(out):
        read_state(out)  # a log, or a damaged state, is not to be overwritten
