"""The paper's losses for the density-ratio classifier, as river's loss objects."""

from collections.abc import Callable
from typing import Any

import numpy as np
from river import optim

from streambope.core.arrays import Array


class ProperLoss(optim.losses.BinaryLoss):
    """A proper loss of the log-odds z, given by its weight function c.

    Its slope is c e^z on the log's pairs and -c on the target's, so every such loss is least at the
    same odds. They differ in where along the odds they try hardest.
    """

    def __init__(
        self,
        positive: Callable[[Array], Array],
        negative: Callable[[Array], Array],
        weight_function: Callable[[Array], Array],
    ) -> None:
        """Each is a function of the odds."""
        self.positive, self.negative, self.weight_function = positive, negative, weight_function

    def __call__(self, y_true: Any, y_pred: Any) -> Any:
        odds = np.exp(y_pred)
        return np.where(y_true, self.positive(odds), self.negative(odds))

    def gradient(self, y_true: Any, y_pred: Any) -> Any:
        odds = bounded_odds(y_pred)
        return self.weight_function(odds) * np.where(y_true, -1, odds)


def bounded_odds(logit: Array) -> Array:
    odds: Array = np.exp(np.clip(logit, -12, 8))
    return odds


LOGISTIC = ProperLoss(lambda o: np.log1p(1 / o), np.log1p, lambda o: 1 / (1 + o))
EXPONENTIAL = ProperLoss(lambda o: o**-0.5, np.sqrt, lambda o: 0.5 * o**-0.5)
SQUARED = ProperLoss(
    lambda o: (1 + o) ** -2, lambda o: (1 + 1 / o) ** -2, lambda o: 2 * o / (1 + o) ** 3
)
KLIEP = ProperLoss(lambda o: -np.log(o), lambda o: o, np.ones_like)
LSIF = ProperLoss(lambda o: -o, lambda o: o**2 / 2, lambda o: o)
