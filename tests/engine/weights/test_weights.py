"""Learned weights remove confounding, and come from river."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx
from river import linear_model

from streambope.core.saved import pack, unpack
from streambope.training.trainer import BLOCK
from streambope.weights import LOSSES
from streambope.weights.classifier import DensityRatioClassifier, features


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
    log = world(8000)
    found = result(log.columns, **options)
    assert found.estimates["replay"].value - log.value() > 0.08
    assert found.value == approx(log.value(), abs=0.025)
    assert found.verdict == "ok"
    assert found.diagnostics.imbalance_after < found.diagnostics.imbalance_before / 3


def test_learned_weights_are_near_the_true_ones(world, scores_of):
    log = world(30_000)
    learned = scores_of(log.columns)["target_action.weight"].to_numpy()
    matched = log.columns["action"] == log.columns["target_action"]
    assert (learned[~matched] == 0).all()
    assert np.abs(np.log(learned[matched] * log.propensity[matched])).mean() < 0.06


def test_river_learns_the_default_weights(world, result, monkeypatch):
    rows, learn = world(3000).columns, linear_model.LogisticRegression.learn_many
    usual = result(rows).diagnostics.mean_weight

    def learn_from_other_weights(model, x, y, w=1):
        if len(x) > 1:
            w = pa.chunked_array([w.to_numpy() * (1 + y.to_numpy())])
        learn(model, x, y, w)

    monkeypatch.setattr(linear_model.LogisticRegression, "learn_many", learn_from_other_weights)
    assert result(rows).diagnostics.mean_weight == approx(2 * usual, rel=0.1)


def test_rivers_odds_are_the_default_weights(world, scores_of, monkeypatch):
    rows, predict = world(1000).columns, linear_model.LogisticRegression.predict_proba_many
    usual = scores_of(rows)["target_action.weight"].to_numpy()

    def with_half_the_odds(model, x):
        found = predict(model, x)
        return found.set_column(0, found.column_names[0], [2 * found[0].to_numpy()])

    monkeypatch.setattr(linear_model.LogisticRegression, "predict_proba_many", with_half_the_odds)
    assert scores_of(rows)["target_action.weight"].to_numpy() == approx(usual / 2, rel=1e-4)


def test_no_reward_reaches_its_own_weight_in_a_block_of_the_real_size(world, scores_of):
    columns = world(BLOCK + 500).columns
    before = scores_of(columns)
    row = int(before["target_action.weight"].to_numpy().argmax())
    after = scores_of(
        columns | {"reward": np.where(np.arange(BLOCK + 500) == row, 50, columns["reward"])}
    )
    assert after.slice(row, 1) == before.slice(row, 1) and after != before


def test_no_reward_reaches_a_cluster_whose_rows_share_their_action(world, scores_of, report, codes):
    users = world(100).having(user=np.arange(100))
    columns = {name: values.repeat(10) for name, values in users.items()}
    changed = np.where(columns["user"] == 7, 9.0, columns["reward"])
    before, after = (
        scores_of(columns | {"reward": r}, cluster="user", learner="linear")
        for r in (columns["reward"], changed)
    )
    assert after.slice(70, 10) == before.slice(70, 10) and after != before
    assert "assigned_by_cluster" in codes(report(columns, cluster="user", learner="linear"))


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
    matched = (random.random(50_000) < np.exp(-true)) * 1.0
    classifier.learn(table, np.ones(50_000), matched, memory=0.0)
    assert np.abs(np.log(classifier.odds(table)) - true).mean() < 0.05
    restored = unpack(pack(classifier))
    assert restored.odds(table) == approx(classifier.odds(table))
