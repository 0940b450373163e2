"""The doubly robust estimate, less the bias that its twin shows: Richardson extrapolation.

The twin learned from a quarter of the rows. If bias falls as 1 / n, the gap between the two
estimates is three times the bias that is left, and if it falls as 1 / √n, it is that bias. The
interval holds at any rate faster than n to the power -0.37, and the estimate is its middle.
Where contexts recur or the logger is linear, there is a fixed set of parameters to learn, whose
rate is 1 / n.
"""

from dataclasses import replace

from streambope.accumulate.moments import Linearised
from streambope.estimators.base import Estimator, Means
from streambope.estimators.doubly_robust import SNDR

MOST_BIAS_PER_GAP = 1.5  # that an interval allows for
MOST_CONTINUOUS_BIAS_PER_GAP = 3  # a density may be learned as slowly as n to the power -0.2
_BIAS_PER_GAP = MOST_BIAS_PER_GAP / 2
_PARAMETRIC_BIAS_PER_GAP = 1 / 3
_NOISE = 2  # standard errors; a gap within them corrects nothing


def twin_gap(estimator: Estimator, means: Means) -> Linearised:
    return estimator.value(replace(means, of_twin=True)) - estimator.value(means)


def _extrapolated(means: Means) -> Linearised:
    gap = twin_gap(SNDR, means)
    noise = _NOISE * means.moments.standard_error(gap)
    if not abs(gap.value) > noise:
        return SNDR.value(means)
    share = _PARAMETRIC_BIAS_PER_GAP if means.is_parametric else _BIAS_PER_GAP
    return SNDR.value(means) - gap * (share * (1 - (noise / gap.value) ** 2))


EXTRAPOLATED = Estimator(
    "sndr, less the bias that is measured", _extrapolated, needs_reward_model=True, needs_twin=True
)
