"""Drives an evaluation, and shows it as it goes."""

import sys
from contextlib import closing, redirect_stdout
from typing import Any

import typer
from rich.text import Text

from streambope import api
from streambope.cli.live import LiveView, Speedometer, progress_line
from streambope.cli.results import conclude, warning_text
from streambope.cli.running_table import RunningTable
from streambope.cli.terminal import Terminal
from streambope.core.startup import keep_arrow_from_pandas
from streambope.report import Notice, Report
from streambope.runs.progress import Progress
from streambope.views.page import made_by
from streambope.views.summary import notices

_LIVE_EVERY = "1s"


def run(
    ctx: typer.Context,
    remarks: list[Notice],
    logs: list[str],
    json: bool,
    quiet: bool,
    require_lift: float | None = None,
    **keywords: Any,
) -> None:
    keep_arrow_from_pandas()
    terminal = Terminal(quiet)
    display = _Display(terminal, json, keywords["follow"], "every" in keywords)
    if display.live:
        keywords.setdefault("every", _LIVE_EVERY)
    for notice in remarks if keywords["follow"] else ():  # the final report may be months away
        terminal.warn(warning_text([], notice))
    try:
        with (
            made_by(ctx.obj["arguments"]),
            redirect_stdout(sys.stderr),  # what a policy prints is no part of the result
            closing(api.watch(logs, stop=terminal.closed, **keywords)) as updates,
        ):
            for progress in updates:
                display.update(progress)
    finally:
        terminal.clear()
    assert progress.report is not None
    display.finish()
    partial = progress.interrupted and not keywords["follow"]
    conclude(terminal, progress.report.warned(remarks), json, require_lift, partial)


class _Display:
    def __init__(self, terminal: Terminal, json: bool, follow: bool, interim: bool) -> None:
        self._terminal, self._json, self._follow = terminal, json, follow
        shares_screen = terminal.out.file.isatty()
        has_live_view = follow and terminal.animated and not (json and shares_screen)
        self.live = LiveView(terminal.err) if has_live_view else None
        self._interim = interim and not (has_live_view and shares_screen)
        self._table = RunningTable()
        self._speed = Speedometer()
        self._warned: set[tuple[str, ...]] = set()

    def update(self, progress: Progress) -> None:
        for notice in progress.notices:
            self._terminal.warn(warning_text([], notice))
        if progress.report is not None and not progress.report.final:
            self._show_interim(progress.report)
        if self._terminal.animated:
            foot = progress_line(progress, self._speed.read(progress.rows), self._terminal.err)
            self._terminal.status([*(self.live.lines if self.live else ()), foot])

    def finish(self) -> None:
        if self._table.started:
            self._terminal.show([Text()])

    def _show_interim(self, report: Report) -> None:
        if self._interim and self._json:
            self._terminal.show_json(report.to_json())
        elif self._interim:
            self._terminal.show(self._table.lines(report))
        if self.live:
            self.live.update(report)
        elif self._follow:  # the final report may be months away
            for targets, notice in notices(report):
                if not (keys := {(notice.code, name) for name in targets or [""]}) <= self._warned:
                    self._warned |= keys
                    self._terminal.warn(warning_text(targets, notice))
