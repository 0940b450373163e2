"""Rewards from a second log, when both have an end."""

import os
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from streambope import (
    Evaluator,
    InputError,
    StateError,
    UsageError,
    evaluate,
    merge,
    saved_report,
    watch,
)
from streambope.prepare import database

COMBINE = ("sum", "max", "first", "last", "mean", "any")
FORMATS = ("csv", "jsonl", "parquet")


@pytest.mark.parametrize("seed", range(12))
def test_any_order_repeats_and_lateness_give_the_join_of_pandas(shop, write, same, seed):
    world, combine, wait = shop(300, seed), COMBINE[seed % 6], [None, 40][seed // 6]
    strays = world.outcomes[:7].assign(id=range(7))
    early = world.log[50:55][["id", "ts"]].assign(ts=lambda f: f["ts"] - 1, reward=1.0)
    outcomes = world.shuffled(pd.concat([world.outcomes, strays, early]))
    log = world.shuffled(pd.concat([world.log, world.log[::9].assign(age=0)]))
    firsts = log.drop_duplicates("id")
    report = evaluate(
        write(f"log.{FORMATS[seed % 3]}", log),
        outcomes=write(f"outcomes.{FORMATS[seed // 2 % 3]}", outcomes),
        on="id",
        distinct="id",
        combine=combine,
        missing_reward=-1,
        **({"time": "ts", "wait": f"{wait}s"} if wait else {}),
    )
    joined = world.joined(firsts, outcomes, combine, wait, missing=-1)
    same(report, evaluate(joined, on="id"))

    delays = outcomes["ts"] - outcomes["id"].map(firsts.set_index("id")["ts"])
    late, early = ((delays > wait).sum(), (delays < 0).sum()) if wait else (0, 0)
    assert asdict(report.outcomes) == {
        "decisions_with": (joined["reward"] >= 0).sum(),
        "decisions_without": (joined["reward"] < 0).sum(),
        "pending": len(firsts) - len(joined),
        "read": len(outcomes),
        "matched": len(outcomes) - 7 - late - early,
        "late": late,
        "early": early,
        "without_decision": 7,
        "unreadable": 0,
    }
    assert report.rows.skipped["repeated"] == len(log) - len(firsts)


def test_ids_and_times_match_however_they_are_written(shop, same):
    world = shop()
    reference = evaluate(world.joined(wait=30), on="id", ignore="ts")
    ids, moments = world.outcomes["id"], pd.to_datetime(world.outcomes["ts"], unit="s", utc=True)
    for spelled, times in (
        (ids.astype(float), moments),
        (ids.astype(str), world.outcomes["ts"] * 1000),
        (ids.map("{:.1f}".format), moments.dt.tz_convert("Asia/Tokyo").astype(str)),
    ):
        outcomes = world.outcomes.assign(id=spelled, ts=times)
        options = {"on": "id", "time": "ts", "wait": 30, "ignore": "ts"}
        same(evaluate(world.log, outcomes=outcomes, **options), reference)


def test_long_ids_stay_apart(shop, write, same):
    world = shop()
    log, outcomes = (frame.assign(id=frame["id"] + 2**60) for frame in (world.log, world.outcomes))
    report = evaluate(write("log.jsonl", log), outcomes=write("o.csv", outcomes), on="id")
    same(report, evaluate(world.joined(), on="id"))


def test_only_the_reward_comes_from_the_outcomes_and_the_time_stays(shop, write):
    world = shop()
    write("logs/log.csv", world.log.assign(reward=5.0))
    write("logs/clicks/1.csv", world.outcomes[:100].assign(device="x", age=1))
    write("logs/clicks/2.jsonl", world.outcomes[100:])
    report = evaluate("logs", outcomes="logs/clicks", on="id", time="ts", wait="1m")
    assert report.columns.context == ["ts", "age"]
    assert report.logged.value == pytest.approx(world.joined(wait=60)["reward"].mean())


def test_outcomes_that_hold_no_value_are_counted(shop, write):
    world = shop()
    for outcomes, options in (
        (write("clicks.csv", world.outcomes[["id"]]), {"derive": "young=age < 30"}),
        (world.outcomes[["id", "ts"]], {"derive": "clicks=1", "reward": "clicks"}),
    ):
        report = evaluate(world.log, outcomes=outcomes, on="id", **options)
        assert report.logged.value == pytest.approx(len(world.outcomes) / len(world.log))
    with pytest.raises(InputError, match="later ones do"):
        evaluate(world.log, outcomes=["clicks.csv", write("o.csv", world.outcomes)], on="id")


def test_missing_reward_takes_the_place_of_a_derived_one(shop):
    world = shop()
    options = {"derive": "net=reward + age", "reward": "net", "missing_reward": -3}
    report = evaluate(world.log, outcomes=world.outcomes, on="id", **options)
    joined = world.joined(missing=-1)
    expected = (joined["reward"] + joined["age"]).where(joined["reward"] >= 0, -3)
    assert report.logged.value == pytest.approx(expected.mean())


def test_a_cost_in_the_outcomes_beats_a_reward_in_the_log(shop):
    world = shop()
    outcomes = world.outcomes.rename(columns={"reward": "cost"})
    report = evaluate(world.log.assign(reward=0), outcomes=outcomes, on="id")
    assert report.better == "lower"
    assert report.logged.value == pytest.approx(world.joined()["reward"].mean())


def test_a_vowpal_wabbit_log_joins_by_its_tags(tmp_path):
    (tmp_path / "log").write_text("".join(f"{n % 2 + 1}:0:0.5 't{n}| x\n" for n in range(40)))
    outcomes = {"tag": [f"t{n}" for n in range(0, 20, 2)], "reward": [1] * 10}
    report = evaluate(tmp_path / "log", outcomes=outcomes, on="tag", always="1")
    assert (report.better, report.targets["always:1"].value) == ("higher", pytest.approx(0.5))


def test_columns_are_derived_after_the_join_but_from_text_before_it(shop, same):
    world = shop()
    events = np.where(world.outcomes["reward"] > 6, "buy", "view")
    outcomes = world.outcomes.rename(columns={"reward": "revenue"}).assign(event=events, fee=1)
    joined = world.joined(outcomes=world.outcomes.assign(fee=1, buys=1.0 * (events == "buy")))
    for rule, expected in (
        ("revenue - fee > age / 10", joined["reward"] - joined["fee"] > joined["age"] / 10),
        ("event = 'buy'", joined["buys"]),
        ("fee = '1'", joined["fee"]),
    ):
        report = evaluate(world.log, outcomes=outcomes, on="id", derive={"reward": rule})
        same(report, evaluate(world.log.assign(reward=expected), on="id"))
        assert report.columns.context == ["ts", "age"]
    with pytest.raises(InputError, match=r"--where, at character 1.*'event' is text"):
        evaluate(world.log, outcomes=outcomes, on="id", reward="revenue", where="event = 'buy'")


def test_a_derived_id_is_made_in_whichever_log_lacks_it(shop, same):
    world = shop()
    outcomes = world.outcomes.assign(key="d" + world.outcomes["id"].astype(str)).drop(columns="id")
    reference = evaluate(world.joined(), on="id")
    for theirs in (outcomes, world.outcomes):
        options = {"on": "key", "derive": "key='d' || id", "ignore": "id"}
        same(evaluate(world.log, outcomes=theirs, **options), reference)


def test_ids_that_hardly_match_are_shown(shop):
    world = shop()
    ids = world.outcomes["id"].astype(str)
    outcomes = world.outcomes.assign(id=ids.where(ids.index < 2, "x" + ids))[::-1]
    shown = f"data has '{world.log['id'][0]}', and outcomes has 'x{ids.iloc[-1]}'"
    with pytest.raises(InputError, match=f"hardly ever match: 2 of .*{shown}"):
        evaluate(world.log, outcomes=outcomes, on="id")


def test_doubled_decisions_and_a_wrong_clock_are_not_ok(shop, warned):
    world = shop()
    report = evaluate(pd.concat([world.log, world.log[:60]]), outcomes=world.outcomes, on="id")
    assert "--distinct" in warned(report)["shared_outcomes"].message
    assert report.targets["target_action"].verdict != "ok"
    behind = world.outcomes.assign(ts=world.outcomes["ts"] - 70)
    report = evaluate(world.log, outcomes=behind, on="id", time="ts", wait="30s")
    assert warned(report)["early_outcomes"].severity == "unreliable"


def test_what_cannot_be_read_is_never_a_zero(shop, write, warned):
    world = shop()
    log, outcomes = world.log.astype({"id": object}), world.outcomes.astype(object)
    log.loc[3, "id"], outcomes.loc[40, "reward"], outcomes.loc[41, "id"] = None, "lots", None
    paths = {"logs": write("log.csv", log), "outcomes": write("o.csv", outcomes), "on": "id"}
    report = evaluate(**paths)
    assert report.rows.skipped == {"bad_outcome": 1, "missing_id": 1}
    assert "log.csv:5 (no id in 'id')" in warned(report)["bad_rows"].message
    assert "o.csv:42 ('reward' is 'lots'" in warned(report)["bad_outcomes"].message
    assert report.outcomes.unreadable == 1
    with pytest.raises(InputError, match=r"o\.csv:42"):
        evaluate(**paths, bad_rows="fail")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"on": None}, UsageError, "needs --on"),
        ({"on": "key"}, InputError, "--on: log.csv has no column 'key'"),
        ({"on": "age"}, InputError, "--on: o.csv has no column 'age'"),
        ({"reward": "rewards"}, InputError, "o.csv has no column 'rewards'. Did you mean 'reward'"),
        ({"reward": "age"}, InputError, "--reward: o.csv has no column 'age'"),
        ({"time": "ts"}, UsageError, "--time and --wait go together"),
        ({"time": "ts", "wait": "soon"}, UsageError, "--wait takes a time"),
        ({"time": "ts", "wait": "1d"}, InputError, "All 50 decisions are pending"),
        ({"combine": "median"}, UsageError, "--combine takes sum"),
        ({"follow": True}, UsageError, "needs --time COL --wait"),
        ({"jobs": 2}, UsageError, "--jobs cannot be used with --outcomes"),
        ({"outcomes": None, "combine": "max"}, UsageError, "--combine is for --outcomes"),
        ({"weights_out": "o.csv"}, UsageError, "o.csv"),
    ],
)
def test_refusals_say_why(shop, write, options, error, message):
    world = shop(50)
    given = {"outcomes": write("o.csv", world.outcomes), "on": "id"} | options
    with pytest.raises(error, match=message):
        evaluate(write("log.csv", world.log), **given)


