"""A small world whose true values are known, and other fixtures that many folders use."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit

from streambope import Evaluator
from streambope.training import trainer


@dataclass
class World:
    """Keen users click more, and the logger shows them action 1, which the target often picks."""

    columns: dict
    logging: np.ndarray  # (rows, actions)
    rates: np.ndarray

    @property
    def propensity(self):
        return self.logging[np.arange(len(self.logging)), self.columns["action"]]

    def value(self, actions=None):
        actions = self.columns["target_action"] if actions is None else actions
        return self.rates[np.arange(len(self.rates)), actions].mean()

    def having(self, **columns):
        return self.columns | columns


def make_world(rows, seed=0, logger=None, click_scale=1.0):
    random = np.random.default_rng(seed)
    keen, other = random.normal(size=(2, rows))
    rates = click_scale * expit(1.5 * keen[:, None] + np.array([-1.0, 0.0, -0.5]))
    favoured = 0.1 + 0.8 * expit(2 * keen)
    logging = np.stack([(1 - favoured) / 2, favoured, (1 - favoured) / 2], axis=1)
    logging = logging if logger is None else logger(logging, keen, other)
    action = (logging.cumsum(1)[:, :-1] < random.random(rows)[:, None]).sum(1)
    reward = (random.random(rows) < rates[np.arange(rows), action]) * 1.0
    columns = {"keen": keen, "other": other, "action": action, "reward": reward}
    return World(columns | {"target_action": np.where(other < 1, 1, 2)}, logging, rates)


def make_report(data, **options):
    evaluator = Evaluator(**options)
    evaluator.update(data)
    return evaluator.report()


@pytest.fixture
def world():
    return make_world


@pytest.fixture
def report():
    return make_report


@pytest.fixture
def result():
    """The first target's part of the report."""
    return lambda data, **options: next(iter(make_report(data, **options).targets.values()))


@pytest.fixture
def codes():
    return lambda part: {notice.code: notice.message for notice in part.warnings}


@pytest.fixture
def block(monkeypatch):
    """`block(1000)` cuts the warm-up and later blocks to so many rows, in this process."""
    return lambda rows: monkeypatch.setattr(trainer, "BLOCK", rows)


@pytest.fixture
def scores_of():
    """Each row's weights and predicted rewards."""

    def scores(rows, **options):
        evaluator, tables = Evaluator(**options), []
        evaluator.on_scores = tables.append
        evaluator.update(rows)
        evaluator.flush_scores()
        return pa.concat_tables(tables).drop_columns("reward")

    return scores


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets, which are no part of the repository."""
    folder = Path(os.environ.get("STREAMBOPE_DATA", ""))
    if not (folder / "obd").is_dir():
        pytest.skip("set STREAMBOPE_DATA to a folder with the public data sets")
    return folder
