"""Columns, contexts and bad rows."""

import datetime
import decimal

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator, InputError
from streambope.learners import replay

GOOD = {"action": "a", "reward": 1, "target_action": "a", "propensity": 0.5}


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"action": None}, "missing_action"),
        ({"action": list(range(40))}, "bad_action"),
        ({"reward": None}, "missing_reward"),
        ({"reward": "NA"}, "missing_reward"),
        ({"reward": "lots"}, "bad_reward"),
        ({"reward": float("inf")}, "bad_reward"),
        ({"reward": [1]}, "bad_reward"),
        ({"target_action": None}, "missing_target"),
        ({"propensity": 0}, "bad_propensity"),
        ({"propensity": 1.5}, "propensity_above_1"),
        ({"propensity": None}, "missing_propensity"),
    ],
)
def test_a_bad_row_is_counted_or_refused(report, codes, change, kind):
    rows = [GOOD, GOOD | change, GOOD]
    found = report(rows)
    assert (found.rows.read, found.rows.evaluated, found.rows.skipped) == (3, 2, {kind: 1})
    assert "data:2" in codes(found)["bad_rows"]
    with pytest.raises(InputError, match="data:2"):
        report(rows, bad_rows="fail")


@pytest.mark.parametrize("bad", [GOOD | {"reward": "lots"}, GOOD | {"x": [0] * 100_001}], ids=len)
def test_a_refusal_costs_only_the_bad_row(bad):
    rows = [GOOD | {"reward": n} for n in range(6)]
    strict, lenient = Evaluator(bad_rows="fail"), Evaluator()
    with pytest.raises(InputError, match="data:3") as caught:
        strict.update([*rows[:2], bad, *rows[2:4]])
    assert "read 5 rows" in caught.value.__notes__[0]
    strict.update(rows[4:])
    lenient.update([*rows[:2], bad, *rows[2:]])
    assert strict.report() == lenient.report()


def test_no_usable_row_is_an_error_only_at_the_end():
    evaluator = Evaluator()
    assert evaluator.report(final=False).targets["target_action"].value is None
    evaluator.update([GOOD | {"reward": "lots"}])
    with pytest.raises(InputError, match="'reward' is 'lots'"):
        evaluator.report()


def test_a_missing_reward_can_be_filled_in(report):
    assert report([GOOD, GOOD | {"reward": None}], missing_reward=0).logged.value == 0.5


@pytest.mark.parametrize("options", [{"reward": "clik"}, {"context": "clik", "reward": "x"}])
def test_a_missing_column_lists_the_others_and_the_nearest(report, options):
    with pytest.raises(InputError, match=r"no column 'clik'. Did you mean 'click'\?.*'action'"):
        report([{"action": 1, "click": 1, "x": 1, "target_action": 1}], **options)


def test_names_match_loosely_and_reach_into_records(report):
    rows = [
        {" Shown ": 1, "Result": {"Click": n % 2, "page": "x"}, "new": '{"item": 1}'}
        for n in range(4)
    ]
    found = report(rows, action="shown", reward="result.click", target="new.item")
    assert (found.logged.value, found.columns.context) == (0.5, ["Result.page"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["user.age", "user.tags", "hour"]),
        ({"ignore": "user.t*"}, ["user.age", "hour"]),
        ({"context": "user"}, ["user.age", "user.tags"]),
        ({"context": ""}, []),
        ({"cluster": "user.age", "by": "hour"}, ["user.tags", "hour"]),
    ],
)
def test_what_counts_as_context(report, options, expected):
    row = {"user": {"age": 3, "tags": ["a", "b"]}, "hour": 4, "cost": 1} | GOOD
    assert report([row], **options).columns.context == expected


@pytest.mark.parametrize(
    "spell",
    [
        lambda keen: [{"deep": {"x": x}} for x in keen],
        lambda keen: [[0, x] for x in keen],
        lambda keen: [f'{{"x": "{x}"}}' for x in keen],
        lambda keen: [f"level {round(x * 10)}" for x in keen],
        lambda keen: [["any", f"tag{round(x * 3)}"][:: 1 if x * 1e3 % 2 < 1 else -1] for x in keen],
        lambda keen: [f"query {n} about topic{round(x * 3)}" for n, x in enumerate(keen)],
        lambda keen: pa.array(
            [[(f"k{round(x * 3)}", 1.0)] for x in keen], pa.map_("string", "double")
        ),
    ],
    ids=["nested", "vector", "json text", "category", "tags", "words", "map"],
)
def test_a_confounder_is_found_however_it_is_held(world, result, spell):
    log = world(12_000)
    found = result(log.having(keen=spell(log.columns["keen"].tolist())), estimator="snis")
    assert found.value == approx(log.value(), abs=0.02)


