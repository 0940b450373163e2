"""Models in a second process, against the same models in this one."""

import sys
from contextlib import closing

import numpy as np
import pytest

from streambope import Evaluator
from streambope.core import child_process
from streambope.errors import InputError
from streambope.learners import remote
from streambope.learners.remote import LEARNING_PROCESS, LearningProcess, RemoteRegressor

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="no other system gets the process")


@pytest.fixture
def process(monkeypatch, block):
    block(2048)
    monkeypatch.setattr(child_process, "cores", lambda: 2)
    monkeypatch.setattr(remote, "START_SECONDS", 60)
    monkeypatch.setattr(remote, "MOST_MEMORY", 1e12)
    with closing(LearningProcess()) as process:
        yield process


def evaluated(process, rows, **options):
    token, evaluator = LEARNING_PROCESS.set(process), Evaluator(**options)
    try:
        evaluator.update(rows)
        return evaluator, evaluator.report().to_dict()["targets"]
    finally:
        LEARNING_PROCESS.reset(token)


def is_remote(evaluator):
    return isinstance(evaluator._pipeline.trainer.models.reward.regressor, RemoteRegressor)


def by_shop(world):
    """Its logger follows the shop, and a fourth action comes late."""
    random = np.random.default_rng(1)
    shop, rows = random.integers(30, size=7000), world(7000).columns
    action = np.where(random.random(7000) < 0.5, shop % 3, rows["action"])
    action[5000::7] = 3
    return rows | {"shop": shop, "action": action, "reward": rows["reward"] + shop % 3}


def doses(_):
    x, noise = np.random.default_rng(2).normal(size=(2, 5000))
    return {"x": x, "action": x + noise, "reward": -abs(noise + x / 2), "target_action": x / 2}


def logged(world):
    return world(5000).having(propensity=world(5000).propensity)


@pytest.mark.parametrize("make", [by_shop, doses, logged])
def test_the_report_is_the_same(process, world, make):
    (here, expected), (there, found) = (evaluated(p, make(world)) for p in (None, process))
    assert is_remote(there) and not is_remote(here)
    assert found == expected


def test_it_keeps_only_the_models_in_use(process, world):
    evaluator, _ = evaluated(process, world(9000).columns)
    assert is_remote(evaluator) and process.start(len)() == 3  # one of ours, and the twin's two


def test_it_is_not_started_without_the_memory(process, world, monkeypatch):
    monkeypatch.setattr(remote, "MOST_MEMORY", remote.resident_bytes() + 100e6)
    assert not is_remote(evaluated(process, world(2500).columns)[0])
    assert not process._child.is_started


def test_a_fault_there_and_its_loss_are_errors_here(process):
    assert process.is_ready()
    with pytest.raises(RuntimeError, match="TypeError"):
        process.start(abs)()
    process._child._process.kill()
    with pytest.raises(InputError, match="learns some of the models was stopped"):
        process.start(len)()
