"""The end of every command that makes a report: the report, its warnings and the exit code."""

import typer
from rich.console import Console
from rich.text import Text

from streambope.cli.layout import table_lines
from streambope.cli.terminal import Terminal, wrapped
from streambope.report import Notice, Report
from streambope.views import summary, tables
from streambope.views.text import listed, plain

LIFT_NOT_MET = 3


def conclude(
    terminal: Terminal, report: Report, json: bool, lift: float | None, partial: bool = False
) -> None:
    if json:
        terminal.show_json(report.to_json())
    else:
        terminal.show(report_lines(report, terminal.out))
    for targets, notice in summary.notices(report):
        terminal.warn(warning_text(targets, notice))
    if lift is not None and (reason := _shortfall(report, lift, partial)):
        terminal.error(f"--require-lift {lift:g} is not met: {reason}.")
        raise typer.Exit(LIFT_NOT_MET)


def report_lines(report: Report, console: Console) -> list[Text]:
    lines = []
    if caveat := summary.caveat(report):
        lines += wrapped(Text(caveat, "yellow"), console)
    lines += wrapped(Text(plain(summary.answer(report)), "bold"), console)
    for table in [tables.headline(report), *tables.details(report)]:
        lines += [Text(), *table_lines(table, console.width)]
    facts = summary.facts(report)
    indent = max(map(len, facts)) + 2
    lines.append(Text())
    for label, fact in facts.items():
        first, *rest = wrapped(Text(plain(fact)), console, indent)
        lines += [Text.assemble((label.ljust(indent), "dim"), first), *rest]
    return lines


def warning_text(targets: list[str], notice: Notice) -> str:
    about = f"{listed(targets, 4)}: " if targets else ""
    return f"{about}{notice.message} ({notice.code})"


def _shortfall(report: Report, lift: float, partial: bool) -> str | None:
    if partial:
        return "the run was stopped before the end of the log"
    if not report.targets:
        return "no row has been evaluated"
    digits = summary.digits_of(report)
    reasons = [
        f"{name} is unreliable"
        if (target := report.targets[name]).verdict == "unreliable"
        else f"the lift of {name} is {digits.span(target.lift, signed=True)}"
        for name in report.short_of_lift(lift)
    ]
    return f"{'; '.join(reasons)} ({report.better} is better)" if reasons else None
