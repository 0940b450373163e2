"""Picks a bandwidth from the grid, where each is twice the one before."""

import numpy as np

from streambope.arrays import Array
from streambope.stats.appraisal import Appraisal
from streambope.stats.terms import Term


def kernel_biases(appraisals: list[Appraisal], name: str) -> Array:
    """Bias falls two to four times with each halving, so the wide estimates bound the rest."""
    values = np.array([appraisal.estimators.of(name).value for appraisal in appraisals])
    steps = np.nan_to_num(abs(np.diff(values)))
    biases = np.zeros(len(values))
    biases[-1] = 1.5 * steps.max(initial=0)
    for place in reversed(range(len(steps))):
        biases[place] = np.clip(steps[place] / 2, biases[place + 1] / 4, biases[place + 1] / 2)
    return biases


def best_width(appraisals: list[Appraisal], name: str, biases: Array) -> int:
    risks = biases**2
    for place, appraisal in enumerate(appraisals):
        moments = appraisal.moments
        error = moments.standard_error(appraisal.estimators.of(name))
        # A few rows understate their own spread.
        risks[place] += error**2 if moments.effective(Term.WEIGHT) >= 10 else np.inf
    return int(risks.argmin()) if np.isfinite(risks).any() else len(risks) - 1
