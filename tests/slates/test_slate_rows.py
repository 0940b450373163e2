"""How lists by slot are read, and what goes with them."""

import csv
import json

import pyarrow as pa
import pytest

import streambope
from streambope import Evaluator, InputError, StateError, UsageError
from streambope.views.page import page_html

GOOD = {
    "action": ["a", "b"],
    "reward": [1, 0],
    "propensity": [0.5, 0.5],
    "target_action": ["a", "a"],
}


def plain(target):
    return [target.estimates[name].value for name in ("item_position", "cascade", "pseudoinverse")]


@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({"reward": [1]}, "mismatched_slots", "'reward' has 1 value for a slate of 2"),
        ({"reward": 1}, "mismatched_slots", "'reward' has 1 value"),
        ({"propensity": 0.25}, "mismatched_slots", "--weights balanced"),
        ({"target_action": ["a", "b", "c"]}, "mismatched_slots", "'target_action' has 3 values"),
        ({"action": []}, "missing_action", "no list of items"),
        ({"action": ["a", None]}, "missing_action", "slot 2: no action"),
        ({"action": ["a"] * 65}, "too_many_slots", "over 64 slots"),
        ({"reward": [1, "x"]}, "bad_reward", "slot 2"),
        ({"reward": [None, 1]}, "missing_reward", "slot 1"),
        ({"propensity": [0.5, 0]}, "bad_propensity", "slot 2"),
        ({"propensity": [0.5, 2]}, "propensity_above_1", "above 1"),
        ({"propensity": [None, 0.5]}, "missing_propensity", "no propensity"),
        ({"target_action": None}, "missing_target", "no action for the target"),
    ],
    ids=str,
)
def test_a_bad_slate_is_skipped_whole_and_counted_once(report, codes, change, kind, cause):
    found = report([GOOD, GOOD | change, GOOD], slate=True)
    assert (found.rows.read, found.rows.evaluated, found.rows.skipped) == (3, 2, {kind: 1})
    assert ":2 (" in codes(found)["bad_rows"] and cause in codes(found)["bad_rows"]
    assert found.targets["target_action"].estimates["item_position"].value == 2


def test_the_spelling_of_a_list_changes_nothing(independent, report, tmp_path):
    records = independent(300, sizes=(2, 3))[0]
    for spell in (json.dumps, lambda items: "|".join(map(str, items))):
        with open(tmp_path / "log.csv", "w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(records[0])
            for keen, *lists in (record.values() for record in records):
                writer.writerow([keen, *map(spell, lists)])
        found = streambope.evaluate(tmp_path / "log.csv", slate=True)
        assert found.to_dict() == report(records, slate=True).to_dict()


def test_batches_and_restarts_change_nothing(independent, block, report, tmp_path):
    block(450)
    log = pa.Table.from_pylist(independent(300, sizes=(1, 2, 4))[0]).drop_columns("propensity")
    evaluator = Evaluator(slate=True, learner="linear")
    for start in range(0, 300, 110):
        evaluator.update(log[start : start + 110])
        evaluator.save(tmp_path / "state")
        evaluator = Evaluator.load(tmp_path / "state")
    assert evaluator.report().to_dict() == report(log, slate=True, learner="linear").to_dict()


def test_shards_add_up(independent, result):
    records = independent(300, sizes=(2,))[0] + independent(300, 1, sizes=(3, 4))[0]
    first, second = Evaluator(slate=True), Evaluator(slate=True)
    first.update(records[:300])
    second.update(records[300:])
    first.absorb(second)
    merged, whole = first.report().targets["target_action"], result(records, slate=True)
    assert plain(merged) == pytest.approx(plain(whole))
    for ours, theirs in zip(merged.slots, whole.slots, strict=True):
        assert vars(ours.logged) == pytest.approx(vars(theirs.logged))
    second = Evaluator(slate=True)
    second.update([GOOD | {"reward": 1}])
    with pytest.raises(StateError, match="rewards by slot"):
        first.absorb(second)


def test_every_kind_of_target_gives_the_same_slates_the_same_value(independent, report):
    records = [record | {"ok": [0]} for record in independent(200)[0]]
    found = report(
        records,
        slate=True,
        target="target_action",
        always="0,0,0,1",
        policy=lambda contexts: [[0, 0, 0]] * len(contexts),
        action_features={"action": [0, 1, 2], "size": [3, 2, 1]},
        baseline="target_action",
    )
    for target in found.targets.values():
        assert plain(target) == plain(found.targets["target_action"])


def test_available_items_may_be_listed_for_the_slate_or_by_slot(result):
    for listed, value in ((["a", "b", "c", "d"], 0.5), ([["a"], ["b", "c"]], 2)):
        found = result([GOOD | {"ok": listed}] * 2, slate=True, uniform=True, available="ok")
        assert found.estimates["item_position"].value == pytest.approx(value)


def test_segments_clusters_counts_and_further_outcomes_are_of_slates(independent, result):
    records = independent(400, sizes=(2, 3))[0]
    for row, record in enumerate(records):
        record |= {
            "half": row % 2,
            "user": row // 4,
            "n": 2,
            "twice": [2 * r for r in record["reward"]],
        }
    options = {"by": "half", "cluster": "user", "count": "n", "also": "twice", "half_life": 1e9}
    found = result(records, slate=True, estimator="item_position", **options)
    evens = result(records[::2], slate=True, estimator="item_position", context="keen")
    assert (found.segments["0"].rows, found.segments["0"].value) == (
        200,
        pytest.approx(evens.value),
    )
    assert found.recent.value == pytest.approx(found.value)
    assert found.also["twice"].value == pytest.approx(
        2 * found.value / found.diagnostics.mean_weight
    )


def test_outcomes_give_each_slate_one_reward(independent):
    records = independent(200)[0]
    clicks = [{"id": row} for row, r in enumerate(records) for click in r["reward"] if click]
    decisions = [{"id": row} | r | {"reward": sum(r["reward"])} for row, r in enumerate(records)]
    whole = streambope.evaluate(decisions, slate=True, ignore="id")
    for decision in decisions:
        del decision["reward"]
    joined = streambope.evaluate(decisions, outcomes=clicks, on="id", slate=True)
    assert joined.targets["target_action"].value == whole.targets["target_action"].value


def test_without_the_flag_a_list_is_one_action(report):
    log = [GOOD | {"reward": 1, "propensity": 0.25, "target_action": ["a", "b"]}] * 2
    [found] = report(log).to_dict()["targets"].values()
    assert found["estimates"]["ips"]["value"] == 4 and not found.keys() & {"slots", "assumptions"}
    with pytest.raises(InputError, match="--slate"):
        report(log, estimator="cascade")
    with pytest.raises(UsageError, match="item_position"):
        report(log, slate=True, estimator="snis")


def test_the_page_plots_the_slots_and_states_the_assumption(report):
    pytest.importorskip("matplotlib")
    page = page_html(report([GOOD, GOOD | {"action": ["b", "a"]}] * 5, slate=True))
    assert "Value by slot" in page and "depends on its own item and position" in page
