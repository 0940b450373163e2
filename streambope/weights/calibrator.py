"""Fits the scorer's reward prediction to the rows that one target's estimate rests on.

A poor prediction is shrunk away, so it costs the doubly robust estimates next to nothing. With a
kernel, it also learns how the reward bends near the target's action, which offsets kernel bias.
"""

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model

_PRIOR = (0.0, 0.7, 0.0, 0.0)
_PRIOR_SPREAD = (10.0, 0.4, 0.15, 0.1)  # rewards and actions are standardised
_GAP_SPREAD = 1.5
_FOLDS = 8


class RewardCalibrator(Model):
    """Ridge regression on the prediction, the log-odds, their product, gaps and their squares."""

    def __init__(self, gaps: int) -> None:
        self.prior = np.append(_PRIOR, np.zeros(2 * gaps))
        self.precision = np.append(_PRIOR_SPREAD, np.full(2 * gaps, _GAP_SPREAD)) ** -2
        self.moments = np.zeros((len(self.prior) + 1,) * 2)  # the reward comes last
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
        """The prior counts for more where the rewards are noisier."""
        rows, total, squares = moments[0, 0], moments[0, -1], moments[-1, -1]
        precision = self.precision * (1 + squares - total**2 / max(rows, 1e-9)) / (1 + rows)
        gram = moments[:-1, :-1] + np.diag(precision)
        return np.linalg.solve(gram, moments[:-1, -1] + precision * self.prior)


def folds(draws: Array) -> Array:
    return (draws * _FOLDS).astype(np.intp)


def regressors(prediction: Array, log_odds: Array, gaps: Array | None = None) -> Array:
    log_odds = log_odds.clip(-4, 4)
    base = [np.ones_like(prediction), prediction, log_odds, prediction * log_odds]
    return np.vstack(base if gaps is None else [*base, gaps, gaps * gaps])


def _moments(table: Array, rewards: Array, weights: Array) -> Array:
    table = np.vstack([table, rewards], dtype=np.float64)
    moments: Array = (table * weights) @ table.T
    return moments
