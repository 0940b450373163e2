"""Fits the reward model's prediction to the rows that one target's estimate rests on.

A poor prediction is shrunk away, so it costs the doubly robust estimates next to nothing. What the
logger favours often earns more, and that is far easier to learn from actions than from rewards.
With a kernel, it also learns how the reward bends near the target's action, which offsets its bias.
"""

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model

_PRIOR = (0.0, 0.7, 0.0, 0.0, 0.0, 0.0)
_PRIOR_SPREAD = (10.0, 0.4, 0.15, 0.1, 0.15, 0.15)  # rewards and actions are standardised
_GAP_SPREAD = 1.5
FOLDS = 8


class RewardCalibrator(Model):
    """A ridge regression of the reward on `regressors`, from running moments."""

    def __init__(self, gaps: int) -> None:
        self.prior = np.append(_PRIOR, np.zeros(2 * gaps))
        self.precision = np.append(_PRIOR_SPREAD, np.full(2 * gaps, _GAP_SPREAD)) ** -2
        self.moments = np.zeros((len(self.prior) + 1,) * 2)  # the reward comes last

    def coefficients(self) -> Array:
        return self._solve(self.moments)

    def learn(self, table: Array, weights: Array, folds: Array, memory: float) -> Array:
        """From regressors with the reward below them. Returns (regressors, FOLDS) coefficients,
        each fitted without that fold's examples."""
        order = np.argsort(folds.astype(np.uint8), kind="stable")
        rooted = table.take(order, 1) * np.sqrt(weights.take(order))
        edges = np.bincount(folds, minlength=FOLDS).cumsum()[:-1]
        parts = [part @ part.T for part in np.split(rooted, edges, 1)]
        earlier = memory * self.moments
        self.moments = sum(parts, earlier)
        others = (sum(parts[:f] + parts[f + 1 :], earlier) for f in range(FOLDS))
        return np.stack([self._solve(moments) for moments in others], axis=1)

    def _solve(self, moments: Array) -> Array:
        """The prior counts for more where the rewards are noisier."""
        rows, total, squares = moments[0, 0], moments[0, -1], moments[-1, -1]
        precision = self.precision * (1 + squares - total**2 / max(rows, 1e-9)) / (1 + rows)
        gram = moments[:-1, :-1] + np.diag(precision)
        return np.linalg.solve(gram, moments[:-1, -1] + precision * self.prior)


def regressors(prediction: Array, log_odds: Array, preference: Array, gaps: Array | None) -> Array:
    """`gaps` are (continuous parts, examples): the logged action less the target's."""
    log_odds = log_odds.clip(-4, 4)
    base = [np.ones_like(prediction), prediction, log_odds, prediction * log_odds, preference]
    return np.vstack(base if gaps is None else [*base, gaps, gaps * gaps])
