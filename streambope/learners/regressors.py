"""The two things learned from pairs, a regression and log-odds, by a network or by boosting."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit

from streambope.core.arrays import Array, padded
from streambope.core.extras import require
from streambope.core.saved import Model
from streambope.features.examples import Examples
from streambope.learners.nn.network import Hyperparameters, Network

_SAMPLE_ROWS = 65_536
_SAMPLE_CELLS = 4_000_000
_TOKEN_COLUMNS = 32
_TREES = 200


class Regressor(Model, ABC):
    """With `logistic`, a label is the share of an example's weight that is positive."""

    def __init__(self, outputs: int, logistic: bool, seed: int) -> None:
        self.outputs, self.logistic, self.seed = outputs, logistic, seed

    @abstractmethod
    def learn(self, examples: Examples, labels: Array, weights: Array, fresh: bool) -> None:
        """Labels and weights are (outputs, examples)."""

    @abstractmethod
    def predict(self, examples: Examples) -> Array: ...


class NetworkRegressor(Regressor):
    def __init__(self, outputs: int, logistic: bool, design: Hyperparameters) -> None:
        super().__init__(outputs, logistic, design.seed)
        self.network = Network(design, outputs)

    def learn(self, examples: Examples, labels: Array, weights: Array, fresh: bool) -> None:
        def gradient(outputs: Array, rows: Array) -> Array:
            error = (expit(outputs) if self.logistic else outputs) - labels[:, rows]
            weighted: Array = error.clip(-10, 10) * weights[:, rows]
            return weighted

        self.network.learn(examples, gradient, fresh)

    def predict(self, examples: Examples) -> Array:
        return self.network.predict(examples)


class BoostedRegressor(Regressor):
    """LightGBM on an even sample of bounded size, refitted whenever the examples have doubled."""

    def __init__(self, outputs: int, logistic: bool, seed: int) -> None:
        super().__init__(outputs, logistic, seed)
        self.seen = self.fitted_at = self.width = 0
        self.sample = np.zeros((1 + 2 * outputs, 0), np.float32)  # a draw, labels, weights, inputs
        self.models: list[str] = []

    def learn(self, examples: Examples, labels: Array, weights: Array, fresh: bool) -> None:
        if not fresh or not len(examples):
            return
        draws = np.random.default_rng([self.seed, self.seen]).random((1, len(examples)))
        new = np.concatenate([draws, labels, weights, _table(examples)], dtype=np.float32)
        pooled = np.hstack([padded(self.sample, (len(new), self.sample.shape[1])), new])
        room = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(new))
        self.sample = pooled[:, np.argsort(pooled[0], kind="stable")[:room]]
        self.seen += len(examples)
        if self.seen >= 1.9 * self.fitted_at and self.sample.shape[1] >= 50:
            self.fitted_at, self.width = self.seen, len(new) - 1 - 2 * self.outputs
            self.models = [self._fit(output) for output in range(self.outputs)]
            vars(self).pop("_boosters", None)

    def predict(self, examples: Examples) -> Array:
        if not self.models or not len(examples):
            return np.zeros((self.outputs, len(examples)), np.float32)
        if not hasattr(self, "_boosters"):
            self._boosters = [require("boost").Booster(model_str=text) for text in self.models]
        table = _table(examples)[: self.width].T
        scores = [b.predict(table, raw_score=True, num_threads=1) for b in self._boosters]
        return np.array(scores, np.float32)

    def _fit(self, output: int) -> str:
        lightgbm = require("boost")
        labels, weights = self.sample[1 + output], self.sample[1 + self.outputs + output]
        inputs, cut = self.sample[1 + 2 * self.outputs :].T, len(labels) * 7 // 8
        train, check = (
            lightgbm.Dataset(inputs[rows].copy(), labels[rows].copy(), weight=weights[rows] + 1e-6)
            for rows in (slice(cut), slice(cut, None))
        )
        settings: dict[str, Any] = {
            "objective": "cross_entropy" if self.logistic else "regression",
            "learning_rate": 0.15,
            "num_leaves": 48,
            "lambda_l2": 5.0,
            "early_stopping_round": 10,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": 1,
            "seed": self.seed % 2**31,
            "verbosity": -1,
        }
        return str(lightgbm.train(settings, train, _TREES, [check]).model_to_string())


def _table(examples: Examples) -> Array:
    """Tokens share a few columns, each holding a number that tells its token from the others."""
    columns = np.zeros((len(examples.tokens), _TOKEN_COLUMNS, len(examples)), np.float32)
    for group, tokens in zip(columns, examples.tokens, strict=True):
        marks = tokens.values * (1 + (tokens.hashes >> 8) % 250)
        np.add.at(group, (tokens.hashes % _TOKEN_COLUMNS, tokens.rows), marks)
    return np.vstack([*columns, examples.dense])
