"""Inverse propensity scoring, and its self-normalised form (Swaminathan and Joachims 2015)."""

from streambope.accumulate.moments import Linearised
from streambope.accumulate.terms import Term
from streambope.estimators.base import Estimator, Means


def _ips(means: Means) -> Linearised:
    """mean(w r). The rewards' centre counts as far as the weights do not average 1."""
    excess = means(Term.WEIGHT) - means(Term.ONE)
    return means(Term.WEIGHT_REWARD) + excess * means.rewards.centre


def _snis(means: Means) -> Linearised:
    """sum(w r) / sum(w)."""
    return means(Term.WEIGHT_REWARD, per=Term.WEIGHT)


IPS = Estimator("importance weighted", _ips, textbook_interval=True)
SNIS = Estimator("self-normalised ips", _snis, within_range=True)
