"""--also and --count, against logs that pandas prepares."""

import pytest

from streambope import evaluate


def triple(estimate):
    return pytest.approx((estimate.value, estimate.low, estimate.high), abs=1e-9)


@pytest.mark.parametrize("combine", ["sum", "max"])
def test_a_further_outcome_from_either_log_is_as_if_it_were_the_reward(shop, write, combine):
    world = shop()
    outcomes = world.outcomes.assign(revenue=world.random.gamma(2, 10, len(world.outcomes)))
    outcomes.loc[::3, "revenue"] = None
    log = world.log.assign(latency=world.random.random(len(world.log)))
    report = evaluate(
        write("log.csv", log),
        outcomes=write("o.jsonl", world.shuffled(outcomes)),
        on="id",
        combine=combine,
        derive="net=revenue - latency",
        also="revenue,latency,net",
    )
    assert report.columns.context == ["ts", "age"]
    joined = world.joined(log, outcomes, combine).eval("net = revenue - latency")
    shown = report.to_dict()["targets"]["target_action"]["also"]
    for name in ("revenue", "latency", "net"):
        alone = evaluate(joined, reward=name, context="ts,age").targets["target_action"]
        found = shown[name]
        assert (found["value"], found["low"], found["high"]) == triple(alone)
        assert tuple(found["lift"].values()) == triple(alone.lift)


def test_counted_rows_give_the_values_and_intervals_of_the_raw_ones(shop):
    raw = shop(3000).joined(combine="any").drop(columns=["id", "ts"])
    grouped = raw.groupby(list(raw)).size().reset_index(name="n")
    report = evaluate(grouped, count="n", where="age > 20")
    reference = evaluate(raw[raw["age"] > 20])
    ours, theirs = (r.targets["target_action"] for r in (report, reference))
    for one, other in (
        (report.logged, reference.logged),
        (ours, theirs),
        (ours.lift, theirs.lift),
        (ours.estimates["ips"], theirs.estimates["ips"]),
    ):
        assert (one.value, one.low, one.high) == triple(other)
