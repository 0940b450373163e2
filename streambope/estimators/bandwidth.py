"""Picks a bandwidth from the grid, where each is twice the one before."""

import numpy as np

from streambope.accumulate.terms import Term
from streambope.core.arrays import Array
from streambope.estimators.base import Estimator
from streambope.estimators.inference import Inference


def kernel_biases(inferences: list[Inference], estimator: Estimator) -> Array:
    """Bias falls two to four times with each halving, so the wide estimates bound the rest."""
    values = np.array([estimator.value(inference.means).value for inference in inferences])
    steps = np.nan_to_num(abs(np.diff(values)))
    biases = np.zeros(len(values))
    biases[-1] = 1.5 * steps.max(initial=0)
    for place in reversed(range(len(steps))):
        biases[place] = np.clip(steps[place] / 2, biases[place + 1] / 4, biases[place + 1] / 2)
    return biases


def best_width(inferences: list[Inference], estimator: Estimator, biases: Array) -> int:
    risks = biases**2
    for place, inference in enumerate(inferences):
        moments = inference.moments
        error = moments.standard_error(estimator.value(inference.means))
        # A few rows understate their own spread.
        risks[place] += error**2 if moments.effective(Term.WEIGHT) >= 10 else np.inf
    return int(risks.argmin()) if np.isfinite(risks).any() else len(risks) - 1
