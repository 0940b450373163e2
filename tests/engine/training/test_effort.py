"""The shortcuts that long logs take, against the long way."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator
from streambope.training import nuisance
from streambope.training.schedule import Schedule


def test_a_sampled_twin_gives_the_whole_twins_gap(world, block, monkeypatch):
    block(4096)
    monkeypatch.setattr("streambope.training.schedule._PATIENCE", 1)
    monkeypatch.setattr("streambope.training.schedule.Schedule.need", lambda _: 1)
    rows, sampled = world(60_000).having(target_action=np.zeros(60_000, int)), []
    take = nuisance._twin_sample

    def gap(sampler):
        monkeypatch.setattr(nuisance, "_twin_sample", sampler)
        evaluator = Evaluator()
        evaluator.update(rows)
        sums = evaluator._all_sums().targets[0][0].moments.first
        return sums[10:14] / sums[0]

    some = gap(lambda each: sampled.append(take(each)) or sampled[-1])
    whole = gap(lambda _: (None, None))
    assert len(sampled) > 10 and all(len(taken) < 2400 for taken, _ in sampled)
    assert some[:2] == approx(whole[:2], rel=1e-4)  # every row with a weight is in the sample
    assert some[2:] == approx(whole[2:], abs=4e-4)
    assert some[3] != whole[3]


def test_a_curve_that_a_linear_logger_gains_later_is_learned(block, result):
    block(16_384)
    random = np.random.default_rng(0)
    x = random.normal(size=(3, 80_000))
    keen = np.where(np.arange(80_000) < 20_000, x[0], 3 * (abs(x[1]) - 0.8))
    action = (random.random(80_000) < 0.1 + 0.8 / (1 + np.exp(-keen))) * 1
    reward = abs(x[1]) + 0.2 * action + random.normal(0, 0.5, 80_000)
    found = result({"a": x[0], "b": x[1], "c": x[2], "action": action, "reward": reward}, always=1)
    assert found.estimates["replay"].value > abs(x[1]).mean() + 0.3
    assert found.estimates["snis"].value == approx(abs(x[1]).mean() + 0.2, abs=0.02)


@pytest.mark.parametrize("changes", [False, True], ids=["fixed", "changing later"])
def test_listed_actions_are_told_apart_by_their_features(block, result, changes):
    """After the warm-up the two items may swap places, and only their features tell."""
    block(3000)
    random, rows = np.random.default_rng(0), 9000
    swapped = changes & (np.arange(rows) >= 3000) & (random.random(rows) < 0.5)
    dear = np.stack([swapped, ~swapped], 1) * 1.0
    place = np.where(random.random(rows) < 0.8, dear.argmax(1), dear.argmin(1))
    items = pa.StructArray.from_arrays([pa.array(dear.ravel() + 1)], ["price"])
    columns = {
        "x": random.normal(size=rows),
        "action": place + 1,
        "reward": dear[np.arange(rows), place] + random.normal(0, 0.2, rows),
        "action_features": pa.ListArray.from_arrays(np.arange(rows + 1, dtype="i4") * 2, items),
    }
    found = result(pa.table(columns), always=1)
    assert found.value == approx(dear[:, 0].mean(), abs=0.02)


@pytest.mark.parametrize("has_tables", [False, True])
def test_a_wide_gap_keeps_the_models_learning_however_long_the_log(has_tables):
    def shares(gap):  # in standard errors
        schedule = Schedule()
        schedule.rows = schedule.calm_rows = 10**8
        schedule.has_tables, schedule.gaps = has_tables, np.array([[gap * 10**8 / 2, 0, 1]])
        return schedule.shares()

    assert shares(1).max() <= 1 / 16
    assert shares(3).max() == approx(1)
    assert shares(4.5)[1] == 1


def test_weight_models_rest_only_on_a_long_calm_log():
    schedule, learned = Schedule(), []
    for number in range(1, 61):
        schedule.rows = schedule.learned_rows = number * 32_768
        if number == 44:
            assert schedule.wants_refit(changed=False)
        if schedule.memory(32_768, drifted=number == 55) is not None:
            learned.append(number)
    assert learned[:8] == [1, 2, 3, 4, 5, 6, 7, 8]
    assert learned[-7:] == [38, 42, 44, 48, 52, 55, 59]