def test_a_field_that_appears_late_is_learned(world, result, block):
    block(8000)
    log = world(24_000, logger=lambda p, *_: np.where(np.arange(24_000)[:, None] < 8500, 1 / 3, p))
    late = pa.array(log.columns["keen"], mask=np.arange(24_000) < 8500)
    assert result(log.having(keen=late)).value == approx(log.value(), abs=0.012)


def test_every_arrow_type_is_taken(report):
    day = datetime.datetime(2024, 1, 1)
    context = {
        "decimal": pa.array([decimal.Decimal("1.5")] * 2),
        "half": pa.array(np.ones(2, "f2")),
        "bytes": pa.array([b"\xff", b"a"]),
        "view": pa.array(["a", None], pa.string_view()),
        "coded": pa.array([1, 2]).dictionary_encode(),
        "runs": pa.RunEndEncodedArray.from_arrays([2], ["a"]),
        "span": pa.array([datetime.timedelta(1)] * 2),
        "large": pa.array([[1], None], pa.large_list(pa.int8())),
        "union": pa.UnionArray.from_sparse(
            pa.array([0, 1], "int8"), [pa.array([1, 2]), pa.array("ab")]
        ),
    }
    dates = {
        "when": pa.array([day] * 2, pa.timestamp("ms", "UTC")),
        "day": ["5 Jan 2024", "1/5/24"],
    }
    found = report(pa.table({name: [value] * 2 for name, value in GOOD.items()} | context | dates))
    assert found.rows.evaluated == 2
    assert [name for name in found.columns.context if name not in dates] == list(context)


def test_ever_new_names_and_values_do_not_grow_the_state(world, block, monkeypatch):
    def size(tree):
        items = tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
        return getattr(tree, "nbytes", 8) + sum(map(size, items))

    block(2000)
    monkeypatch.setattr(replay, "MOST_EXAMPLES", 2000)
    evaluator, sizes = Evaluator(learner="linear"), []
    for seed in range(10):
        ids = pa.array(np.char.add(f"{seed}-", np.arange(2000).astype(str)))
        names = pa.MapArray.from_arrays(np.arange(2001, dtype="i4"), ids, np.ones(2000))
        evaluator.update(pa.table(world(2000, seed).having(id=ids, extra=names)))
        sizes.append(size(evaluator.snapshot()))
    assert sizes[-1] < 1.02 * sizes[4], sizes
    assert len(evaluator.report().columns.context) == 1000


@pytest.mark.parametrize("by", ["action", "reward", "target_action", "propensity"])
def test_a_segment_that_has_another_role_stays_out_of_the_context(report, by):
    assert report([GOOD | {"x": 1}], by=by).columns.context == ["x"]


def test_the_outcome_is_refused_as_context(report):
    with pytest.raises(InputError, match="'reward' cannot be context"):
        report([GOOD | {"x": 1}], context="x,reward")


def test_a_part_of_the_action_may_appear_in_a_later_batch():
    evaluator = Evaluator()
    evaluator.update([GOOD | {"action": {"c": "x"}, "target_action": {"c": "x"}}])
    for level in (1, 2):
        late = {"action": {"c": "x", "d": 1}, "target_action": {"c": "x", "d": level}}
        evaluator.update([GOOD | late])
    assert evaluator.report().targets["target_action"].estimates["ips"].value == approx(4 / 3)


@pytest.mark.parametrize("offer", [{"a": True, "b": True}, [{"id": "a"}, {"id": "b"}]], ids=str)
def test_an_offer_that_cannot_be_read_is_not_ignored(report, offer):
    found = report([GOOD | {"offer": o} for o in (["a", "b"], offer, None)], available="offer")
    assert found.rows.skipped == {"bad_available": 1}


def test_a_vanishing_sample_weight_is_a_bad_row(report):
    found = report([GOOD | {"size": size} for size in (1, 1e-300)], sample_weight="size")
    assert found.rows.skipped == {"bad_sample_weight": 1}


def test_an_empty_table_of_action_features_is_refused():
    with pytest.raises(InputError, match="no rows"):
        Evaluator(action_features=[])


def test_segments_and_clusters_are_found_inside_the_context(report):
    rows = [GOOD | {"context": {"device": "ab"[n % 2], "user": n}} for n in range(4)]
    short = report(rows, by="device", cluster="user")
    assert short.columns.context == ["device"]
    assert short.targets == report(rows, by="context.device", cluster="context.user").targets
