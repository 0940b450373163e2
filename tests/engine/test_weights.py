"""Learned weights remove confounding, and no row's reward reaches its own weight."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx
from river import linear_model

from streambope import Evaluator
from streambope.weights import LOSSES
from streambope.weights.classifier import DensityRatioClassifier, features


def scores_of(rows, **options):
    evaluator, tables = Evaluator(**options), []
    evaluator.on_scores = tables.append
    evaluator.update(rows)
    evaluator.flush_scores()
    return pa.concat_tables(tables).drop_columns("reward")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "estimated"},
        {"weights": "paper"},
        {"learner": "linear"},
        {"learner": "boosted"},
        {"estimator": "snis", "loss": "auto"},
        *({"estimator": "snis", "loss": loss} for loss in list(LOSSES)[1:]),
    ],
    ids=str,
)
def test_the_bias_of_replay_is_removed(world, result, options):
    log = world(25_000)
    found = result(log.columns, **options)
    assert found.estimates["replay"].value - log.value() > 0.08
    assert found.value == approx(log.value(), abs=0.015)
    assert found.verdict == "ok"
    assert found.diagnostics.imbalance_after < found.diagnostics.imbalance_before / 3


def test_learned_weights_are_near_the_true_ones(world):
    log = world(30_000)
    learned = scores_of(log.columns)["target_action.weight"].to_numpy()
    matched = log.columns["action"] == log.columns["target_action"]
    assert (learned[~matched] == 0).all()
    assert np.abs(np.log(learned[matched] * log.propensity[matched])).mean() < 0.06


def test_rivers_classifier_is_in_the_default_path(world, result, monkeypatch):
    rows, learn = world(3000).columns, linear_model.LogisticRegression.learn_many
    usual = result(rows).diagnostics.mean_weight

    def learn_from_other_weights(model, x, y, w):
        learn(model, x, y, pa.chunked_array([w.to_numpy() * (1 + y.to_numpy())]))

    monkeypatch.setattr(linear_model.LogisticRegression, "learn_many", learn_from_other_weights)
    assert result(rows).diagnostics.mean_weight == approx(2 * usual, rel=0.1)


@pytest.mark.parametrize(
    ("rows", "kind", "options"),
    [
        (22_000, "discrete", {}),
        (900, "discrete", {"loss": "auto"}),
        (900, "discrete", {"learner": "boosted"}),
        (900, "continuous", {}),
    ],
)
def test_no_reward_reaches_its_own_weight_or_prediction(world, rows, kind, options):
    columns = world(rows).columns
    if kind == "continuous":
        columns["action"] = columns["action"] + np.random.default_rng(1).normal(0, 0.02, rows)
    before = scores_of(columns, **options)
    matched = np.flatnonzero(before["target_action.weight"].to_numpy() > 0)
    for row in matched[[0, len(matched) // 2, -400 * (rows > 900) - 1]]:
        changed = columns["reward"].copy()
        changed[row] = 50
        after = scores_of(columns | {"reward": changed}, **options)
        assert after.slice(row, 1).to_pylist() == before.slice(row, 1).to_pylist()
        assert row > 20_480 or after != before


def test_no_reward_reaches_its_own_cluster_in_the_warm_up(world):
    columns = world(2000).having(user=np.arange(2000) // 20)
    changed = np.where(columns["user"] == 7, 9.0, columns["reward"])
    before, after = (
        scores_of(columns | {"reward": r}, cluster="user") for r in (columns["reward"], changed)
    )
    assert after.slice(140, 20) == before.slice(140, 20)
    assert after != before


@pytest.mark.parametrize("name", LOSSES)
def test_each_loss_is_proper_and_has_its_slope(name):
    loss, logit = LOSSES[name], np.linspace(-3, 3, 601)
    for label in (True, False):
        slope = (loss(label, logit + 1e-6) - loss(label, logit - 1e-6)) / 2e-6
        assert loss.gradient(label, logit) == approx(slope, rel=1e-5, abs=1e-7)
    risk = 3 * loss(True, logit) + loss(False, logit)
    assert logit[risk.argmin()] == approx(np.log(3), abs=0.01)


def test_the_classifier_repairs_a_miscalibrated_score():
    random = np.random.default_rng(0)
    true = random.uniform(0.2, 3, 50_000)
    score, reward = (2 * true - 3).astype("f4"), random.normal(size=50_000).astype("f4")
    classifier, table = DensityRatioClassifier("logistic"), features(score, reward)
    classifier.fit(table, np.ones(50_000), (random.random(50_000) < np.exp(-true)) * 1.0)
    assert np.abs(classifier.logit(table) - true).mean() < 0.05
    assert classifier.predict(score * 3, reward) == approx(
        classifier.logit(features(score * 3, reward)), abs=1e-4
    )
