"""Doubly robust estimates (Dudik, Langford and Li 2011): predictions plus weighted residuals."""

from streambope.accumulate.terms import Term
from streambope.estimators.base import Estimator

DR = Estimator(
    "doubly robust",
    lambda means: means(Term.DIRECT) + means(Term.WEIGHT_ERROR),
    needs_reward_model=True,
)
SNDR = Estimator(
    "self-normalised dr",
    lambda means: means(Term.DIRECT) + means(Term.WEIGHT_ERROR, per=Term.WEIGHT),
    needs_reward_model=True,
)
