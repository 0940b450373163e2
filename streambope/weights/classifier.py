"""The B-OPE classifier: river's logistic regression, over a few features from the scorer."""

from typing import Any

import numpy as np
import pyarrow as pa
from river import linear_model, optim

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.weights import LOSSES
from streambope.weights.losses import bounded_odds

# The features are a constant, ramps that add up to the scorer's log-odds, the predicted reward,
# and its product with the log-odds. The prior is the scorer's own opinion.
_KNOTS = np.array([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4], np.float32)
_RAMP_LOWS = np.append(-np.inf, _KNOTS).astype(np.float32)[:, None]
_RAMP_HIGHS = np.append(_KNOTS, np.inf).astype(np.float32)[:, None]
_RAMP_ZEROS = np.clip(np.float32(0), _RAMP_LOWS, _RAMP_HIGHS)
_GRID = np.arange(-2.5, 5, 0.5, dtype=np.float32)  # holds every knot
_RAMPS = len(_RAMP_LOWS)
_NAMES = ["constant", *(f"ramp {i}" for i in range(_RAMPS)), "reward", "reward x log-odds"]
_PRIOR = np.array([0.0, *[1.0] * _RAMPS, 0.0, 0.0])
_PRIOR_COVARIANCE = np.diag([4.0, *[0.1**2] * _RAMPS, 0.3**2, 0.1**2])
# Slopes move together, and neighbours more so, which carries what is learned out to the rare ends.
_APART = abs(np.arange(_RAMPS) - np.arange(_RAMPS)[:, None])
_PRIOR_COVARIANCE[1:-2, 1:-2] += 0.5**2 + 0.3**2 * np.exp(-_APART / 4)
_PRECISION = np.linalg.inv(_PRIOR_COVARIANCE)
_LONGEST_STEP = 1.5  # in log-odds


def features(log_odds: Array, reward: Array) -> Array:
    table = np.empty((len(_NAMES), len(log_odds)), np.float32)
    ramps = table[1:-2]
    np.minimum(np.maximum(log_odds, _RAMP_LOWS, out=ramps), _RAMP_HIGHS, out=ramps)
    ramps -= _RAMP_ZEROS
    table[0] = 1
    np.clip(reward, -5, 5, out=table[-2])
    np.multiply(table[-2], log_odds.clip(-4, 4), out=table[-1])
    return table


def logistic_loss(logit: Array, positive: Array, negative: Array) -> float:
    """The one score by which every loss is judged."""
    return float(positive @ np.logaddexp(0, -logit) + negative @ np.logaddexp(0, logit))


class Newton(optim.base.Optimizer):
    """river takes one step for each batch, so that step has to go most of the way."""

    def __init__(self, start: Array, curvature: Array, pull: Array, table: Array) -> None:
        super().__init__(1.0)
        self.start, self.curvature, self.pull, self.table = start, curvature, pull, table

    def look_ahead(self, w: Any) -> Any:
        for name, coefficient in zip(_NAMES, self.start.tolist(), strict=True):
            w[name] = coefficient
        return w

    def _step_with_dict(self, w: Any, g: Any) -> Any:
        gradient = np.array([g[name] for name in _NAMES]) * self.table.shape[1] + self.pull
        step = np.linalg.solve(self.curvature, gradient)
        longest = np.quantile(abs(step @ self.table[:, ::7]), 0.99)
        for name, change in zip(_NAMES, step / max(1, longest / _LONGEST_STEP), strict=True):
            w[name] -= change
        return w


class DensityRatioClassifier(Model):
    def __init__(self, loss: str) -> None:
        self.loss = loss
        self.coefficients = _PRIOR.copy()
        self.curvature = np.zeros_like(_PRECISION)  # of the earlier blocks, fading

    def logit(self, table: Array) -> Array:
        logit: Array = self.coefficients.astype(np.float32) @ table
        return logit

    def predict(self, log_odds: Array, reward: Array) -> Array:
        """The logit of `features(log_odds, reward)`, from a table of its straight pieces."""
        ends = self.logit(features(_GRID, 0 * _GRID))
        slopes = np.diff(ends) / np.diff(_GRID)
        piece = ((log_odds - _GRID[0]) * 2).astype(np.intp).clip(0, len(slopes) - 1)
        logit: Array = (ends[:-1] - slopes * _GRID[:-1]).take(piece) + slopes.take(piece) * log_odds
        plain, crossed = self.coefficients[-2:].tolist()
        logit += reward.clip(-5, 5) * (plain + crossed * log_odds.clip(-4, 4))
        return logit

    def fit(self, table: Array, positive: Array, negative: Array) -> None:
        for _ in range(12):
            before = self.coefficients
            self.learn(table, positive, negative, memory=0.0)
            if abs(self.coefficients - before).max() < 0.01:
                break

    def learn(self, table: Array, positive: Array, negative: Array, memory: float) -> None:
        """Each column of the table is an example of either class or both, with these weights."""
        ones, zeros = np.flatnonzero(positive), np.flatnonzero(negative)
        if not len(ones):
            return
        table = table.take(np.append(ones, zeros), 1).astype(np.float64)
        labels = np.arange(table.shape[1]) < len(ones)
        weights = np.append(positive[ones], negative[zeros]).astype(np.float64)
        loss, logit = LOSSES[self.loss], self.coefficients @ table
        # Each loss counts for as much as the logistic one at even odds, against the same prior.
        weights *= 0.5 / loss.weight_function(np.ones(1))
        odds = bounded_odds(logit)
        # A loss is straight far on the wrong side, and Newton's step from there would overshoot.
        towards_zero = abs(loss.gradient(labels, logit)) / np.maximum(abs(logit), 4)
        bend = weights * np.maximum(loss.weight_function(odds) * odds / (1 + odds), towards_zero)
        self.curvature = memory * self.curvature + (table * bend) @ table.T
        pull = (1 - memory) * _PRECISION @ (self.coefficients - _PRIOR)
        optimizer = Newton(self.coefficients, self.curvature + _PRECISION, pull, table)
        model = linear_model.LogisticRegression(optimizer, loss, intercept_lr=0.0)
        model.learn_many(
            pa.table(list(table), _NAMES), pa.chunked_array([labels]), pa.chunked_array([weights])
        )
        learned = model.weights
        self.coefficients = np.array([learned[name] for name in _NAMES])
