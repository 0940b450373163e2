"""The slate estimators, against hand arithmetic, peers and known values."""

import numpy as np
import pytest

from streambope import InputError, simulate

BY_HAND = [
    {"action": ["a", "b"], "propensity": [0.5, 0.25], "reward": [1, 1], "target": ["a", "b"]},
    {"action": ["b", "a"], "propensity": [0.5, 0.5], "reward": [1, 3], "target": ["a", "a"]},
    {"action": ["a", "a"], "propensity": [0.8, 0.5], "reward": [2, 1], "target": ["a", "b"]},
    {"action": ["b"], "propensity": [0.4], "reward": [3], "target": [{"a": 0.8, "b": 0.2}]},
]


def totalled(records):
    return [record | {"reward": sum(record["reward"])} for record in records]


def without(records, column):
    return [{name: value for name, value in r.items() if name != column} for r in records]


def test_they_equal_a_hand_calculation(result):
    """Open Bandit Pipeline 0.4.1 agrees: SlateIndependentIPS 4, SlateRewardInteractionIPS 3.5."""
    found = result(BY_HAND, slate=True, target="target", estimator="item_position")
    values = {name: estimate.value for name, estimate in found.estimates.items()}
    # The slots' weights are (2, 4), (0, 2), (1.25, 0) and (0.5).
    assert values["item_position"] == pytest.approx((6 + 6 + 2.5 + 1.5) / 4, abs=1e-12)
    assert values["cascade"] == pytest.approx((2 + 8 + 0 + 2.5 + 1.5) / 4, abs=1e-12)
    assert values["pseudoinverse"] == pytest.approx((5 * 2 + 4 + 0.25 * 3 + 1.5) / 4, abs=1e-12)
    assert [(slot.slot, slot.rows) for slot in found.slots] == [(1, 4), (2, 3)]
    assert [slot.value for slot in found.slots] == pytest.approx([6 / 4, 10 / 3])
    assert found.slots[1].effective_rows == pytest.approx(6**2 / 20)
    assert found.assumptions.keys() == found.estimates.keys()


def test_cascade_weights_one_reward_by_the_whole_slate(result):
    found = result(totalled(BY_HAND), slate=True, target="target")
    assert found.estimator == "pseudoinverse_dr"
    assert found.estimates["cascade"].value == pytest.approx((8 * 2 + 0.5 * 3) / 4)
    assert "item_position" not in found.estimates
    with pytest.raises(InputError, match="one reward each"):
        result(totalled(BY_HAND), slate=True, target="target", estimator="item_position")


def test_pseudoinverse_equals_that_of_vw_estimators(independent, result):
    peer = pytest.importorskip("estimators.slates.pseudo_inverse").Estimator()
    records = totalled(independent(500, sizes=(1, 2, 5))[0])
    for record in records:
        chances = [[0.7, 0.2, 0.1][item] for item in record["action"]]
        record["chances"] = chances
        record["target_action"] = [{"0": 0.7, "1": 0.2, "2": 0.1}] * len(chances)
        peer.add_example(record["propensity"], record["reward"], chances)
    for options in ({"ignore": "chances"}, {"target_probability": "chances"}):
        found = result(records, slate=True, **options).estimates["pseudoinverse"]
        assert found.value == pytest.approx(peer.get(), abs=1e-9)


def test_a_slate_is_one_independent_unit(result):
    """Five slots that all earn the same are no more evidence than one."""
    clicks = np.arange(400) % 2 * 1.0
    lists = {"action": [["a"] * 5] * 400, "propensity": [[1.0] * 5] * 400}
    log = lists | {"target_action": lists["action"], "reward": [[click] * 5 for click in clicks]}
    found = result(log, slate=True).estimates["item_position"]
    assert found.high - found.value == pytest.approx(1.96 * 5 * 0.5 / 20, rel=0.01)


def test_learned_weights_remove_the_bias_of_replay(ranked, result):
    found, truth = result(ranked(5000), slate=True), simulate.true_value(kind="slates")
    assert (found.estimator, found.verdict) == ("item_position_dr", "ok")
    assert found.estimates["replay"].low > truth + 0.1
    for name in ("item_position", "item_position_dr", "cascade_dr"):
        assert found.estimates[name].low < truth < found.estimates[name].high
    assert found.high - found.low < 0.15
    assert sum(slot.value for slot in found.slots) == pytest.approx(found.value)