def test_an_evaluator_refuses_to_join(shop):
    with pytest.raises(UsageError, match=r"streambope\.evaluate"):
        Evaluator(outcomes="o.csv", on="id")
    with pytest.raises(UsageError, match=r"streambope\.evaluate"):
        Evaluator(on="id", time="ts", wait="1m").update(shop(20).log)


def test_without_a_wait_a_state_goes_on_only_with_the_same_logs(shop, write):
    world = shop()
    log, outcomes = write("log.csv", world.log), write("o.csv", world.outcomes[:-5])
    given = {"outcomes": outcomes, "on": "id", "state": "state"}
    for progress in watch(log, every=250, **given):
        if progress.rows:
            break
    whole = evaluate(log, outcomes=outcomes, on="id")
    for again in (evaluate(log, **given), evaluate(log, **given), saved_report("state")):
        assert (again.rows, again.outcomes) == (whole.rows, whole.outcomes)
    with pytest.raises(StateError, match="--combine sum, not max"):
        evaluate(log, **given, combine="max")
    with pytest.raises(UsageError, match="made with --outcomes"):
        evaluate(log, state="state")
    write(outcomes, world.outcomes)
    with pytest.raises(StateError, match="--wait"):
        evaluate(log, **given)


def test_merged_states_add_up_their_counts(shop, write):
    world = shop()
    for name, part in (("a", world.log[:300]), ("b", world.log[300:])):
        theirs = world.outcomes[world.outcomes["id"].isin(part["id"])]
        evaluate(write(f"{name}.csv", part), outcomes=theirs, on="id", state=name)
    assert merge(["a", "b"]).outcomes.matched == len(world.outcomes)


def test_a_join_past_memory_spills_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "MEMORY_LIMIT", "40MB")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    rows, spilled = 1_500_000, []
    ids = pd.Series(range(rows))

    def outcomes():
        for start in range(0, rows, 50_000):
            yield pd.DataFrame({"id": ids[start : start + 50_000], "reward": 2.0})
        spilled.extend(name for _, _, names in os.walk(tmp_path) for name in names)

    log = pd.DataFrame({"id": ids[::7500], "action": ["a", "b"] * 100, "propensity": 0.5})
    report = evaluate(log, outcomes=outcomes(), on="id", always="a")
    assert (report.logged.value, report.outcomes.without_decision) == (2, rows - 200)
    assert spilled
    assert os.listdir(tmp_path) == []
