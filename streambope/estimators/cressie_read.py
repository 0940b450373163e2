"""Empirical likelihood for logged weights (Karampatziakis, Langford, Mineiro 2020).

Rows are reweighted as little as possible so that the weights average 1, with the help of one
imagined row whose weight is 0 or unbounded.
"""

from dataclasses import replace
from math import sqrt

import numpy as np
from scipy.special import fdtri

from streambope.accumulate.moments import Moments
from streambope.accumulate.terms import CORE, Term
from streambope.estimators.base import Estimator, Means
from streambope.estimators.intervals import CriticalValue
from streambope.estimators.ips import SNIS
from streambope.report import Interval


def _interval(means: Means, level: CriticalValue) -> Interval:
    """Clusters, and looking again, stretch its interval as they do that of SNIS."""
    moments, rewards = means.moments, means.rewards
    snis, plain = SNIS.value(means), moments.part(0, len(moments.first))
    stretch = level.multiplier(moments) / replace(level, anytime=False).multiplier(plain)
    if len(moments.buckets) and (error := plain.standard_error(snis)) > 0:
        stretch *= max(moments.standard_error(snis) / error, 1)
    moments = moments.part(means.offset, CORE)
    ends = rewards.low - rewards.centre, rewards.high - rewards.centre
    found = np.array(_solve(moments, *ends, 1 - level.confidence, stretch)) + rewards.centre
    return Interval(*found.tolist()) if np.isfinite(found).all() else Interval()


def _solve(
    moments: Moments, least: float, most: float, alpha: float, stretch: float
) -> tuple[float, float, float]:
    """The value and the interval's ends. `stretch` multiplies the interval's reach."""
    # Rows with sample weights count as so many equal ones.
    n = moments.effective(Term.ONE)
    first = moments.first * n / moments.first[Term.ONE]
    second = moments.second * n / moments.second[Term.ONE, Term.ONE]
    w, wr = first[Term.WEIGHT], first[Term.WEIGHT_REWARD]
    ww, wwr = second[Term.WEIGHT, [Term.WEIGHT, Term.WEIGHT_REWARD]]
    wwrr = second[Term.WEIGHT_REWARD, Term.WEIGHT_REWARD]
    size, mean = n + 1, w / (n + 1)
    spread = ww / size - mean**2
    if w <= 0 or spread <= 0:
        return np.nan, np.nan, np.nan

    distance = (1 - mean) ** 2 / spread
    slope = 0.0 if w < n else (1 - mean) / spread / size
    base = 1 / n if w < n else 1 / size - slope * mean
    value = base * wr + slope * wwr + max(0, 1 - base * w - slope * ww) * first[Term.REWARD] / n
    budget = (1 / n if w < n else distance) + fdtri(1, n, 1 - alpha) * stretch**2 / size

    def end(imagined: float, sign: int) -> float:
        covariance = wwr / size - mean * wr / size
        excess = wr - imagined * w
        squares = wwrr - 2 * imagined * wwr + imagined**2 * ww
        cases = [
            (
                wr / size + (1 - mean) * covariance / spread,
                wwrr / size - (wr / size) ** 2 - covariance**2 / spread,
                budget - distance,
            ),
            (imagined + excess / n, (squares - excess**2 / n) / size, budget - 1 / n),
        ]
        ends = [
            sign * at + sqrt(max(variance, 0) * room) for at, variance, room in cases if room >= 0
        ]
        return float(np.clip(sign * max(ends), least, most))

    return float(value), end(least, -1), end(most, 1)


# Its own formulas give no lift, so that has the spread of SNIS.
CRESSIE_READ = Estimator(
    "empirical likelihood", SNIS.value, needs_propensities=True, interval=_interval
)
