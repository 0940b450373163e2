"""SWITCH (Wang, Agarwal and Dudik 2017): the reward model stands in where weights are large."""

from dataclasses import replace

from streambope.accumulate.moments import Linearised
from streambope.accumulate.terms import CORE
from streambope.estimators.base import Estimator, Means
from streambope.estimators.doubly_robust import DR
from streambope.estimators.ips import IPS


def _switching(label: str, unswitched: Estimator, grid: int) -> Estimator:
    """`grid` tells which of the runs of terms after the core ones is this estimator's."""

    def value(means: Means) -> Linearised:
        if means.threshold is None:
            return unswitched.value(means)
        return means(CORE + grid * means.thresholds + means.threshold)

    return Estimator(label, value, needs_reward_model=True, unswitched=unswitched)


SWITCH = _switching("ips; dm where weights are large", IPS, 0)
SWITCH_DR = _switching("dr; dm where weights are large", DR, 1)


def best_threshold(estimator: Estimator, means: Means, switched: list[float]) -> int | None:
    """The one with the least variance plus squared bound on bias, given each one's share."""
    span, risks = means.rewards.high - means.rewards.low, {}
    for place, share in [*enumerate(switched), (None, 0.0)]:
        error = means.moments.standard_error(estimator.value(replace(means, threshold=place)))
        risks[place] = error**2 + (share * span) ** 2
    least = min(risks.values())
    return next((place for place, risk in risks.items() if risk <= least * (1 + 1e-9)), None)
