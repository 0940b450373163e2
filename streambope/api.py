"""Evaluate logs from Python. Keywords are the names of the command line's options."""

import os
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import nullcontext
from dataclasses import replace
from datetime import timedelta
from threading import Event
from typing import Any, Unpack

from streambope.core.atomic import Path
from streambope.core.keywords import EvaluatorKeywords, RunKeywords
from streambope.core.options import with_paired_keys
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.table import read_table
from streambope.report import Report
from streambope.runs.outputs import Outputs
from streambope.runs.plan import Every, Logs, Plan
from streambope.runs.progress import Progress
from streambope.runs.stopping import Stop, stopping_on_signals

__all__ = ["Progress", "evaluate", "merge", "read_table", "sample", "saved_report", "watch"]


def evaluate(logs: Any, **keywords: Unpack[RunKeywords]) -> Report:
    """The report on a log.

    `logs` is a path, folder, glob or "-" (stdin), or a list of those; or a pandas, polars or DuckDB
    frame, Arrow data, or an iterable of frames or dicts. The keywords are those of `watch`.
    """
    keywords.setdefault("signals", bool(keywords.get("follow")))
    reports = (progress.report for progress in watch(logs, **keywords))
    return deque(filter(None, reports), maxlen=1)[0]


def watch(
    logs: Any,
    *,
    outcomes: Any = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    every: int | str | timedelta | None = None,
    follow: bool = False,
    state: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    html: Path | None = None,
    metrics: Path | None = None,
    weights_out: Path | None = None,
    stop: Event | None = None,
    signals: bool = True,
    **options: Unpack[EvaluatorKeywords],
) -> Generator[Progress, None, None]:
    """Evaluates a log, and yields its progress a few times a second.

    `outcomes` is a second log, which holds the rewards. `every` asks for interim reports: a number
    of rows, or a time such as "10s". The last item holds the final report. Setting `stop` saves the
    state and ends the run with a report; so do SIGINT and SIGTERM, unless `signals` is false. The
    other keywords are those of `Evaluator`.
    """
    if outcomes is not None:
        options["combine"] = options.get("combine") or "sum"
    is_joined = outcomes is not None or options.get("target_file") is not None
    plan = Plan(
        logs=Logs.of(logs),
        outcomes=None if outcomes is None else Logs.of(outcomes),
        reading=ReadOptions(format, encoding, delimiter, decimal),
        options=with_paired_keys(options) if is_joined else dict(options),
        every=Every.of(every),
        follow=follow,
        state=state,
        jobs=jobs,
        scheduler=scheduler,
        outputs=Outputs(html, metrics, weights_out),
    )
    return _run(plan, Stop(stop), signals)


def _run(plan: Plan, stop: Event, signals: bool) -> Generator[Progress, None, None]:
    with stopping_on_signals(stop) if signals else nullcontext():
        from streambope.runs.running import run  # slow to import, so signals are handled first

        last = yield from run(plan, stop)
    yield last


def merge(
    states: Path | Iterable[Path],
    *,
    out: Path | None = None,
    html: Path | None = None,
    metrics: Path | None = None,
    estimator: str | None = None,
    confidence: float | None = None,
) -> Report:
    """One report from states that hold different rows. `out` saves the merged state."""
    from streambope.runs.merging import merge_states

    paths = [states] if isinstance(states, str | os.PathLike) else list(states)
    return merge_states(paths, out, Outputs(html, metrics), estimator, confidence)


def saved_report(
    state: Path,
    *,
    html: Path | None = None,
    metrics: Path | None = None,
    estimator: str | None = None,
    confidence: float | None = None,
) -> Report:
    """The report of a saved state. It reads no log, and works while a run is saving to it."""
    return merge(state, html=html, metrics=metrics, estimator=estimator, confidence=confidence)


def sample(
    logs: Any,
    rows: int = 1000,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> list[Batch]:
    """A log's first rows, in batches, which may differ in their columns."""
    batches = []
    for batch in Logs.of(logs).batches(ReadOptions(format, encoding, delimiter, decimal)):
        batches.append(replace(batch, rows=batch.rows[:rows], lines=batch.lines[:rows]))
        rows -= len(batch.rows)
        if rows <= 0:
            break
    return batches
