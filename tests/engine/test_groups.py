"""Clusters, segments, the recent value, and sums from separate runs."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator, StateError


def snis(log, rows=slice(None), size=1):
    w = ((log.columns["action"] == log.columns["target_action"]) / log.propensity * size)[rows]
    return w @ log.columns["reward"][rows] / w.sum()


def test_repeated_rows_of_a_user_add_no_certainty(world, result):
    log = world(3000)
    rows = log.having(propensity=log.propensity, user=np.arange(3000))
    repeated = {name: column.repeat(5) for name, column in rows.items()}
    single, naive, clustered = result(rows), result(repeated), result(repeated, cluster="user")
    assert naive.high - naive.low < 0.5 * (single.high - single.low)
    assert clustered.high - clustered.low == approx(single.high - single.low, rel=0.1)
    assert clustered.lift.high - clustered.lift.low == approx(
        single.lift.high - single.lift.low, rel=0.1
    )


def test_a_few_clusters_are_too_few(world, result, codes):
    found = result(world(2000).having(shop=np.arange(2000) % 4), cluster="shop")
    assert found.verdict == "unreliable" and "few_clusters" in codes(found)


def test_segments_are_the_estimates_on_their_rows(world, result):
    log = world(3000)
    plan = np.where(log.columns["keen"] > 0, "gold", None)
    found = result(log.having(propensity=log.propensity, plan=plan), by="plan").segments
    assert found.keys() == {"gold", "(missing)"}
    gold = plan == "gold"
    assert (found["gold"].rows, found["gold"].value) == (gold.sum(), approx(snis(log, gold)))
    assert found["gold"].lift.value == approx(snis(log, gold) - log.columns["reward"][gold].mean())


def test_segments_past_a_hundred_are_pooled(world, result):
    found = result(world(1500).having(shop=np.arange(1500) % 150), by="shop").segments
    assert (len(found), found["99"].rows, found["other"].rows) == (101, 10, 500)
    assert found["99"].verdict == "unreliable"


def test_the_recent_value_forgets(world, result):
    log = world(22_000)
    log.columns["reward"][-4000:] += 1
    found = result(log.having(propensity=log.propensity), half_life=1000)
    assert found.recent.value == approx(snis(log, size=0.5 ** (np.arange(22_000)[::-1] / 1000)))
    assert found.recent.low > found.high


def test_sums_with_other_centres_add_up_exactly(world):
    log = world(4000)
    log.columns["reward"][2000:] += 100
    rows = pa.table(
        log.having(propensity=log.propensity, plan=np.arange(4000) % 2, user=np.arange(4000) // 3)
    )
    options = {"target": "target_action", "always": "0", "baseline": "always:0", "by": "plan"}
    whole, first, second = (Evaluator(**options, half_life=500, cluster="user") for _ in range(3))
    for evaluator, part in ((whole, rows), (first, rows[:2000]), (second, rows[2000:])):
        evaluator.update(part)
    first.absorb(second)
    ours, theirs = (e.report().targets["target_action"] for e in (first, whole))
    for part in (
        lambda t: t.estimates["ips"],
        lambda t: t.estimates["snis"],
        lambda t: t.lift,
        lambda t: t.recent,
        lambda t: t.segments["1"].lift,
    ):
        assert vars(part(ours)) == approx(vars(part(theirs)), rel=1e-7)


def test_uniform_targets_over_other_actions_do_not_add():
    first, second = Evaluator(uniform=True), Evaluator(uniform=True)
    first.update({"action": list("ab"), "reward": [0, 1]})
    second.update({"action": list("ac"), "reward": [0, 1]})
    with pytest.raises(StateError, match="--actions"):
        first.absorb(second)
