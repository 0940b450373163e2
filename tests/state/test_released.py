"""A state that a release saved opens, whole, in every later one."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator, StateError, evaluate, merge
from streambope.features.context import LEVEL
from streambope.state.file import VERSION, read_state
from streambope.state.sections import unpacked


def codes(report):
    return {notice.code for notice in report.warnings}


def test_it_reports_what_it_reported(released, cases, version, case):
    _, rows, options = cases.CASES[case]
    report = Evaluator.load(released(version, case)).report()
    assert (report.rows.read, report.rows.evaluated) == (rows, rows)
    assert ("older_models" in codes(report)) == (rows >= cases.BLOCK)
    saved = json.loads((cases.RELEASED / f"{version}-reports.json").read_text())[case]
    for name, target in report.targets.items():
        found = [[part.value, part.low, part.high] for part in cases.intervals(target)]
        if version == VERSION and case == "learned":  # a release may make more of the same sums
            assert found[2] == approx(saved[name][2])
            assert np.array(found) == approx(np.array(saved[name]), abs=0.05)
        elif rows == cases.BLOCK or "weights" not in options:
            assert np.array(found) == approx(np.array(saved[name]), abs=1e-6), name
        else:  # today's models score the rows that wait
            assert target.low < cases.TRUE_VALUE < target.high


def test_it_resumes_in_place(released, cases, version, case):
    (log, _, options), state = cases.CASES[case], released(version, case)
    cases.write_logs(700)
    report, rows = evaluate(log, state=state, **options), list(cases.records())[:700]
    assert (report.rows.read, report.rows.evaluated) == (700, 700)
    assert Evaluator.load(state).rows_read == 700
    rewards = np.array([row["reward"] for row in rows]) * (-1 if case == "vw" else 1)
    sizes = [row["size"] for row in rows] if "sample_weight" in options else None
    assert report.logged.value == approx(np.average(rewards, weights=sizes))
    if "weights" not in options:
        chance = 0.5 if case == "vw" else np.array([row["action"] == "b" for row in rows])
        weights = chance / np.array([row["propensity"] for row in rows])
        assert next(iter(report.targets.values())).value == approx(weights @ rewards / sum(weights))


@pytest.mark.parametrize("name", ["groups", "logged", "waiting"])
def test_the_formats_merge(released, cases, name):
    old, (log, rows, options) = released(1, name), cases.CASES[name]
    Path(log).write_text("".join(json.dumps(r) + "\n" for r in list(cases.records())[rows:1000]))
    evaluate(log, state="new", **options)
    rewards = [record["reward"] for record in cases.records()][:1000]
    sizes = 1 + np.arange(1000) % 3 * ("sample_weight" in options)
    for states in ([old, "new"], ["new", old]):
        report = merge(states)
        assert report.rows.evaluated == 1000
        assert report.logged.value == approx(np.average(rewards, weights=sizes))


def test_waiting_rows_have_the_levels_that_new_rows_get(released, cases):
    """There are more shops than format 1 had flags, so most of them were tokens."""
    new = Evaluator(**cases.CASES["warm-up"][2])
    new.update(list(cases.records())[:500])
    trees = read_state(released(1, "warm-up")), new.snapshot()
    pipelines = [unpacked(tree)[0]["pipeline"] for tree in trees]
    for slot in [("shop", LEVEL), ("device", LEVEL), ("tags", "keen"), ("x", None)]:
        ours, theirs = (p.waiting[0]["context"][p.vocabulary.names.index(slot)] for p in pipelines)
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(*(p.waiting[0].tokens.hashes for p in pipelines))


@pytest.mark.parametrize("name", ["warm-up", "times"])
def test_a_confounder_in_the_waiting_rows_is_adjusted_for(released, cases, name):
    evaluator = Evaluator.load(released(1, name))
    evaluator.update(list(cases.records())[500:])
    found = evaluator.report().targets["target_action"]
    assert found.estimates["replay"].value > cases.TRUE_VALUE + 0.25
    assert found.value == approx(cases.TRUE_VALUE, abs=0.04)
    assert found.low < cases.TRUE_VALUE < found.high < found.low + 0.2


def test_the_old_allowance_stays_with_the_old_rows(released, cases):
    evaluator = Evaluator.load(released(1, "learned"))
    before = evaluator.report().targets["target_action"].diagnostics.model_error
    evaluator.absorb(Evaluator.restore(evaluator.snapshot()))
    assert before > 0.01
    assert evaluator.report().targets["target_action"].diagnostics.model_error == approx(before)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_changed_table_of_action_features_is_refused(released, cases, version):
    state, (log, rows, options) = (
        released(version, "action-features"),
        cases.CASES["action-features"],
    )
    cases.write_logs(rows)
    Path("features.csv").write_text(cases.ACTION_FEATURES.replace("a,1", "a,5"))
    with pytest.raises(StateError, match="has changed"):
        evaluate(log, state=state, **options)


def test_a_state_with_its_old_models_goes_on(world, cases):
    """It was saved after the first 16,500 rows of this log."""
    evaluator, log = Evaluator.load(cases.RELEASED / "version-1.state"), world(20_000)
    found = evaluator.report()
    assert (found.rows.read, found.logged.value) == (16_500, approx(0.43969697))
    assert found.targets["target_action"].value == approx(0.48847, abs=2e-3)
    evaluator.update(pa.table(log.columns).slice(16_500))
    later = evaluator.report().targets["target_action"]
    assert later.low < log.value() < later.high


def test_models_of_another_version_are_dropped_and_the_sums_kept(world, block):
    block(1000)
    log, evaluator = world(4000), Evaluator()
    evaluator.update(pa.table(log.columns)[:2000])
    tree = evaluator.snapshot()
    tree["models"] = {"version": -1, "trainer": {"object": "NoLongerThere", "of": {}}}
    restored = Evaluator.restore(tree)
    assert restored.report().targets == evaluator.report().targets
    assert codes(restored.report()) - codes(evaluator.report()) == {"older_models"}
    restored.update(pa.table(log.columns)[2000:])
    later = Evaluator.restore(restored.snapshot()).report()
    assert later.rows.evaluated == 4000 and "older_models" in codes(later)
    assert later.targets["target_action"].low < log.value() < later.targets["target_action"].high
