import json
import os
import signal
import sqlite3
from threading import Event

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope import InputError, UsageError, evaluate, watch
from streambope.api import read_table, sample, saved_report
from streambope.formats.io import lines as line_reader
from streambope.runs.plan import Every


def values(report):
    return {name: e.value for name, e in report.targets["target_action"].estimates.items()}


def codes(report):
    return [notice.code for notice in report.warnings]


def test_every_kind_of_source_gives_the_same_report(log, events, ips):
    rows = list(map(json.loads, events[:300]))
    for part in (0, 1):
        log.with_name(f"{part}.jsonl").write_bytes(b"".join(events[150 * part :][:150]))
    expected = evaluate(log.parent)
    assert values(expected)["ips"] == ips(events[:300])
    assert (expected.final, expected.interval) == (True, "fixed")
    for source in (f"{log.parent}/*.jsonl", log.parent.glob("*"), rows, pa.Table.from_pylist(rows)):
        assert evaluate(source).to_dict() == expected.to_dict()


def test_rows_are_drawn_in_the_callers_thread():
    cursor = sqlite3.connect(":memory:").execute("select 'a', 1 union all select 'b', 0")
    rows = ({"action": action, "reward": reward} for action, reward in cursor)
    assert evaluate(rows, always="a").rows.read == 2


def test_reports_come_at_exact_row_counts_and_change_nothing(log, events):
    log.write_bytes(b"".join([*events[:99], b"oops\n", b"oops\n", *events[99:250]]))
    *interim, last = (p.report for p in watch(log, every=100) if p.report)
    assert [(r.rows.read, r.rows.evaluated) for r in interim] == [(100, 99), (200, 198)]
    assert {(r.final, r.interval) for r in interim} == {(False, "anytime")}
    assert last.to_dict() == evaluate(log).to_dict()


@pytest.mark.parametrize("every", ["0", "-5", "1.5", "10 parsecs", "", "nan", "0s", True])
def test_a_bad_period_is_refused(every):
    with pytest.raises(UsageError, match="--every takes"):
        Every.of(every)


def test_a_silent_pipe_still_gets_its_reports(tmp_path, events):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer, stop, seen = os.open(pipe, os.O_RDWR), Event(), []
    os.write(writer, b"".join(events[:40]))
    for progress in watch(pipe, every="0.05s", stop=stop):
        if progress.report and progress.report.rows.read == 40:
            seen.append(progress.report)
        if len(seen) == 3:
            stop.set()
    os.close(writer)
    assert [report.final for report in seen] == [False, False, False, True]


def test_resuming_gives_the_estimates_of_one_pass(log, events, append, block):
    block(1600)
    options = {"weights": "balanced", "state": log.with_name("run.state")}
    for start, stop in ((0, 70), (70, 1700), (1700, 3400), (3400, 3400)):
        append(log, b"".join(events[start:stop]))
        report = evaluate(log.parent, **options)
        assert report.rows.read == stop
        assert report.interval == ("anytime" if start else "fixed")
        if stop != 1700:
            assert saved_report(options["state"]).to_dict() == report.to_dict()
    assert values(report) == pytest.approx(values(evaluate(log, weights="balanced")), abs=1e-9)


@pytest.mark.parametrize("how", ["signal", "break"])
def test_01_a_stopped_run_is_partial_and_can_be_finished(log, events, ips, monkeypatch, how):
    monkeypatch.setattr(line_reader, "CHUNK_BYTES", 5000)
    monkeypatch.setattr(line_reader, "MAX_CHUNK_BYTES", 5000)
    state, before = log.parent.with_name("s"), signal.getsignal(signal.SIGTERM)
    log.write_bytes(b"".join(events[:2000]))
    steps = watch(log, state=state, every=100, stop=(unused := Event()))
    for progress in steps:
        if progress.report and how == "break":
            steps.close()
        elif progress.report and not progress.report.final:
            signal.raise_signal(signal.SIGTERM)
    if how == "signal":
        assert progress.interrupted and "partial" in codes(progress.report)
    assert signal.getsignal(signal.SIGTERM) == before and not unused.is_set()
    saved = saved_report(state)
    assert 100 <= saved.rows.read < 2000 and "partial" in codes(saved)
    report = evaluate(log, state=state)
    assert values(report)["ips"] == ips(events[:2000]) and "partial" not in codes(report)


def test_07_a_bad_row_stops_the_run_if_asked_and_is_not_passed(log, events, append, tmp_path):
    log.write_bytes(b"".join(events[:50]))
    evaluate(log, state=tmp_path / "s")
    append(log, events[50] + b"oops\n")
    with pytest.raises(InputError, match=r"app\.log:52"):
        evaluate(log, state=tmp_path / "s", bad_rows="fail")
    rows = evaluate(log, state=tmp_path / "s", bad_rows="skip").rows
    assert (rows.evaluated, rows.skipped) == (51, {"malformed": 1})


