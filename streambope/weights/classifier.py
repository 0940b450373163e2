"""The B-OPE classifier: river's online logistic regression, over the two models' predictions."""

from typing import Any

import numpy as np
import pyarrow as pa
from river import linear_model, optim

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.weights import LOSSES
from streambope.weights.losses import bounded_odds

# The features are a constant, ramps that add up to the propensity model's log-odds, the predicted
# reward, and its product with the log-odds. The prior is that the propensity model is right.
_KNOTS = np.array([-2, -1, -0.5, 0, 0.5, 1, 2, 3], np.float32)
_RAMP_LOWS = np.append(np.float32(-np.inf), _KNOTS)[:, None]
_RAMP_HIGHS = np.append(_KNOTS, np.float32(np.inf))[:, None]
_RAMP_ZEROS = np.clip(0, _RAMP_LOWS, _RAMP_HIGHS)
_RAMPS = len(_RAMP_LOWS)
_NAMES = ["constant", *(f"ramp {i}" for i in range(_RAMPS)), "reward", "reward x log-odds"]
_PRIOR = np.array([0.0, *[1.0] * _RAMPS, 0.0, 0.0])
_PRIOR_COVARIANCE = np.diag([4.0, *[0.1**2] * _RAMPS, 0.3**2, 0.1**2])
# Slopes move together, and neighbours more so, which carries what is learned out to the rare ends.
_APART = abs(np.arange(_RAMPS) - np.arange(_RAMPS)[:, None])
_PRIOR_COVARIANCE[1:-2, 1:-2] += 0.5**2 + 0.3**2 * np.exp(-_APART / 4)
_PRECISION = np.linalg.inv(_PRIOR_COVARIANCE)
_LONGEST_STEP = 1.5  # in log-odds
_MOST_STEPS, _SHORT_STEP = 12, 0.1


def features(log_odds: Array, reward: Array, dtype: type = np.float64) -> Array:
    """(features, examples)."""
    table: Array = np.empty((len(_NAMES), len(log_odds)), dtype)
    ramps = table[1:-2]
    for ramp, low, high in zip(ramps, _RAMP_LOWS[:, 0], _RAMP_HIGHS[:, 0], strict=True):
        log_odds.clip(low, high, out=ramp)
    ramps -= _RAMP_ZEROS
    table[0], table[-2] = 1, reward.clip(-5, 5)
    np.multiply(table[-2], log_odds.clip(-4, 4), out=table[-1])
    return table


def logistic_loss(odds: Array, positive: Array, negative: Array) -> float:
    """The one score by which every loss is judged."""
    odds = odds.clip(1e-12, 1e12)
    return float((positive + negative) @ np.log1p(odds) - positive @ np.log(odds))


class Newton(optim.base.Optimizer):
    """Newton's method. river takes one step for each batch, so that has to go most of the way."""

    def __init__(self) -> None:
        super().__init__(1.0)
        self.hessian = np.eye(len(_NAMES))  # of the batch's mean loss, with the earlier batches'
        self.offset = np.zeros(len(_NAMES))  # added to river's gradient
        self.probe = np.zeros((len(_NAMES), 1))  # examples whose log-odds bound the step
        self.length = 0.0  # of the last step, in log-odds

    def step(self, w: Any, g: Any) -> Any:
        step = np.linalg.solve(self.hessian, np.array([g[name] for name in _NAMES]) + self.offset)
        self.length = float(np.quantile(abs(step @ self.probe), 0.99))
        for name, change in zip(_NAMES, step / max(1, self.length / _LONGEST_STEP), strict=True):
            w[name] -= change
        return w


class DensityRatioClassifier(Model):
    """Tells a target's pairs from the log's. Its odds are the density ratio over the prior's."""

    def __init__(self, loss: str) -> None:
        self.loss = loss
        self.coefficients = _PRIOR.copy()  # a copy of river's, for the state
        self.hessian = np.zeros_like(_PRECISION)  # of the earlier batches, fading

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @property
    def model(self) -> linear_model.LogisticRegression:
        if not hasattr(self, "_model"):
            # river has no way to set weights, so it takes one step, from zero to the saved ones.
            optimizer = Newton()
            optimizer.offset = -self.coefficients
            self._model = linear_model.LogisticRegression(
                optimizer, LOSSES[self.loss], intercept_lr=0.0
            )
            self._model.learn_many(_frame(optimizer.probe), pa.chunked_array([np.ones(1, bool)]))
        return self._model

    def rough_odds(self, table: Array) -> Array:
        """In the table's precision, and without a frame for river: for pairs that weigh nothing."""
        return np.asarray(np.exp((self.coefficients.astype(table.dtype) @ table).clip(-30, 30)))

    def odds(self, table: Array) -> Array:
        found = self.model.predict_proba_many(_frame(table))
        negative, positive = (column.to_numpy() for column in found.columns)
        return np.asarray(positive / np.maximum(negative, 1e-15))

    def learn(self, table: Array, positive: Array, negative: Array, memory: float) -> None:
        """Each column of the table is an example of either class or both, with these weights.

        `memory` is the share of the earlier evidence that is kept.
        """
        ones, zeros = np.flatnonzero(positive), np.flatnonzero(negative)
        if not len(ones):
            return
        table, loss, model = table.take(np.append(ones, zeros), 1), LOSSES[self.loss], self.model
        labels = np.arange(table.shape[1]) < len(ones)
        # Each loss counts for as much as the logistic one at even odds, against the same prior.
        weights = (
            np.append(positive[ones], negative[zeros]) * 0.5 / loss.weight_function(np.ones(1))
        )
        batch = _frame(table), pa.chunked_array([labels]), pa.chunked_array([weights])
        start, earlier, optimizer = self.coefficients, memory * self.hessian, model.optimizer
        assert isinstance(optimizer, Newton)
        optimizer.probe = table[:, :: max(len(labels) // 512, 1)]
        for _ in range(_MOST_STEPS):
            logit = self.coefficients @ table
            odds = bounded_odds(logit)
            # A loss is straight far on the wrong side, where Newton's step would overshoot.
            towards_zero = abs(loss.gradient(labels, logit)) / np.maximum(abs(logit), 4)
            curvature = np.maximum(loss.weight_function(odds) * odds / (1 + odds), towards_zero)
            self.hessian = earlier + (table * (weights * curvature)) @ table.T
            prior = (1 - memory) * _PRECISION @ (self.coefficients - _PRIOR)
            prior += (earlier + memory * _PRECISION) @ (self.coefficients - start)
            optimizer.hessian = (self.hessian + _PRECISION) / len(labels)
            optimizer.offset = prior / len(labels)
            model.learn_many(*batch)
            learned = model.weights
            self.coefficients = np.array([learned[name] for name in _NAMES])
            if optimizer.length < _SHORT_STEP:
                break


def _frame(table: Array) -> pa.Table:
    return pa.table(list(table), _NAMES)
