"""Likely slips in a join or with --count give the right number, or a verdict that is not ok."""

import numpy as np
import pandas as pd
import pytest

from streambope import InputError, UsageError, evaluate


def doubts(report):
    return {notice.code: notice.message for notice in report.warnings if notice.severity != "ok"}


def test_any_is_for_the_reward_and_further_outcomes_are_summed(shop):
    world = shop()
    outcomes = world.outcomes.rename(columns={"reward": "revenue"})
    options = {"derive": "reward=revenue > 5", "combine": "any", "also": "revenue"}
    report = evaluate(world.log, outcomes=outcomes, on="id", **options)
    revenue = report.to_dict()["targets"]["target_action"]["also"]["revenue"]
    assert revenue["logged"]["value"] == pytest.approx(world.joined()["reward"].mean())
    assert report.logged.value == pytest.approx((world.joined(combine="max")["reward"] > 5).mean())


def test_a_product_is_of_each_outcome_and_any_other_is_doubted(shop):
    world = shop()
    outcomes = world.outcomes.rename(columns={"reward": "price"}).assign(n=lambda f: f.index % 3)
    given = {"outcomes": outcomes, "on": "id"}
    report = evaluate(world.log, derive=["total=price * n", "reward=total + age"], **given)
    total = (outcomes["price"] * outcomes["n"]).sum() + world.log["age"].sum()
    assert report.logged.value == pytest.approx(total / len(world.log))
    assert (report.columns.context, report.warnings) == (["ts", "age"], [])
    for rule in ("price * n + age", "price / (n + 1)"):
        assert "combined_product" in doubts(evaluate(world.log, derive={"reward": rule}, **given))


@pytest.mark.parametrize("name", ["decision_id", "decisionId"])
def test_a_target_file_whose_ids_have_another_name_is_checked(shop, write, same, name):
    world = shop()
    log = world.log.drop(columns="target_action")
    targets = world.log[["id", "target_action"]].rename(columns={"id": name})
    given = {"outcomes": world.outcomes, "target_file": write("t.csv", targets)}
    reference = evaluate(log, on="id", **given)
    assert not doubts(reference)
    write("t.csv", world.shuffled(targets))
    assert f"--on COL={name}" in doubts(evaluate(log, on="id", **given))["target_ids"]
    same(evaluate(log, on=f"id={name}", **given), reference)
    with pytest.raises(UsageError, match="takes a path"):
        evaluate(log, on="id", target_file=targets)


@pytest.mark.parametrize("state", [None, "state"])
def test_the_logs_may_name_their_id_and_time_differently(shop, write, state):
    world = shop()
    theirs = world.outcomes.rename(columns={"id": "decision_id", "ts": "bought_at"})
    theirs["id"] = theirs.index + 100
    given = {"logs": write("log.csv", world.log), "outcomes": write("o.csv", theirs)}
    assert "outcomes_own_id" in doubts(evaluate(on="id", **given))
    with pytest.raises(InputError, match="--time LOG_COL=OTHER_COL"):
        evaluate(on="id", time="ts", wait=90, **given)
    for _ in range(2):
        report = evaluate(on="id=decision_id", time="ts=bought_at", wait=90, state=state, **given)
        assert report.logged.value == pytest.approx(world.joined(wait=90)["reward"].mean())
        assert (report.columns.context, doubts(report)) == (["ts", "age"], {})


@pytest.mark.parametrize("state", [None, "state"])
@pytest.mark.parametrize(
    "code", ["outcomes_start_late", "late_outcomes", "unmatched_outcomes", "repeated_outcomes"]
)
def test_outcomes_that_are_lost_or_doubled_are_not_ok(shop, write, code, state):
    world = shop()
    rows = world.outcomes
    outcomes = {
        "outcomes_start_late": rows[len(rows) // 2 :],
        "unmatched_outcomes": rows.assign(id=rows["id"].where(rows.index % 3 > 0, -7)),
        "repeated_outcomes": pd.concat([rows, rows[::4]]).sort_index(),
    }.get(code, rows)
    given = {"on": "id", "time": "ts", "wait": 9 if code == "late_outcomes" else 90, "state": state}
    report = evaluate(write("log.csv", world.log), outcomes=write("o.csv", outcomes), **given)
    assert list(doubts(report)) == [code]
    assert ("'-7'" in doubts(report)[code]) == (code == "unmatched_outcomes" and not state)


def test_times_that_cannot_be_read_are_blamed_and_the_remedy_works(shop):
    world = shop()
    times = pd.to_datetime(world.log["ts"], unit="s").dt.strftime("%m/%d/%Y %H:%M:%S")
    given = {"outcomes": world.outcomes, "on": "id", "time": "ts", "wait": 90}
    with pytest.raises(InputError, match="--time: only 0 of") as error:
        evaluate(world.log.assign(ts=times), **given)
    report = evaluate(world.log.assign(ts=times), derive=str(error.value).split('"')[1], **given)
    assert report.logged.value == pytest.approx(world.joined(wait=90)["reward"].mean())


def test_counted_rows_must_be_grouped_by_their_reward(shop):
    raw = shop(2000).joined().drop(columns=["id", "ts"]).assign(age=lambda f: f["age"] // 20)
    keys = [name for name in raw if name != "reward"]
    for how in ("mean", "sum"):
        grouped = raw.groupby(keys)["reward"].agg(n="size", reward=how).reset_index()
        assert "aggregated_reward" in doubts(evaluate(grouped, count="n"))
    grouped = raw.assign(reward=np.round(raw["reward"])).groupby(list(raw)).size()
    assert not doubts(evaluate(grouped.reset_index(name="n"), count="n"))
