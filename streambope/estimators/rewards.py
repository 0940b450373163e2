"""What intervals need to know of an outcome's values."""

from math import sqrt

from streambope.accumulate.log_sums import LogSums
from streambope.accumulate.moments import Moments
from streambope.accumulate.terms import Term
from streambope.estimators.base import RewardSummary


def reward_summary(moments: Moments, log: LogSums, centre: float) -> RewardSummary:
    mean = moments.ratio(Term.REWARD, Term.ONE)
    variance = mean.gradient @ moments.second @ mean.gradient * moments.first[Term.ONE] ** 2
    usual_weight = moments.second[Term.ONE, Term.ONE] / moments.first[Term.ONE]
    outlier = sqrt(log.fourth_power(mean.value) / variance) / usual_weight if variance > 0 else 0.0
    return RewardSummary(centre, log.low, log.high, centre + mean.value, outlier)
