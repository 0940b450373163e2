"""Each trap ends in a right answer or a warning, never in a confident wrong number."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

import streambope


def never_below(limit):
    return lambda p, keen, other: np.where((keen < limit)[:, None], [0.5, 0, 0.5], p)


def test_a_region_without_the_targets_action(world, result, codes):
    log = world(20_000, logger=never_below(-0.5))
    found = result(log.columns)
    reached = (log.columns["keen"] >= -0.5) | (log.columns["target_action"] != 1)
    rest = log.rates[np.arange(20_000), log.columns["target_action"]][reached].mean()
    assert found.verdict == "unreliable"
    assert found.diagnostics.unsupported_share == approx(1 - reached.mean(), abs=0.02)
    assert found.supported.low < rest < found.supported.high
    assert found.bounds.low < log.value() < found.bounds.high
    assert found.low < log.value() < found.high
    assert "'keen'" in codes(found)["unsupported"]


def test_a_small_unsupported_region_calls_for_caution(world, result, codes):
    log = world(20_000, logger=never_below(-1.5))
    found = result(log.columns)
    assert found.verdict == "caution" and "unsupported" in codes(found)
    assert found.low < log.value() < found.high


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("rows", [1000, 10_000])
def test_a_fixed_rule(world, report, block, logged, rows):
    block(8000)
    log = world(rows, logger=lambda p, keen, other: np.eye(3)[(keen + other > 0) * 1])
    columns = log.having(
        same=log.columns["action"], **({"propensity": log.propensity} if logged else {})
    )
    found = report(columns, target=["target_action", "same"]).targets
    assert found["target_action"].verdict == "unreliable"
    assert found["target_action"].diagnostics.unsupported_share == approx(0.65, abs=0.08)
    assert found["same"].lift.value == approx(0, abs=0.002)
    assert found["same"].verdict == "ok"


def test_one_row_that_carries_the_estimate(shared_data, codes):
    path = shared_data / "obd/bts/women/women.csv.gz"
    options = {"action": "item_id", "reward": "click", "propensity": "propensity_score"}
    found = streambope.evaluate(path, uniform=True, **options).targets["uniform"]
    assert found.verdict == "unreliable"
    assert {"dominant_row", "few_effective_rows"} <= codes(found).keys()


def test_a_production_log_without_its_propensities(shared_data):
    path = shared_data / "obd/bts/men/men.csv.gz"
    options = {"action": "item_id", "reward": "click", "propensity": "propensity_score"}
    found = streambope.evaluate(path, uniform=True, weights="balanced", **options).targets[
        "uniform"
    ]
    assert found.low < 0.0046 < found.high < 0.02


def test_a_tiny_propensity(world, result, codes):
    log = world(2000)
    first = (log.columns["action"] == log.columns["target_action"]).argmax()
    found = result(log.having(propensity=np.where(np.arange(2000) == first, 1e-5, log.propensity)))
    assert found.verdict == "unreliable"
    assert "dominant_row" in codes(found)


@pytest.mark.parametrize("spell", [lambda a: a * 1.5, lambda a: np.array(["x", "y", "z"])[a]])
def test_a_column_that_gives_away_the_action(world, result, codes, spell):
    log = world(5000)
    found = result(log.having(banner=spell(log.columns["action"])))
    assert found.verdict == "unreliable"
    assert "--ignore banner" in codes(found)["action_leak"]


@pytest.mark.parametrize(
    "leak",
    [
        lambda reward, noise: reward * np.exp(noise),
        lambda reward, noise: reward + 0.3 * noise,
        lambda reward, noise: pa.array(noise, mask=reward == 0),
    ],
    ids=["dwell time", "noisy copy", "present if clicked"],
)
@pytest.mark.parametrize("click_scale", [1, 0.02])
def test_a_column_that_gives_away_the_reward(world, result, codes, leak, click_scale):
    log = world(4000, click_scale=click_scale)
    column = leak(log.columns["reward"], np.random.default_rng(1).normal(size=4000))
    found = result(log.having(dwell=column), learner="linear")
    assert found.verdict != "ok"
    assert "--ignore dwell" in codes(found)["reward_leak"]


def test_a_strong_earlier_predictor_is_no_leak(world, result, codes):
    log, random = world(3000), np.random.default_rng(1)
    spent = random.lognormal(3, 0.7, 3000)
    reward = spent + 2 * (log.columns["action"] == 1) + random.normal(0, 5, 3000)
    found = result(log.having(last_month=spent, reward=reward), always=1)
    assert "reward_leak" not in codes(found)
    assert found.low < spent.mean() + 2 < found.high


@pytest.mark.parametrize("logged", [False, True])
def test_a_column_that_describes_the_chosen_action(world, result, codes, logged):
    log = world(2000)
    columns = log.having(price=np.array([5.0, 9.5, 5.0])[log.columns["action"]])
    found = result(columns | ({"propensity": log.propensity} if logged else {}))
    assert "--ignore price" in codes(found)["action_leak"]


def test_models_that_could_overturn_the_conclusion(result, codes):
    """Five rows a shop are too few to learn a strong confounder from, and the true lift is 0."""
    random = np.random.default_rng(0)
    shop = random.integers(800, size=4000)
    high = random.random(800)[shop] < 0.5
    action = (random.random(4000) < np.where(high, 0.8, 0.2)) * 1
    reward = high + random.normal(0, 0.5, 4000)
    found = result({"shop": shop, "action": action, "reward": reward}, always=1)
    assert found.lift.low < 0 < found.lift.high
    assert found.verdict != "ok" and "model_error" in codes(found)
    assert found.diagnostics.model_allowance > found.diagnostics.sampling_error


def test_ids_and_timestamps_do_no_harm(world, result, block):
    block(10_500)
    log, place = world(12_000), np.arange(12_000)
    random = np.random.default_rng(1).integers(2**62, size=12_000)
    swept = {
        "row": place,
        "time": 1.7e12 + 1000 * place,
        "id": random,
        "uuid": np.char.add("u", random.astype(str)),
    }
    found = result(log.having(**swept, when=place.astype("datetime64[s]")))
    assert found.verdict == "ok"
    assert found.value == approx(result(log.columns).value, abs=0.007)


@pytest.mark.parametrize("column", ["action", "reward"])
@pytest.mark.parametrize("rows", [3000, 8000])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_sorted_log(world, result, codes, block, column, rows, numbered):
    block(4000)
    log = world(rows)
    order = np.argsort(log.columns[column], kind="stable")
    columns = {name: values[order] for name, values in log.columns.items()}
    found = result(columns | ({"row": np.arange(rows)} if numbered else {}))
    if rows == 3000 and not numbered:
        assert found.verdict == "ok" and found.low < log.value() < found.high
    else:
        assert found.verdict == "unreliable"
        assert rows == 3000 or repr(column) in codes(found)["sorted_log"]


@pytest.mark.parametrize("pace", [1, 15_000])
def test_the_weights_follow_a_changing_logger(world, report, pace):
    def logger(p, keen, other):
        new = 1 / (1 + np.exp(((45_000 - np.arange(len(p))) / pace).clip(-30, 30)))[:, None]
        return (1 - new) * p + new * p[:, [1, 0, 2]]

    log = world(100_000, logger=logger)
    found = report(log.columns)
    target = found.targets["target_action"]
    assert target.value == approx(log.value(), abs=0.008)
    assert target.diagnostics.mean_weight == approx(1, abs=0.03)
    assert pace > 1 or "logger_changed" in [notice.code for notice in found.warnings]


@pytest.mark.parametrize(
    "distort",
    [lambda p: 0 * p + 1 / 3, lambda p: p / 2, lambda p: p**0.4, lambda p: np.roll(p, 1)],
    ids=["uniform", "halved", "flattened", "shifted by a row"],
)
def test_propensities_that_do_not_fit(world, result, codes, distort):
    log = world(10_000)
    found = result(log.having(propensity=distort(log.propensity)))
    assert found.verdict != "ok"
    assert "--weights balanced" in codes(found)["propensity_mismatch"]


@pytest.mark.parametrize(
    "options",
    [{"learner": "boosted"}, {"action_features": [{"action": a, "size": a} for a in range(3)]}],
    ids=["boosted", "pairs"],
)
def test_every_model_audits_the_propensities(world, result, codes, options):
    log = world(5000)
    wrong, right = (np.roll(log.propensity, 1), log.propensity)
    assert "propensity_mismatch" in codes(result(log.having(propensity=wrong), **options))
    assert "propensity_mismatch" not in codes(result(log.having(propensity=right), **options))


def test_true_propensities_pass_the_audit_even_with_a_hidden_cause(world, result):
    log = world(10_000)
    assert result(log.having(propensity=log.propensity)).verdict == "ok"
    assert result(log.having(propensity=log.propensity), ignore="keen").verdict == "ok"


def test_imbalance_and_disagreement_are_named(world, result, codes):
    log = world(10_000)
    found = codes(result(log.having(propensity=np.full(10_000, 0.4))))
    assert "'keen'" in found["imbalance"]
    assert "estimators_disagree" in found


def test_many_skipped_rows(world, result, codes):
    log = world(2000)
    found = result(
        log.having(action=pa.array(log.columns["action"], mask=np.arange(2000) % 4 == 0))
    )
    assert found.verdict == "caution"
    assert "25%" in codes(found)["many_skipped_rows"]


@pytest.mark.parametrize("code", ["missing_rewards_by_action", "missing_rewards_by_recency", None])
def test_rewards_that_are_not_missing_at_random(world, report, codes, code):
    log, place = world(4000), np.arange(4000)
    missing = {
        "missing_rewards_by_action": (log.columns["action"] == 2) & (place % 8 == 0),
        "missing_rewards_by_recency": place > 3900,
        None: place % 40 == 0,
    }[code]
    found = codes(report(log.having(reward=pa.array(log.columns["reward"], mask=missing))))
    assert found.keys() - {"bad_rows"} == {code} - {None}


def test_sensitivity_is_the_robustness_value(world, result):
    log = world(8000)
    found = result(log.having(propensity=log.propensity))
    w = (log.columns["action"] == log.columns["target_action"]) / log.propensity
    noise = np.mean(
        (log.columns["reward"] - log.rates[np.arange(8000), log.columns["action"]]) ** 2
    )
    share = found.diagnostics.sensitivity
    assert share / np.sqrt(1 - share) * np.sqrt(noise * w.var()) == approx(
        found.lift.value, rel=0.05
    )
