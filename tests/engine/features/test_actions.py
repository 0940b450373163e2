"""Action spaces: labels, numbers, several parts, catalogues and what was on offer."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import norm


def prices(rows, seed=0):
    random = np.random.default_rng(seed)
    keen, noise = random.normal(size=(2, rows))
    action, target = 10 + keen + noise, 10.5 + 0.2 * keen

    def mean(price):
        return 2 * expit(2 * keen) - 0.2 * (price - 10) ** 2

    columns = {"keen": keen, "action": action, "target_action": target}
    columns["reward"] = mean(action) + random.normal(0, 0.2, rows)
    return columns, norm.pdf(noise), mean(target).mean()


def test_one_action_however_it_is_spelled(result):
    rows = [
        {"action": logged, "target_action": target, "reward": 1, "propensity": 0.5}
        for logged, target in [(1, "1"), (1.0, 1), ("1", 1.0), (" a", "a"), ("none", "none")]
    ]
    assert result(rows).diagnostics.match_rate == 1


def test_long_ids_stay_apart(result):
    rows = {"action": [2**60, 2**60 + 1], "target_action": [str(2**60)] * 2, "reward": [1, 0]}
    assert result(rows).estimates["replay"].value == 1


def test_single_precision_labels_match(result):
    rows = {"action": np.array([0.1, 0.2], "f4"), "reward": [1, 0]}
    assert result(rows, always="0.1").estimates["replay"].value == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "epanechnikov"}, {"kernel": "box", "bandwidth": 0.3}, {"learner": "boosted"}],
    ids=str,
)
def test_continuous_actions(report, options):
    columns, _, truth = prices(8000)
    found = report(columns, **options)
    target = found.targets["target_action"]
    assert found.action_type == "continuous"
    assert target.estimates["replay"].value - truth > 0.1
    assert target.low < truth < target.high
    assert target.value == approx(truth, abs=0.03)


def test_a_logged_density_gives_the_kernel_estimate(result):
    columns, density, _ = prices(3000)
    found = result(columns | {"propensity": density}, bandwidth=0.2)
    w = norm.pdf(columns["action"] - columns["target_action"], scale=0.2) / density
    assert found.estimates["ips"].value == approx(np.mean(w * columns["reward"]), rel=1e-4)
    assert found.diagnostics.bandwidth == 0.2


def test_the_kernel_is_corrected_at_the_end_of_a_range(result):
    action = np.random.default_rng(0).random(8000)
    rows = {"action": action, "reward": 1 + 0 * action, "propensity": 1 + 0 * action}
    assert result(rows, always="1", bandwidth=0.1).estimates["ips"].value == approx(1, abs=0.08)


def test_the_bandwidth_shrinks_with_the_rows(result):
    few, many = (
        result(prices(rows)[0], learner="linear").curves.bandwidth for rows in (500, 16_000)
    )
    assert many[0][0] / few[0][0] == approx(32**-0.2, rel=0.1)


def test_many_whole_numbers_get_a_hint(report, codes):
    found = report({"action": np.arange(400) % 50, "reward": np.arange(400) % 2}, always="3")
    assert found.action_type == "discrete"
    assert "--action-type continuous" in codes(found)["many_whole_actions"]


def test_a_category_and_a_number(report):
    columns, _, truth = prices(12_000)
    follows = np.random.default_rng(1).random(12_000) < 0.2 + 0.6 * expit(2 * columns["keen"])
    columns["reward"] += 0.5 * follows
    columns |= {"channel": np.where(follows, "push", "mail"), "new": np.full(12_000, "push")}
    found = report(columns, action="channel,action", target="new,target_action")
    target = found.targets["new,target_action"]
    assert found.action_type == "discrete,continuous"
    assert abs(target.value - truth - 0.5) < 0.15 * (target.estimates["replay"].value - truth - 0.5)


def test_lists_objects_and_columns_are_the_same_action(world, result):
    log = world(1500)
    pairs = {n: [["x", "y"], ["y", "x"], ["x", "z"]] for n in ("action", "target_action")}
    pairs = {name: [lists[i] for i in log.columns[name]] for name, lists in pairs.items()}
    objects = {name: [{"a": a, "b": b} for a, b in lists] for name, lists in pairs.items()}
    columns = dict(zip("ab", zip(*pairs["action"], strict=True), strict=True))
    plain = result(log.columns).estimates["replay"].value
    assert result(log.having(**pairs)).estimates["replay"].value == approx(plain)
    assert result(log.having(**objects)).estimates["replay"].value == approx(plain)
    split = log.having(**columns, target_action=objects["target_action"])
    assert result(split, action="a,b").estimates["replay"].value == approx(plain)


def test_a_shorter_list_is_another_action(result):
    rows = {"action": [["a"], ["a", "b"], ["b", "a"]], "reward": [0, 1, 0]}
    assert result(rows, always="a,b").estimates["replay"].value == 1
    assert result(rows, always="a").estimates["replay"].value == 0


def test_action_features_explain_a_large_catalogue(result):
    random = np.random.default_rng(0)
    quality, target = random.normal(size=5000), random.integers(5000, size=20_000)
    follows = random.random(20_000) < 0.1 + 0.8 * expit(2 * quality[target])
    action = np.where(follows, target, random.integers(5000, size=20_000))
    rows = {"action": action, "target_action": target, "reward": expit(2 * quality[action])}
    found = result(rows, action_features={"action": np.arange(5000), "quality": quality})
    truth = expit(2 * quality[target]).mean()
    assert found.estimates["replay"].value - truth > 0.1
    assert found.estimates["snis"].value == approx(truth, abs=0.015)


def test_ever_new_actions_outgrow_the_first_models(result, block):
    block(4000)
    random, place = np.random.default_rng(0), np.arange(8000)
    follows = random.random(8000) < 0.5
    action = np.where(follows, 0, 1 + (place > 4200) * place)
    reward = random.random(8000) < 0.2 + 0.4 * follows
    found = result({"action": action, "reward": reward}, always="0")
    assert found.value == approx(reward[follows].mean(), abs=0.003)
    assert found.diagnostics.mean_weight == approx(1, abs=0.03)


@pytest.mark.parametrize("spelling", [list, ",".join])
def test_uniform_is_over_each_rows_own_actions(result, spelling):
    random = np.random.default_rng(0)
    offers = [["a", "b"] if few else ["a", "b", "c", "d"] for few in random.random(6000) < 0.5]
    action = [offer[int(random.random() ** 2 * len(offer))] for offer in offers]
    rows = {"offer": list(map(spelling, offers)), "action": action}
    found = result(rows | {"reward": [a == "b" for a in action]}, available="offer", uniform=True)
    assert found.low < 0.375 < found.high < found.low + 0.06


def test_an_action_that_was_not_on_offer_is_a_bad_row(report):
    rows = pa.table({"offer": [[1, 2], [1, 2], None], "action": [1, 3, 3], "reward": [1, 0, 1]})
    assert report(rows, available="offer", always="1").rows.skipped == {"unavailable_action": 1}
