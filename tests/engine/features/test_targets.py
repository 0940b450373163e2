"""Every way to give a target."""

import numpy as np
import pytest
from pytest import approx

from streambope import Evaluator, InputError, UsageError

CHANCES = np.array([0.2, 0.7, 0.1])


def test_a_sample_its_map_and_its_probability_agree(world, report, codes):
    log = world(20_000)
    rows = log.having(
        drawn=np.random.default_rng(1).choice(3, 20_000, p=CHANCES),
        mapped=[{"0": 0.2, "1": 0.7, "2": 0.1}] * 20_000,
        chance=CHANCES[log.columns["action"]],
    )
    found = report(rows, target=["drawn", "mapped"], target_probability="chance").targets
    for target in found.values():
        assert target.low < (log.rates @ CHANCES).mean() < target.high
    assert (
        found["mapped"].diagnostics.effective_rows > 1.3 * found["drawn"].diagnostics.effective_rows
    )
    assert found["chance"].estimates["dr"].value is None
    assert "estimated_weights" in codes(found["chance"])


@pytest.mark.parametrize(
    "options", [{"learner": "boosted"}, {"action_type": "continuous"}], ids=str
)
def test_a_probability_column_with_other_scorers(result, options):
    random = np.random.default_rng(0)
    keen = random.random(12_000) < 0.5
    action = (random.random(12_000) < np.where(keen, 0.8, 0.3)) * 1.0
    chance = np.where(action > 0, 0.9, 0.1)
    if "action_type" in options:
        action = random.normal(keen * 0.9 - 0.45 + 0.9, 1)
        chance = np.exp(-2 * (action - 0.9) ** 2) * np.sqrt(2 / np.pi)
    rows = {"keen": keen, "action": action, "chance": chance, "reward": keen + action}
    assert result(rows, target_probability="chance", **options).value == approx(1.4, abs=0.03)


def test_a_long_map_has_exact_weights(result):
    random = np.random.default_rng(0)
    chances, action = random.dirichlet(np.ones(60), 2000), random.integers(60, size=2000)
    rows = {"action": action, "reward": action / 60, "propensity": np.full(2000, 1 / 60)}
    found = result(rows | {"target_action": [dict(enumerate(row)) for row in chances.tolist()]})
    assert found.estimates["ips"].value == approx(
        np.mean(chances[np.arange(2000), action] * action)
    )
    assert found.estimates["sndr"].value == approx(59 / 120, abs=0.02)


def test_maps_and_plain_actions_may_share_a_column(result):
    targets = ["a", {"a": 0.25, "b": 0.75}, '{"b": 1}']
    rows = [{"action": "a", "reward": 1, "propensity": 0.5, "target_action": t} for t in targets]
    assert result(rows).estimates["ips"].value == approx((2 + 0.5 + 0) / 3)


@pytest.mark.parametrize("bad", [{"a": 0.5, "b": 0.2}, {"a": 1.5, "b": -0.5}, {"a": "high"}])
def test_improper_probabilities_are_a_bad_row(report, bad):
    rows = [{"action": "a", "reward": 1, "target_action": t} for t in ({"a": 1.0}, bad)]
    assert report(rows).rows.skipped == {"bad_target": 1}


def test_a_list_of_probabilities_needs_its_actions_named(result):
    rows = [{"action": 1, "reward": 1, "propensity": 0.4, "target_action": [0.9, 0.1]}]
    with pytest.raises(InputError, match="--target-base"):
        result(rows)
    assert result(rows, target_base=1).estimates["ips"].value == approx(2.25)
    assert result(rows, actions="2,1").estimates["ips"].value == approx(0.25)


def test_uniform_without_propensities(world, result):
    log = world(20_000)
    found = result(log.columns, uniform=True)
    assert log.columns["reward"].mean() - log.rates.mean() > 0.025
    assert found.value == approx(log.rates.mean(), abs=0.01)


def test_uniform_over_a_range(result):
    action = np.random.default_rng(0).beta(1.2, 1, 6000)
    found = result({"action": action, "reward": action}, uniform=True)
    assert found.value == approx(0.5, abs=0.015)


def test_a_newcomer_to_the_uniform_target_is_warned_of(result, codes):
    place = np.arange(33_000)
    rows = {
        "action": np.where(place == 32_900, "late", np.where(place % 3, "a", "b")),
        "reward": place % 2,
    }
    assert "'late'" in codes(result(rows, uniform=True))["new_action"]
    assert "new_action" not in codes(result(rows, uniform=True, actions="a,b"))


