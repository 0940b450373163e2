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


def test_the_recent_value_forgets(world, result, block):
    block(10_000)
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


def test_only_the_segment_without_support_is_widened(world, result):
    log = world(6000, logger=lambda p, keen, _: np.where((keen < -0.5)[:, None], [0.5, 0, 0.5], p))
    plan = np.where(log.columns["keen"] < 0, "basic", "gold")
    found, rates = result(log.having(plan=plan), by="plan", always=1).segments, log.rates[:, 1]
    basic, gold = found["basic"], found["gold"]
    assert gold.low < rates[plan == "gold"].mean() < gold.high < gold.low + 0.12
    assert basic.low < rates[plan == "basic"].mean() < basic.high > basic.low + 0.4
    assert basic.verdict == "unreliable"


@pytest.mark.parametrize("supported", [True, False])
def test_the_recent_value_has_its_own_support(world, result, supported):
    barred = (np.arange(6000) < 3000) == supported
    log = world(6000, logger=lambda p, *_: np.where(barred[:, None], [0.5, 0, 0.5], p))
    found = result(log.having(closed=barred), half_life=400, always=1)
    assert found.high - found.low > 0.4
    assert found.recent.low < log.rates[-1000:, 1].mean() < found.recent.high
    assert (found.recent.high - found.recent.low < 0.25) == supported


def test_the_history_allows_for_clusters(world, result):
    log = world(1000)
    rows = log.having(propensity=log.propensity, user=np.arange(1000))
    repeated = {name: column.repeat(5) for name, column in rows.items()}
    count, point = result(repeated, cluster="user").curves.history[-4]
    single = result({name: column[: count // 5] for name, column in rows.items()})
    assert point.high - point.low == approx(single.high - single.low, rel=0.2)


def test_a_drawn_target_is_independent_of_the_folds(result):
    random = np.random.default_rng(0)
    rows = {"action": random.integers(100, size=3000), "reward": random.random(3000)}
    sizes = [result(rows, uniform=True, seed=seed).diagnostics.effective_rows for seed in (0, 1)]
    assert min(sizes) > 2700


def test_shards_number_rows_and_choose_bandwidths_as_one_pass_does(world, block, codes):
    block(1000)
    late = (np.arange(4000) >= 3000)[:, None]
    changing = world(4000, logger=lambda p, *_: np.where(late, [0.9, 0.05, 0.05], p)).columns
    first, table = Evaluator(), pa.table(changing)
    first.update(table[:2000])
    second = first.fork()
    second.update(table[2000:])
    first.absorb(second)
    assert "3,001" in codes(first.report())["logger_changed"]

    first = Evaluator(action_type="continuous", learner="linear")
    first.update(table[:1000])
    before, second = first.report().targets["target_action"].curves.bandwidth, first.fork()
    second.update(table[1000:2000])
    first.absorb(second)
    after = first.report().targets["target_action"].curves.bandwidth
    assert after[0][0] == approx(before[0][0] * 2**-0.2)
