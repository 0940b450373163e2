"""Faults that users have met in other evaluators."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

import streambope
from streambope.accumulate.moments import Moments, RowWeights
from streambope.accumulate.terms import CORE, Term
from streambope.estimators.base import Means
from streambope.estimators.doubly_robust import DR
from streambope.estimators.ips import SNIS


def test_no_propensities_are_not_propensities_of_one(report):
    pair = [{"x": 1, "action": a, "target": "b", "reward": int(a == "a")} for a in "ab"]
    found = report(pair * 1000, target="target")
    target = found.targets["target"]
    assert found.weights == "balanced"
    assert target.value == approx(0, abs=0.002)
    assert target.diagnostics.max_weight == approx(2, abs=0.15)


def test_a_self_normalised_interval_has_no_spread_from_the_weights_alone(result):
    rows = {"action": [0] * 4, "pi": [0.01, 0.01, 0.01, 0.37], "propensity": [0.1] * 4}
    found = result(rows | {"reward": [1] * 4}, target_probability="pi")
    assert (found.low, found.value, found.high) == (1, 1, 1)


def test_doubly_robust_may_leave_the_range():
    terms = np.zeros((CORE, 1))
    terms[[Term.ONE, Term.WEIGHT, Term.DIRECT, Term.WEIGHT_ERROR], 0] = 1, 2, 0.8, 2 * (0 - 0.8)
    moments = Moments(CORE, CORE, 0)
    moments.add(terms, np.arange(CORE), RowWeights())
    means = Means(moments, None, 0)
    assert (DR.value(means).value, SNIS.value(means).value) == approx((-0.8, 0))


def test_an_estimate_outside_the_range_is_shown_and_flagged(result, codes):
    rows = {"action": list("aab"), "reward": [1, 1, 0], "propensity": [0.25] * 3}
    found = result(rows, always="a", estimator="ips")
    assert found.value == approx(8 / 3)
    assert "snis, which cannot, is 1" in codes(found)["outside_range"]


@pytest.mark.parametrize("extra", [{}, {"propensity": 0.5}])
def test_no_matched_row_gives_no_model_based_headline(result, codes, extra):
    found = result([{"action": "b", "target_action": "a", "reward": 1} | extra] * 2)
    assert (found.value, found.lift.value, found.verdict) == (None, None, "unreliable")
    assert (found.estimates["ips"].value, found.estimates["snis"].value) == (0, None)
    assert "no_overlap" in codes(found)


def test_actions_numbered_from_one(tmp_path):
    (tmp_path / "log.vw").write_text("1:1:0.4 | a\n")
    (tmp_path / "model.preds").write_text("0.9 0.1\n")
    found = streambope.evaluate(tmp_path / "log.vw", target_file=tmp_path / "model.preds")
    assert found.targets["model"].estimates["ips"].value == approx(2.25)


def test_costs_say_which_way_is_better(report):
    rows = {"action": list("ab") * 500, "cost": [0.3, 0.7] * 500, "propensity": [0.5] * 1000}
    found = report(rows, always="a")
    lift = found.targets["always:a"].lift
    assert (found.better, found.rows.evaluated, lift.value) == ("lower", 1000, approx(-0.2))
    assert lift.low < -0.2 < lift.high < 0
    assert found.short_of_lift(0.1) == [] != found.short_of_lift(0.3)


@pytest.mark.parametrize("tau", [5, 100, 1000, None])
def test_a_threshold_above_every_weight_switches_nothing(result, tau):
    random = np.random.default_rng(0)
    rare = random.random(2000) < 0.2
    rows = {"action": np.where(rare, "a", "b"), "propensity": np.where(rare, 0.2, 0.8)}
    rows |= {"reward": random.random(2000), "target_action": [{"a": 0.8, "b": 0.2}] * 2000}
    found = result(rows, tau=tau).estimates
    assert found["switch"].value == approx(found["ips"].value, abs=1e-12)
    assert found["switch_dr"].value == approx(found["dr"].value, abs=1e-12)
    assert (found["switch"].tau, found["switch"].switched_share) == (tau or 4, 0)


def test_odds_are_bounded_and_counted(result, codes):
    x = np.arange(30_000) % 3
    action = np.where(x == 2, 0, np.random.default_rng(0).integers(2, size=30_000))
    action[-1] = 1
    found = result({"x": x, "action": action, "reward": x == 0}, always="1")
    assert found.diagnostics.max_weight < 4 * 30_000**0.5 * 3.2
    assert found.diagnostics.bounded_rows > 1000
    assert found.verdict == "unreliable" and "unsupported" in codes(found)


@pytest.mark.parametrize(
    "contexts",
    [[{"x": 2}, {"x": 4}, {"x": 3, "new": 7}], [{"x": x} for x in (1, np.nan, np.inf, 1e308, 3)]],
)
def test_new_and_missing_features_poison_nothing(result, contexts):
    rows = [c | {"action": n % 2, "reward": n % 2} for c in contexts for n in range(100)]
    assert result(rows, always="1").value == approx(1, abs=0.01)


def test_types_are_not_fixed_by_the_first_rows(tmp_path):
    for name, segment, reward in (("1", None, 1), ("2", "eu", 0.5)):
        table = pa.table({"seg": [segment], "action": [0], "reward": [reward]})
        pq.write_table(table, tmp_path / f"{name}.parquet")
    found = streambope.evaluate(tmp_path, always="0")
    assert (found.logged.value, found.columns.context) == (0.75, ["seg"])


def test_a_lift_cannot_take_the_value_out_of_the_rewards_range(result):
    log = {"action": [1] * 4 + [0] * 396, "reward": [1, 0, 0, 0] + [1, 0, 0, 0, 0, 0] * 66}
    log["propensity"] = [0.01] * 4 + [0.99] * 396
    found = result(log, always=1)
    assert found.low == 0 and -0.22 < found.lift.low < -0.167
