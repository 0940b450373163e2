"""A report as HTML: a page that needs no network, and a fragment for notebooks."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from pathlib import Path as FilePath

from streambope.core.atomic import Path, replace_file
from streambope.core.extras import require
from streambope.core.version import VERSION
from streambope.errors import InputError
from streambope.report import Report
from streambope.views import summary, tables
from streambope.views.text import listed, plain

_MOST_TARGETS_CHARTED = 8
_MEANINGS = {
    "ok": "No check found a reason to doubt this.",
    "caution": "Read the warnings before acting on this.",
    "unreliable": "Do not act on this number; the warnings say why.",
}
_ASSUMPTION = (
    "These are estimates from a log, not the results of an experiment. Unless the log holds "
    "propensities, they assume that the context holds everything that drove the logged decisions."
)
_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*:[^@\s]*@")
_QUERY = re.compile(r"(://[^?\s]*\?)\S*=\S*")
_command: ContextVar[str | None] = ContextVar("command", default=None)


def require_plot() -> None:
    require("plot")


@contextmanager
def made_by(arguments: Sequence[str]) -> Iterator[None]:
    """Pages written inside show this command line, less any credentials in its URIs."""
    public = (_QUERY.sub(r"\1...", _CREDENTIALS.sub("...@", word)) for word in arguments)
    token = _command.set(shlex.join(["streambope", *public]))
    try:
        yield
    finally:
        _command.reset(token)


def write_page(report: Report, path: Path) -> None:
    page = page_html(report).encode()
    try:
        replace_file(path, [page])
    except OSError as problem:
        raise InputError(f"{path} cannot be written: {problem.strerror}.") from problem


def page_html(report: Report) -> str:
    require_plot()
    from streambope.views import charts

    def figures(drawn: Iterable[charts.Chart]) -> str:
        return "".join(
            f"<figure><figcaption><b>{_text(chart.title)}</b><span>{_text(chart.help)}</span>"
            f"</figcaption>{chart.svg}</figure>"
            for chart in drawn
        )

    sections = [
        f"<p><small>Off-policy evaluation</small></p><h1>{_text(summary.answer(report))}</h1>",
        _verdict_line(report),
        "<h2>Targets against the log</h2>",
        _box("beside", _table(tables.headline(report)) + figures(charts.overview(report))),
        *map(_table, tables.further_outcomes(report)),
        *map(_table, [*tables.recent(report), *tables.support(report)]),
        _section("Warnings", _warnings(report)),
    ]
    for number, name in enumerate(list(report.targets)[:_MOST_TARGETS_CHARTED]):
        drawn = figures(charts.of_target(report, name, f"target{number}"))
        sections.append(_section(f"A closer look at {name}", _box("charts", drawn)))
    if len(report.targets) > _MOST_TARGETS_CHARTED:
        sections.append(f"<p>Only the first {_MOST_TARGETS_CHARTED} targets are charted.</p>")
    checks = "".join(map(_table, [tables.estimators(report), tables.diagnostics(report)]))
    command = _command.get()
    sections += [
        _section("Slots", "".join(map(_table, tables.slots(report)))),
        _section("Segments", "".join(map(_table, tables.segments(report)))),
        _section("Estimators and diagnostics", _box("beside", checks)),
        _section("How this was made", _facts(report)),
        f"<pre>{_text(command)}</pre>" if command else "",
        f"<p><small>{_ASSUMPTION} Made by streambope {VERSION}.</small></p>",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>Off-policy evaluation of {_text(listed(list(report.targets), 3))}</title>"
        "<style>body { max-width: 60em; margin: 0 auto; padding: 1em; color: #1c2430; "
        f"background: #fff; }}\n{_style()}</style></head>\n"
        '<body><main class="streambope">' + "\n".join(sections) + "</main></body></html>\n"
    )


def notebook_html(report: Report) -> str:
    details = "".join(map(_table, tables.details(report))) + _facts(report)
    # The last two classes keep MathJax from reading dollar signs in names as mathematics.
    return (
        f'<style>{_style()}</style><div class="streambope tex2jax_ignore mathjax_ignore">'
        f"<p><b>{_text(summary.answer(report))}</b> {_text(summary.caveat(report) or '')}</p>"
        f"{_table(tables.headline(report))}{_warnings(report)}"
        f"<details><summary>Details</summary>{details}</details></div>"
    )


def _style() -> str:
    return FilePath(__file__).with_name("page.css").read_text(encoding="utf-8")


def _text(text: str) -> str:
    return escape(plain(text))


def _section(title: str, body: str) -> str:
    return body and f"<h2>{_text(title)}</h2>{body}"


def _box(layout: str, body: str) -> str:
    return body and f'<div class="{layout}">{body}</div>'


def _badge(verdict: str) -> str:
    return verdict and f'<span class="verdict {_text(verdict)}">{_text(verdict)}</span>'


def _verdict_line(report: Report) -> str:
    by_verdict = {
        verdict: names
        for verdict in _MEANINGS
        if (names := [name for name, t in report.targets.items() if t.verdict == verdict])
    }
    lines = [
        f"Verdict{f' on {_text(listed(names, 4))}' if len(by_verdict) > 1 else ''}: "
        f"{_badge(verdict)} {_MEANINGS[verdict]}"
        for verdict, names in by_verdict.items()
    ]
    return "".join(f"<p>{line}</p>" for line in [*lines, summary.caveat(report)] if line)


def _table(table: tables.Table) -> str:
    """An interval goes under its value, which keeps the table narrow enough for a phone."""

    def row(cells: list[str], tag: str) -> str:
        shown: list[tuple[bool, str]] = []
        for heading, cell in zip(table.header, cells, strict=True):
            if heading == "Interval" and table.header[0]:
                words, above = shown.pop()
                below = f"<small>{_text(cell)}</small>" if tag == "td" else ""
                shown.append((words, above + below))
            else:
                is_verdict = heading == "Verdict" and heading in table.words and tag == "td"
                words = not shown or heading in table.words
                shown.append((words, _badge(cell) if is_verdict else _text(cell)))
        marked = ((' class="words"' if words else "", html) for words, html in shown)
        return "<tr>" + "".join(f"<{tag}{mark}>{html}</{tag}>" for mark, html in marked) + "</tr>"

    if not table.rows:
        return ""
    return (
        f'<div class="scroll"><table><caption>{_text(table.title)}</caption>'
        f"<thead>{row(table.header, 'th')}</thead>"
        f"<tbody>{''.join(row(cells, 'td') for cells in table.rows)}</tbody></table></div>"
    )


def _warnings(report: Report) -> str:
    items = "".join(
        f"<li>{_badge('' if notice.severity == 'ok' else notice.severity)} "
        f"{f'<b>{_text(listed(targets, 4))}:</b> ' if targets else ''}{_text(notice.message)} "
        f"<small>({_text(notice.code)})</small></li>"
        for targets, notice in summary.notices(report)
    )
    return items and f'<ul class="warnings">{items}</ul>'


def _facts(report: Report) -> str:
    facts = summary.facts(report, most_names=60).items()
    return f"<dl>{''.join(f'<dt>{label}</dt><dd>{_text(fact)}</dd>' for label, fact in facts)}</dl>"
