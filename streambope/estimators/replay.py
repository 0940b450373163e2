"""Replay (Li, Chu, Langford and Wang 2011): the mean reward of the rows that match the target."""

from streambope.accumulate.terms import Term
from streambope.estimators.base import Estimator

REPLAY = Estimator(
    "matched rows, unweighted",
    lambda means: means(Term.MATCH_REWARD, per=Term.MATCH),
    uses_weights=False,
    adjusts=False,
    mass=Term.MATCH,
    within_range=True,
)
