"""Rewards from a second log, when both may grow."""

import os
import time
from threading import Event

import numpy as np
import pandas as pd
import pytest

from streambope import Evaluator, InputError, StateError, evaluate, merge, saved_report, watch
from streambope.core.options import Options
from streambope.core.saved import pack, unpack
from streambope.formats.frames import read_frames
from streambope.prepare import marks
from streambope.prepare.outcomes import window
from streambope.prepare.outcomes.window import Window

JOIN = {"on": "id", "time": "ts", "wait": "40s"}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, value in {"BLOCK": 100, "_CLOCK_ROWS": 9, "AHEAD": 500, "_MOST_AT_ONCE": 150}.items():
        monkeypatch.setattr(window, name, value)
    monkeypatch.setattr(window, "_REMEMBERED_ROWS", 100)


def append(name, frame):
    with open(name, "a") as file:
        file.write(frame.to_json(orient="records", lines=True) if len(frame) else "")


def through_window(log, outcomes, random):
    """Feeds both in pieces of any size, and restarts often. Gives the rows, counts and size."""
    options = Options.of(**JOIN, combine="sum")
    join, settled, left = Window(options, {}), [], [log, outcomes]
    while any(map(len, left)):
        side = int(not len(left[0]) or (len(join.held) and len(left[1]) and random.random() < 0.5))
        size = random.integers(1, 250)
        [batch], left[side] = read_frames(left[side][:size]), left[side][size:]
        (join.add_outcomes if side else join.add_decisions)(batch)
        settled += join.settle()
        if random.random() < 0.3:
            join = Window(options, unpack(pack(join.saved())))
    rest, counts = join.preview()
    rows = pd.concat(batch.rows.to_pandas() for batch in [*settled, *rest])
    held = len(join.held) + len(join.saved()["outcomes"]["n"]) + len(join.saved()["past"]["id"])
    return rows.set_index("id"), counts, held