def test_policies_return_actions_or_probabilities(world, report):
    log = world(1000)
    policies = {
        "actions": lambda batch: np.where(batch["other"].to_numpy() < 1, 1, 2),
        "matrix": lambda batch: np.eye(3)[np.where(batch["other"].to_numpy() < 1, 1, 2)],
        "maps": lambda batch: [{1 if x < 1 else 2: 1.0} for x in batch["other"].to_pylist()],
    }
    found = report(log.columns, policy=policies, target="target_action").targets
    assert [target.value for target in found.values()] == approx([found["target_action"].value] * 4)


def test_a_policy_sees_the_context_alone(world, result):
    seen = []
    result(
        world(50).columns, policy=lambda batch: seen.append(batch.column_names) or [1] * len(batch)
    )
    assert seen == [["keen", "other"]]


def test_a_failing_policy_is_named(world, result):
    with pytest.raises(InputError, match=r"mine failed.*keen, other"):
        result(world(50).columns, policy={"mine": lambda batch: batch["age"]})
    with pytest.raises(InputError, match="1 decisions for 50 rows"):
        result(world(50).columns, policy=lambda batch: [1])


@pytest.mark.parametrize(
    "options",
    [
        {"target": ["a", "a"]},
        {"baseline": "b"},
        {"always": list(range(65))},
        {"policy": "nowhere:f"},
    ],
)
def test_targets_that_make_no_sense_are_refused(options):
    with pytest.raises(UsageError):
        Evaluator(**options)


def rows_with(*changes):
    row = {"action": "a", "reward": 1, "propensity": 0.5, "target_action": "a"}
    return [row | change for change in changes]


@pytest.mark.parametrize("bad", [float("inf"), {"a": 0.5, "": 0.5}], ids=str)
def test_a_target_that_names_no_action_is_a_bad_row(report, bad):
    rows = rows_with({"target_action": 1}, {"target_action": bad})
    assert report(rows).rows.skipped == {"bad_target": 1}


def test_text_among_a_continuous_target_is_placed(report, codes):
    rows = rows_with(*({"action": n / 7, "target_action": n / 9} for n in range(50)))
    rows[20]["target_action"] = "high"
    assert "data:21" in codes(report(rows))["bad_rows"]


def test_a_target_may_leave_out_the_first_field_as_the_action_does(result):
    actions = [{"coupon": "x", "size": 1}, {"coupon": None, "size": 1}]
    rows = rows_with(*({"action": actions[n % 2], "target_action": actions[1]} for n in range(4)))
    assert result(rows).diagnostics.match_rate == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "action,size"}, "the action's 2 parts"),
        ({"target": "target_action,size"}, "the action has one"),
        ({"action": "action,size", "always": "a"}, "each of the action's 2 columns"),
    ],
)
def test_a_target_has_as_many_parts_as_the_action(report, options, message):
    with pytest.raises((InputError, UsageError), match=message):
        report(rows_with({"size": 1}), **options)


def test_lists_of_probabilities_follow_each_rows_offer(report):
    rows = rows_with(
        {"offer": ["b", "a"], "target_action": [0.75, 0.25]},
        {"offer": ["a"], "target_action": [1.0]},
        {"offer": ["a", "b"], "target_action": [0.5, 0.3, 0.2]},
        {"offer": None, "action": None, "target_action": [0.5, 0.5]},
    )
    found = report(rows, available="offer")
    assert found.rows.skipped == {"bad_target": 1, "missing_action": 1}
    assert found.targets["target_action"].estimates["ips"].value == approx((0.5 + 2) / 2)


def test_one_word_from_a_policy_is_not_read_letter_by_letter(report):
    with pytest.raises(InputError, match="a decision for each row"):
        report(rows_with({}, {}), policy=lambda batch: "ab")


def test_uniform_tells_apart_offers_of_the_same_items_in_another_order(result):
    offer = [["a", "b"], ["b", "a"], ["a", "b"]]
    rows = rows_with(*({"action": action, "offer": offer} for action in offer))
    assert result(rows, available="offer", uniform=True).estimates["ips"].value == approx(1)


@pytest.mark.parametrize(
    ("holder", "expected"), [("context", {"x": 1}), ("event", {"event": {"x": 1}})]
)
def test_a_policy_does_not_see_roles_nested_in_the_context(result, holder, expected):
    seen = []
    result(
        [{holder: {"shown": "a", "click": 1, "late": 2, "x": 1}}],
        action=f"{holder}.shown",
        reward=f"{holder}.click",
        ignore=f"{holder}.late",
        policy=lambda batch: seen.extend(batch.to_pylist()) or ["a"],
    )
    assert seen == [expected]


@pytest.mark.parametrize("slip", ["plan ", "Plan"])
def test_a_policy_sees_two_spellings_as_one_column(result, slip):
    rows, seen = rows_with({slip: "a"}, {"plan": "b"}, {"plan": "c"}), []
    result(rows, policy=lambda batch: seen.extend(batch["plan"].to_pylist()) or ["a"] * len(batch))
    assert seen == ["a", "b", "c"]
