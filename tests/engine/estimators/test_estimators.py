"""The estimators against hand arithmetic and vw-estimators."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator
from streambope.accumulate import sums

EXAMPLE = {
    "propensity": [0.5, 0.5, 0.25, 0.25, 0.8, 0.2, 0.4, 0.1],
    "pi": [0.8, 0.2, 0.5, 0.1, 0.4, 0.6, 0.4, 0.05],
    "reward": [1, 0, 1, 0, 1, 0, 0.5, 1],
    "action": list("abababab"),
}


@pytest.mark.parametrize(
    ("copies", "gaussian", "point", "interval"),
    [
        (1, (0.1098447928, 1.1651552072), 0.5535409932, (0.0566780470, 1)),
        (100, (0.5881114974, 0.6868885026), 0.5936547515, (0.4923943830, 0.6565523886)),
    ],
)
def test_a_worked_example(result, copies, gaussian, point, interval):
    rows = {name: column * copies for name, column in EXAMPLE.items()}
    found = result(rows, target_probability="pi").estimates
    assert found["ips"].value == approx(0.6375, abs=1e-12)
    assert found["snis"].value == approx(5.1 / 9.4, abs=1e-12)
    assert (found["ips"].low, found["ips"].high) == approx(gaussian, abs=1e-9)
    assert found["cressie_read"].value == approx(point, abs=1e-9)
    assert (found["cressie_read"].low, found["cressie_read"].high) == approx(interval, abs=1e-9)
    assert found["dm"].value is found["sndr"].value is found["switch"].value is None


def test_logged_weights_equal_vw_estimators(world, result):
    pytest.importorskip("estimators.bandits")
    from estimators.bandits import cressieread, ips, snips

    log = world(21_000)
    peers = {"ips": ips, "snis": snips, "cressie_read": cressieread}
    peers = {name: module.Estimator() for name, module in peers.items()}
    matched = log.columns["action"] == log.columns["target_action"]
    for row in np.column_stack([log.propensity, log.columns["reward"], matched]).tolist():
        for peer in peers.values():
            peer.add_example(*row)
    found = result(log.having(propensity=log.propensity)).estimates
    for name, peer in peers.items():
        assert found[name].value == approx(peer.get(), abs=1e-9)


def test_model_based_estimates_follow_from_the_rows_scores(world, block):
    block(2000)
    log, scores = world(3000), []
    evaluator = Evaluator(tau=3)
    evaluator.on_scores = scores.append
    evaluator.update(log.columns)
    found = evaluator.report().targets["target_action"]
    evaluator.flush_scores()
    table = pa.concat_tables(scores)
    w, d = (table[f"target_action.{n}"].to_numpy() for n in ("weight", "predicted_reward"))
    r = log.columns["reward"]
    assert table["row"].to_pylist() == list(range(1, 3001))
    expected = {
        "replay": r[w > 0].mean(),
        "ips": np.mean(w * r),
        "snis": w @ r / w.sum(),
        "dm": d.mean(),
        "dr": np.mean(d + w * (r - d)),
        "sndr": d.mean() + w @ (r - d) / w.sum(),
        "switch_dr": np.mean(d + w * (r - d) * (w <= 3)),
    }
    assert {name: found.estimates[name].value for name in expected} == approx(expected, abs=1e-6)
    assert found.diagnostics.effective_rows == approx(w.sum() ** 2 / (w @ w))
    assert found.diagnostics.max_weight == w.max()
    assert found.lift.value == approx(found.value - r.mean())


def test_switching_everything_gives_the_direct_method(world, result):
    found = result(world(3000).columns, tau=0).estimates
    assert [found["switch"].value, found["switch_dr"].value] == approx([found["dm"].value] * 2)
    assert found["switch"].switched_share == approx(1)


@pytest.mark.parametrize("logged", [False, True])
def test_switch_is_near_the_truth_with_much_switched(world, result, logged):
    log = world(30_000)
    found = result(log.having(propensity=log.propensity) if logged else log.columns, tau=2)
    assert 0.3 < found.estimates["switch"].switched_share < 0.7
    assert found.estimates["switch"].value == approx(log.value(), abs=0.015)


def test_the_lift_against_a_baseline_is_paired(world, report):
    log = world(8000)
    close = np.where(log.columns["other"] < 0.9, 1, 2)
    rows = log.having(propensity=log.propensity, close=close)
    found = report(rows, target=["target_action", "close"], baseline="close").targets
    action, reward = log.columns["action"], log.columns["reward"]
    influences = []
    for target in (log.columns["target_action"], close):
        w = (action == target) / log.propensity
        influences.append(w * (reward - w @ reward / w.sum()) / w.sum())
    error = np.linalg.norm(influences[0] - influences[1])
    lift = found["target_action"].lift
    assert lift.value == approx(found["target_action"].value - found["close"].value)
    assert (lift.high - lift.low) / 2 == approx(1.96 * error, rel=0.05)
    assert found["close"].lift.high == 0


def test_a_sample_weight_counts_as_repeated_rows(world, report):
    log = world(2000)
    size = np.where(log.columns["reward"] > 0, 1, 4)
    rows = log.having(propensity=log.propensity)
    weighted = report(rows | {"n": size}, sample_weight="n")
    repeated = report({name: column.repeat(size) for name, column in rows.items()})
    assert weighted.logged.value == approx(repeated.logged.value)
    for name in ("replay", "ips", "snis"):
        ours, theirs = (r.targets["target_action"].estimates[name] for r in (weighted, repeated))
        assert ours.value == approx(theirs.value)
        assert ours.high - ours.low > 0.9 * (theirs.high - theirs.low)


def test_downsampled_non_clicks_give_the_whole_logs_value(world, result):
    log = world(200_000, click_scale=0.05)
    kept = (log.columns["reward"] > 0) | (np.arange(200_000) % 10 == 0)
    rows = log.having(n=np.where(log.columns["reward"] > 0, 1, 10))
    found = result({name: column[kept] for name, column in rows.items()}, sample_weight="n")
    assert found.value == approx(log.value(), abs=0.002)  # three standard errors
    assert 0.002 < found.high - found.low < 0.006


def test_rewards_near_a_billion_keep_their_precision(world, result):
    log = world(3000)
    small, large = (result(log.having(reward=log.columns["reward"] + s)) for s in (0, 1e9))
    for name in ("snis", "sndr"):
        ours, theirs = large.estimates[name], small.estimates[name]
        assert ours.value - 1e9 == approx(theirs.value, abs=1e-3)
        assert ours.high - ours.low == approx(theirs.high - theirs.low, rel=0.05)
    assert large.verdict == small.verdict != "unreliable"


@pytest.mark.parametrize("rewards", ["rare", "heavy"])
def test_intervals_hold_with_skewed_rewards(result, rewards):
    missed = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        rare = rewards == "rare"
        reward = random.random(3000) < 0.001 if rare else random.lognormal(0, 1.5, 3000)
        rows = {"action": random.integers(3, size=3000), "propensity": np.full(3000, 1 / 3)}
        found = result(rows | {"reward": reward}, always="1", learner="linear")
        truth = 0.001 if rare else np.exp(1.5**2 / 2)
        if reward.any():
            missed += not found.low <= truth <= found.high
        else:
            assert found.verdict != "ok"
    assert missed <= 3


def test_the_logs_own_interval_is_wilsons(report):
    rows = {"action": [0] * 1000, "reward": [1] * 3 + [0] * 997}
    logged = report(rows, always="0").logged
    assert (logged.low, logged.high) == approx((0.00102, 0.00878), abs=5e-5)


def test_an_anytime_interval_is_wider_by_the_mixture_bound(world):
    log, evaluator = world(30_000), Evaluator()
    evaluator.update(log.having(propensity=log.propensity))
    fixed, anytime = (evaluator.report(anytime=a).logged for a in (False, True))
    assert (anytime.high - anytime.low) / (fixed.high - fixed.low) == approx(3.035 / 1.96, rel=0.01)
    assert evaluator.report(final=False).interval == "anytime"


def test_the_direct_methods_interval_holds_with_a_poor_model(world, result, monkeypatch):
    log, terms_of = world(5000), sums.terms_of

    def with_high_predictions(outcomes, pairs, _, *rest):
        high = replace(pairs, predicted=pairs.predicted + 0.1, residual=pairs.residual - 0.1)
        return terms_of(outcomes, high, high, *rest)

    monkeypatch.setattr(sums, "terms_of", with_high_predictions)
    found = result(log.having(propensity=log.propensity)).estimates["dm"]
    assert found.value > log.value() + 0.06
    assert found.low < log.value() < found.high