@pytest.mark.parametrize("seed", range(3))
def test_what_is_released_depends_on_the_contents_alone(shop, seed):
    world = shop(1200, seed)
    delays = world.random.exponential(100, len(world.outcomes))
    outcomes = world.outcomes.iloc[np.argsort(world.outcomes["ts"] + delays)]
    (first, counts, _), (second, again, _) = (
        through_window(world.log, outcomes, np.random.default_rng(timing)) for timing in (1, 2)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert vars(counts) == vars(again)
    assert counts.out_of_order > 0
    assert counts.read == counts.matched + counts.late + counts.early + counts.without_decision


def test_slight_disorder_and_wrong_dates_change_nothing_and_little_is_held(shop):
    world = shop(3000)
    log = world.log.iloc[np.argsort(world.log["ts"] + world.random.uniform(0, 20, 3000))]
    log = pd.concat([log[:500], log[:1].assign(id=1, ts=2**32), log[500:]], ignore_index=True)
    jitter = world.random.uniform(0, 20, len(world.outcomes))
    outcomes = world.outcomes.iloc[np.argsort(world.outcomes["ts"] + jitter)]
    before = outcomes[:400].assign(id=2, ts=outcomes["ts"] - 10**6)
    future = outcomes[:1].assign(id=3, ts=2**33)
    noisy = pd.concat([before, outcomes[:300], future, outcomes[300:]])
    rows, counts, held = through_window(log, noisy, world.random)
    expected = world.joined(log, outcomes, wait=40).set_index("id")["reward"]
    assert rows[marks.OUTCOME + "reward"].to_dict() == expected.to_dict()
    assert (counts.pending, counts.without_decision) == (len(log) - len(expected), 401)
    assert held < 1000


def test_a_decision_far_out_of_order_is_a_bad_row_and_no_zero(shop):
    world = shop(1000)
    log = pd.concat([world.log[1:900], world.log[:1], world.log[900:]])
    rows, _, _ = through_window(log, world.outcomes, world.random)
    assert list(rows[marks.FAULT + "out_of_order"].dropna().index) == [world.log["id"][0]]


def test_files_that_grow_and_rotate_between_runs_give_the_whole_join(shop, write, same, warned):
    world = shop(900)
    log = pd.concat([world.log, world.log[::7]]).sort_index().reset_index(drop=True)
    given = {"outcomes": "o.jsonl", "distinct": "id", "state": "state", **JOIN}
    append("log.jsonl", log[:300])
    append("o.jsonl", world.outcomes[:0])
    report = evaluate("log.jsonl", **given)
    assert (report.rows.evaluated, report.outcomes.pending) == (0, log[:300]["id"].nunique())
    assert "outcomes_lag" in warned(report)
    append("o.jsonl", world.outcomes[:400])
    assert "log_lags" in warned(evaluate("log.jsonl", **given))
    for name, rest in (("log.jsonl", log[300:]), ("o.jsonl", world.outcomes[400:])):
        append(name, rest[:20])
        os.rename(name, f"{name}.1")
        append(name, rest[20:])
    report = evaluate("log.jsonl", **given)

    whole = evaluate(log, outcomes=world.outcomes, distinct="id", **JOIN)
    assert (report.rows, report.outcomes) == (whole.rows, whole.outcomes)
    joined = Evaluator(on="id")
    joined.update(world.joined(wait=40))
    same(report, joined.report(anytime=True))
    assert saved_report("state").to_dict() == report.to_dict()
    with pytest.raises(StateError, match=r"--wait 40\.0, not 60\.0"):
        evaluate("log.jsonl", **given | {"wait": "1m"})


def test_a_follower_waits_for_the_file_that_lags_and_says_so(shop, write):
    world, stop, said = shop(500), Event(), []
    append("log.jsonl", world.log)
    append("o.jsonl", world.outcomes[:50])
    expected, deadline = world.joined(wait=40), time.monotonic() + 60
    options = {"follow": True, "every": "50ms", "stop": stop, "signals": False}
    for progress in watch("log.jsonl", outcomes="o.jsonl", **options, **JOIN):
        if "outcomes_lag" in [notice.code for notice in progress.notices] and not said:
            said.append(progress.rows)
            append("o.jsonl", world.outcomes[50:])
        counts = progress.report and progress.report.outcomes
        if (counts and counts.read == len(world.outcomes)) or time.monotonic() > deadline:
            stop.set()
    assert said == [500]
    assert progress.report.rows.evaluated == len(expected)
    assert progress.report.logged.value == pytest.approx(expected["reward"].mean())


def test_lost_outcomes_are_a_gap(shop, write, warned):
    world = shop(150)
    given = {"outcomes": "o.jsonl", "state": "state", **JOIN}
    append("o.jsonl", world.outcomes[:40])
    evaluate(write("log.csv", world.log), **given)
    os.remove("o.jsonl")
    append("o.jsonl", world.outcomes[60:])
    assert warned(evaluate("log.csv", **given))["gap"].message.startswith("The log of outcomes")


def test_shuffled_outcomes_and_strange_ids_are_refused(shop, write):
    world = shop(2000)
    log = write("log.parquet", world.log)
    with pytest.raises(InputError, match="roughly in time order"):
        evaluate(log, outcomes=write("o.csv", world.shuffled(world.outcomes)), state="a", **JOIN)
    strange = write("o.csv", world.outcomes.assign(id=-world.outcomes["id"]))
    with pytest.raises(InputError, match=r"hardly ever match.*log\.parquet has '.*o\.csv has '-"):
        evaluate(log, outcomes=strange, state="b", **JOIN)


def test_a_merged_state_reports_but_does_not_go_on(shop, write):
    for seed, name in enumerate("ab"):
        world = shop(150, seed)
        given = {"outcomes": write(f"{name}-o.csv", world.outcomes), **JOIN}
        evaluate(write(f"{name}.csv", world.log), state=name, **given)
    assert merge(["a", "b"], out="both").rows.read == 300
    with pytest.raises(StateError, match="was merged"):
        evaluate("b.csv", state="both", **given)
