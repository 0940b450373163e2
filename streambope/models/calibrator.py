"""Fits the scorer's reward prediction to the rows that one target's estimate rests on.

A poor prediction is shrunk away, so it costs the doubly robust estimates next to nothing. With a
kernel, it also learns how the reward bends near the target's action, which offsets kernel bias.
"""

import numpy as np

from streambope.arrays import Array
from streambope.saved import Saved

_PRIOR = (0.0, 0.7, 0.0, 0.0)
_PRECISION = (0.01, 4.0, 30.0, 60.0)  # in rows' worth of evidence
_GAP_PRECISION = 0.5
_FOLDS = 8


class Calibrator(Saved):
    """Ridge regression on: 1, the prediction, the log-odds, their product, then gaps and squares."""

    def __init__(self, gaps: int) -> None:
        self.prior = np.append(_PRIOR, np.zeros(2 * gaps))
        self.precision = np.append(_PRECISION, np.full(2 * gaps, _GAP_PRECISION))
        self.moments = np.zeros((len(self.prior), len(self.prior) + 1))
        self.coefficients = self.prior

    def learn(self, table: Array, rewards: Array, weights: Array, memory: float) -> None:
        self.moments = memory * self.moments + _moments(table, rewards, weights)
        self.coefficients = self._solve(self.moments)

    def held_out(self, table: Array, rewards: Array, weights: Array, draws: Array) -> Array:
        """Coefficients for each fold of `folds(draws)`, fitted on the other folds alone."""
        fold = folds(draws)
        parts = [_moments(table[:, f], rewards[f], weights[f]) for f in fold == np.c_[:_FOLDS]]
        others = [
            sum(parts[:f] + parts[f + 1 :], np.zeros_like(self.moments)) for f in range(_FOLDS)
        ]
        return np.stack([self._solve(moments) for moments in others], axis=1)

    def _solve(self, moments: Array) -> Array:
        gram = moments[:, :-1] + np.diag(self.precision)
        return np.linalg.solve(gram, moments[:, -1] + self.precision * self.prior)


def folds(draws: Array) -> Array:
    return (draws * _FOLDS).astype(np.intp)


def regressors(prediction: Array, log_odds: Array, gaps: Array | None = None) -> Array:
    log_odds = log_odds.clip(-4, 4)
    base = [np.ones_like(prediction), prediction, log_odds, prediction * log_odds]
    return np.vstack(base if gaps is None else [*base, gaps, gaps * gaps])


def _moments(table: Array, rewards: Array, weights: Array) -> Array:
    moments: Array = (table * weights.astype(np.float64)) @ np.vstack([table, rewards]).T
    return moments
