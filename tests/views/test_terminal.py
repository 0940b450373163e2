import io
import json
import re
from dataclasses import replace

import pytest
import typer
from rich.cells import cell_len
from rich.console import Console

from streambope.cli.live import History, LiveView, Speedometer, progress_line, sparkline
from streambope.cli.results import conclude, report_lines
from streambope.cli.running_table import RunningTable
from streambope.cli.terminal import Terminal
from streambope.report import FurtherOutcome, Interval, Rows
from streambope.runs.progress import Progress
from streambope.views.page import page_html
from streambope.views.summary import answer


def console(width=80):
    return Console(file=io.StringIO(), width=width, height=40)


def shown(report, width=80):
    return [line.plain for line in report_lines(report, console(width))]


def test_the_first_lines_hold_the_answer(make_report):
    top = [" ".join(line.split()) for line in shown(make_report())[:7]]
    assert top[0].startswith("new_ranker would have done better than the logged policy")
    assert top[3:] == [
        "Mean click, higher is better, with 95% intervals",
        "Policy Value Interval Lift Interval Verdict",
        "(the log) 0.412 0.410 to 0.414",
        "new_ranker 0.455 0.446 to 0.464 +0.043 +0.034 to +0.052 ok",
    ]


@pytest.mark.parametrize(
    ("lift", "better", "verdict", "claim"),
    [
        (0.04, "higher", "ok", "would have done better"),
        (0.04, "lower", "ok", "would have done worse"),
        (-0.04, "lower", "caution", "would have done better"),
        (-0.04, "higher", "ok", "would have done worse"),
        (0.005, "higher", "ok", "does not show whether"),
        (0.04, "higher", "unreliable", "cannot tell"),
    ],
)
def test_the_answer_claims_only_what_the_lift_shows(make_report, lift, better, verdict, claim):
    assert claim in answer(make_report({"a": lift}, better=better, verdict=verdict))


def test_a_baseline_is_what_the_others_are_compared_with(make_report):
    said = answer(make_report({"a": 0.02, "b": 0.1}, baseline="a"))
    assert said.startswith("b would have done better than a: mean click 0.512 against 0.432")


@pytest.mark.parametrize("width", [60, 80, 120])
@pytest.mark.parametrize(
    ("base", "margin", "value"),
    [(0.001, 0.0002, "0.00140"), (0.4, 0.01, "0.420"), (1e9, 0.03, "1,000,000,000.060")],
)
def test_every_line_fits_and_nothing_is_cut(make_report, width, base, margin, value):
    names = ["a", "target_action", "a_long_name_for_a_candidate_ranker_v2", "価格の方策"]
    report = make_report(dict.fromkeys(names, 2 * margin), base, margin, segments=["ios", "web"])
    lines = shown(report, width)
    assert max(map(cell_len, lines)) <= width
    assert {*names, value} <= {word for line in lines for word in line.split()}


def test_undefined_numbers_are_shown_as_such(undefined_report):
    [row, *_] = [line for line in shown(undefined_report) if "unreliable" in line]
    assert row.split() == ["new_ranker", "n/a", "n/a", "unreliable"]


@pytest.mark.parametrize("as_json", [False, True])
def test_names_from_a_log_stay_text(hostile_report, capsys, as_json):
    conclude(Terminal(), hostile_report, as_json, None)
    out, err = capsys.readouterr()
    assert not re.search("[\x1b\x07\x9b\u202e]", out + err)
    assert "[bold red]x[/] :smile:" in out and "[bold red]x[/] :smile:" in err
    assert not as_json or json.loads(out) == hostile_report.to_dict()


def test_warnings_go_to_stderr_unless_quiet(make_report, capsys):
    conclude(Terminal(), make_report(verdict="caution"), False, None)
    out, err = capsys.readouterr()
    assert err == "Warning: new_ranker: Only 12 rows count, given age. (few_rows)\n"
    assert "few_rows" in out and "Only 12 rows" not in out
    conclude(Terminal(quiet=True), make_report(verdict="caution"), False, None)
    assert capsys.readouterr() == (out, "")


def test_a_stopped_run_does_not_pass_the_gate(make_report, capsys):
    conclude(Terminal(), make_report(), True, 0.03)
    with pytest.raises(typer.Exit) as ended:
        conclude(Terminal(), make_report(), True, 0.03, partial=True)
    assert ended.value.exit_code == 3
    assert "stopped before the end" in capsys.readouterr().err


def test_the_running_table_has_one_header_and_steady_columns(make_report):
    table = RunningTable()
    reports = [make_report(rows=Rows(rows, rows, {})) for rows in (1000, 2_000_000)]
    header, *rows = [line.plain for report in reports for line in table.lines(report)]
    assert [row.split()[0] for row in rows] == ["1,000", "2,000,000"]
    assert {row.index("ok") for row in rows} == {header.index("verdict")}


def test_history_is_bounded_and_spans_the_whole_run():
    history = History(size=16)
    for value in range(10_000):
        history.add(value)
        assert len(history.values) <= 16
        assert (history.values[0], history.values[-1]) == (0, value)
    assert len(history.values) >= 8 and history.values == sorted(set(history.values))


def test_a_sparkline_shows_change_but_not_noise():
    assert sparkline(range(8)) == "▁▂▃▄▅▆▇█"
    assert len(set(sparkline([0.5, 0.5001, 0.4999], least_range=0.02))) <= 2
    assert sparkline([3.0, 3.0]) == "▅▅"


def test_speed_leaves_out_resumed_rows_and_falls_when_idle():
    times = iter([0, 2, 10, 20])
    speed = Speedometer(lambda: next(times))
    assert [speed.read(rows) for rows in (10**6, 10**6 + 500)] == [None, 250]
    speed.read(10**6 + 500)
    assert speed.read(10**6 + 500) == 0


def test_the_progress_line():
    finite = progress_line(Progress(50_000, done=0.5), 125_000, console()).plain
    assert finite.split() == ["━" * 12 + "─" * 12, "50%", "50,000", "rows", "125,000", "rows/s"]
    assert "2.5 MB behind" in progress_line(Progress(1, behind=2_500_000), 0, console()).plain
    assert "up to date" in progress_line(Progress(1, behind=0), 0, console()).plain


def test_the_live_view_follows_the_value(make_report):
    view = LiveView(console())
    view.update(replace(make_report(), rows=Rows(0, 0, {})))
    assert "Waiting" in view.lines[0].plain
    for step in range(8):
        view.update(make_report({"a": step / 10}, rows=Rows(step + 1, step + 1, {})))
    text = "\n".join(line.plain for line in view.lines)
    assert "▁▂▃▄▅▆▇█" in text and "1.103 to 1.121" in text


def test_a_further_outcome_has_its_own_table_and_scale(make_report):
    report, name = make_report(), "<b>revenue"
    revenue = FurtherOutcome(31.5, 30.2, 32.8, Interval(-2.5, -3.7, -1.3), Interval(34, 33.5, 34.5))
    target = replace(report.targets["new_ranker"], also={name: revenue})
    report = replace(report, targets={"new_ranker": target})
    assert [" ".join(line.split()) for line in shown(report)[8:12]] == [
        f"Mean {name}, under the same weights",
        "Policy Value Interval Lift Interval",
        "(the log) 34.0 33.5 to 34.5",
        "new_ranker 31.5 30.2 to 32.8 -2.5 -3.7 to -1.3",
    ]
    assert "Mean &lt;b&gt;revenue" in page_html(report)