def test_one_reward_needs_independent_slots(independent, ranked, result, codes):
    records, truth = independent(3000, sizes=(2, 3))
    found = result(without(totalled(records), "propensity"), slate=True)
    assert found.low < truth < found.high < found.low + 0.4
    assert "dependent_slots" not in codes(found)
    found = result(totalled(ranked(600).to_pylist()), slate=True)
    assert found.verdict != "ok" and "never shows an item twice" in codes(found)["dependent_slots"]


def test_slots_that_copy_each_other_are_not_taken_for_independent(result, codes):
    """The second slot repeats the first 4 times in 5, and the propensities are conditional."""
    random = np.random.default_rng(0)
    first, copied = random.integers(2, size=1000), random.random(1000) < 0.8
    log = {
        "action": np.c_[first, np.where(copied, first, 1 - first)].tolist(),
        "propensity": [[0.5, 0.8 if same else 0.2] for same in copied],
        "reward": random.random(1000),
    }
    found = result(log, slate=True, always="0,0")
    assert found.verdict != "ok" and {"dependent_slots", "slot_propensity"} <= codes(found).keys()


def test_conditional_propensities_are_not_taken_for_marginal_ones(ranked, result, codes):
    log, truth = ranked(3000, propensities=True), simulate.true_value(kind="slates")
    unsaid = result(log, slate=True)
    assert unsaid.verdict != "ok" and "--slot-propensity" in codes(unsaid)["slot_propensity"]
    said = result(log, slate=True, slot_propensity="conditional")
    assert (said.estimator, said.verdict) == ("cascade_dr", "ok") and said.low < truth < said.high
    assert said.estimates["cascade"] == unsaid.estimates["cascade"]
    assert said.estimates["item_position"].value > unsaid.estimates["item_position"].value + 0.05


def test_uniform_repeats_no_item_if_the_logger_does_not(result):
    orders = [[a, b] for a in "xyz" for b in "xyz" if a != b]
    log = {
        "action": orders,
        "propensity": [[1 / 3, 1 / 2]] * 6,
        "reward": [[1, n] for n in range(6)],
    }
    found = result(log, slate=True, uniform=True, slot_propensity="conditional")
    assert found.estimates["cascade"].value == pytest.approx(3.5)


def test_a_broken_assumption_is_warned_of(independent, result, codes):
    records, truth = independent(3000, stealing=True)
    found = result(records, slate=True)
    assert found.low > truth and found.verdict != "ok" and "estimators_disagree" in codes(found)
    cascade = found.estimates["cascade_dr"]
    assert cascade.low < truth < cascade.high
    assert result(independent(3000)[0], slate=True).verdict == "ok"


def test_a_slot_without_matches_widens_the_interval(independent, result, codes):
    records, truth = independent(300, sizes=(12,))
    found = result(records, slate=True, always=",".join("2" * 12), estimator="cascade_dr")
    assert found.verdict == "unreliable" and "thin_slot" in codes(found)
    assert found.high - found.low > 6 and found.low < 0.4 * truth < found.high


def test_items_that_are_seldom_shown_together_leave_the_assumption_untested(result, codes):
    random = np.random.default_rng(0)
    items = random.integers(20, size=(3000, 2))
    clicks = random.random(items.shape) < 0.3
    clicks[:, 1] &= items[:, 0] // 4 != items[:, 1] // 4
    log = {"action": items.tolist(), "reward": clicks.astype(float).tolist()}
    log["propensity"] = [[0.05, 0.05]] * 3000
    found = result(log, slate=True, always="0,1")
    assert found.low > 0.3, "the true value, which item_position cannot see"
    assert found.verdict == "caution" and "first 2 items" in codes(found)["untested_assumption"]


def test_slates_of_one_slot_are_pointed_out(independent, result, codes):
    found = result(independent(300, sizes=(1,))[0], slate=True)
    assert found.verdict != "ok" and "single_slot" in codes(found)
