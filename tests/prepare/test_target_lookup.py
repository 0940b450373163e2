"""--target-file with --on."""

import time
from pathlib import Path
from threading import Event

import pandas as pd
import pytest

from streambope import InputError, evaluate, watch


@pytest.fixture
def world(shop):
    world = shop()
    world.full = world.joined()
    world.bare = world.full.drop(columns="target_action")
    world.targets = world.full[["id", "target_action"]]
    return world


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet"])
def test_targets_in_any_order_and_to_spare(world, write, same, format):
    targets = pd.concat([world.targets, world.targets[:9], world.targets[:9].assign(id=range(9))])
    path = write(f"recs.{format}", world.shuffled(targets).astype({"id": float}))
    report = evaluate(write("log.csv", world.bare), target_file=path, on="id")
    same(report, evaluate(world.full, on="id"))


def test_an_order_that_breaks_late_or_runs_on(world, write, same):
    reference = evaluate(world.full, on="id")
    write("logs/1.csv", world.bare[:200])
    write("logs/2.parquet", world.bare[200:])
    for rest in (world.targets[300:][::-1], pd.concat([world.targets[300:], world.targets[:5]])):
        path = write("recs.csv", pd.concat([world.targets[:300], rest]))
        same(evaluate("logs", target_file=path, on="id"), reference)


def test_one_target_serves_many_decisions_and_its_id_stays_context(world, write, same):
    ages = world.full.drop_duplicates("age")[["age", "target_action"]]
    report = evaluate(world.bare, target_file=write("ages.csv", ages), on="age", ignore="id")
    same(report, evaluate(world.full, ignore="id"))
    assert "age" in report.columns.context


def test_an_id_may_have_two_targets_only_in_the_logs_order(world, write, same):
    log, targets = (frame.assign(id=frame["id"] % 7) for frame in (world.bare, world.targets))
    report = evaluate(log, target_file=write("recs.csv", targets), on="id")
    same(report, evaluate(world.full, on="id"))
    with pytest.raises(InputError, match=r"'0' has two different targets: .* at recs\.csv:\d+ and"):
        evaluate(log, target_file=write("recs.csv", targets[::-1]), on="id")


def test_a_decision_without_a_target_is_a_bad_row_unless_it_is_filtered(world, write, warned):
    young = world.full["age"] < 60
    given = {"target_file": write("recs.csv", world.targets[young]), "on": "id"}
    report = evaluate(write("log.csv", world.bare), **given)
    assert report.rows.skipped == {"missing_target": (~young).sum()}
    assert f"log.csv:{young.argmin() + 2} has the id" in warned(report)["unknown_ids"].message
    assert evaluate("log.csv", where="age < 60", **given).rows.skipped.keys() == {"filtered"}
    write("recs.csv", world.targets.assign(id=-world.targets["id"]))
    with pytest.raises(InputError, match=r"hardly ever match: log\.csv:2 has the id '\d.* '-\d"):
        evaluate("log.csv", **given)


def test_distributions_and_numbered_predictions_are_looked_up(world, write, same):
    shares = world.full[["id"]].assign(b=world.full["age"] / 100, a=1 - world.full["age"] / 100)
    reports = [
        evaluate(world.bare, target_file=write("recs.parquet", frame), on="id")
        for frame in (shares, shares[::-1])
    ]
    same(*reports)
    Path("log.vw").write_text("".join(f"{n % 2 + 1}:{n % 3}:0.5 't{n}| x\n" for n in range(40)))
    lines = [f"0:{1 - n / 100},1:{n / 100} t{n}\n\n" for n in range(40)]
    reports = []
    for order in (lines, lines[::-1]):
        Path("preds").write_text("".join(order))
        reports.append(evaluate("log.vw", target_file="preds", on="tag"))
    same(*reports)


@pytest.mark.parametrize("has_ids", [True, False])
def test_targets_beside_outcomes_and_a_derived_id(world, write, same, has_ids):
    targets = world.targets.rename(columns={"id": "key"})
    report = evaluate(
        write("log.csv", world.log.drop(columns="target_action")),
        target_file=write("recs.csv", targets[::-1] if has_ids else targets[["target_action"]]),
        outcomes=world.outcomes,
        derive="key=id + 0",
        on="key",
        ignore="id",
    )
    same(report, evaluate(world.full, on="id"))


def test_a_resumed_run_and_a_follower_go_on_looking_up(world, write):
    log = world.bare.assign(group=world.bare.index % 3)
    table = pd.DataFrame({"group": [0, 1, 2], "target_action": ["a", "b", "a"]})
    given = {"target_file": write("groups.csv", table), "on": "group", "state": "state"}
    write("logs/1.csv", log[:301])
    stop, deadline = Event(), time.monotonic() + 60
    for progress in watch("logs", follow=True, stop=stop, signals=False, **given):
        if progress.rows == 301 or time.monotonic() > deadline:
            stop.set()
    write("logs/2.csv", log[301:])
    weights = ((log["group"] == 1) == (log["action"] == "b")) / log["propensity"]
    assert progress.rows == 301
    assert evaluate("logs", **given).targets["groups"].estimates["ips"].value == pytest.approx(
        (weights * log["reward"]).mean()
    )


def test_ids_that_visibly_differ_are_not_ok_without_on(world, write, warned):
    report = evaluate(world.bare, target_file=write("recs.csv", world.targets[::-1]))
    assert "--on id" in warned(report)["target_ids"].message
    assert report.targets["recs"].verdict != "ok"