def test_09_a_gap_shows_in_every_later_report(log, events, tmp_path):
    state = tmp_path / "s"
    log.write_bytes(b"".join(events[:50]))
    evaluate(log, state=state)
    log.write_bytes(b"".join(events[100:150]))
    log.with_name("app.log.1").write_bytes(b"".join(events[70:100]))
    with pytest.raises(InputError, match="gap"):
        evaluate(log, state=state)
    for report in (saved_report(state), evaluate(log, state=state), saved_report(state)):
        assert codes(report).count("gap") == 1
    assert report.rows.read == 130


def test_10_a_follower_tells_of_a_gap_once_and_doubts_its_verdict(log, events):
    log.write_bytes(b"".join(events[:3000]))
    stop, told, verdicts = Event(), [], {}
    for progress in watch(log, follow=True, every="0.05s", stop=stop):
        told += progress.notices
        if progress.rows == 3000 and progress.report and 3000 not in verdicts:
            log.write_bytes(b"".join(events[3000:3100]))
        if progress.report:  # the first at each count, since the gap is known before the new rows
            verdicts.setdefault(progress.rows, progress.report.targets["target_action"].verdict)
        if progress.rows == 3100:
            stop.set()
    assert [notice.code for notice in told] == ["gap"]
    assert (verdicts[3000], verdicts[3100]) == ("ok", "caution")


def test_a_failed_first_run_leaves_no_state(log, events, tmp_path):
    log.write_bytes(b"".join(events[:50]))
    with pytest.raises(InputError):
        evaluate(log, state=tmp_path / "s", reward="clik")
    assert sorted(os.listdir(tmp_path)) == ["logs"]


def test_a_follower_stopped_before_any_row_still_reports(log):
    (stop := Event()).set()
    report = evaluate(log, follow=True, stop=stop)
    assert (report.final, report.interval, report.rows.read) == (True, "anytime", 0)


def test_a_follower_speaks_up_about_a_misspelt_column(log, events):
    log.write_bytes(b"".join(events[:50]))
    stop, told = Event(), []
    for progress in watch(log, follow=True, reward="clik", stop=stop):
        told += progress.notices
        if progress.rows:
            stop.set()
    assert any("clik" in notice.message for notice in told)


def test_a_followed_log_waits_for_its_target_file(log, events, ips, append):
    log.write_bytes(b"".join(events[:50]))
    (targets := log.with_name("new.csv")).write_text("action\n")
    stop = Event()
    for step, progress in enumerate(watch(log, follow=True, target_file=targets, stop=stop)):
        if step == 2:
            assert progress.rows == 0
            chosen = (json.loads(line)["target_action"] + "\n" for line in events[:50])
            append(targets, "".join(chosen).encode())
        if progress.rows or step > 100:
            stop.set()
    assert progress.report.targets["new"].estimates["ips"].value == ips(events[:50])


def test_a_target_file_resumes_with_its_log(log, events, ips, append, tmp_path):
    targets = log.with_name("new.csv")
    targets.write_text("action\n")
    for part in (events[:60], events[60:100]):
        append(log, b"".join(part))
        append(targets, "".join(json.loads(r)["target_action"] + "\n" for r in part).encode())
        report = evaluate(log.parent, target_file=targets, state=tmp_path / "s")
    assert report.targets["new"].estimates["ips"].value == ips(events[:100])


def test_the_output_files_are_written(log, events, tmp_path):
    log.write_bytes(b"".join(events[:200]))
    evaluate(log, metrics=tmp_path / "m.prom", weights_out=tmp_path / "w.parquet")
    assert "streambope_rows_read_total 200\n" in (tmp_path / "m.prom").read_text()
    rows = map(json.loads, events[:200])
    weights = [(row["action"] == row["target_action"]) / row["propensity"] for row in rows]
    written = pq.read_table(tmp_path / "w.parquet").sort_by("row")["target_action.weight"]
    assert written.to_pylist() == pytest.approx(weights)


@pytest.mark.parametrize("option", ["state", "metrics", "html", "weights_out"])
def test_no_output_overwrites_the_log(log, events, option):
    log.write_bytes(events[0])
    with pytest.raises(UsageError, match="overwrite"):
        evaluate(log, **{option: log})
    assert log.read_bytes() == events[0]


def test_a_sample_and_a_table(log, events, append):
    log.write_bytes(b"".join(events[:30]))
    assert [len(batch.rows) for batch in sample(log, 7)] == [7]
    assert read_table(log).to_pylist() == list(map(json.loads, events[:30]))
    append(log, b"oops\n")
    with pytest.raises(InputError, match=r"app\.log:31"):
        read_table(log)
