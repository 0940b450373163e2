"""The direct method: the mean predicted reward of the target's actions."""

from streambope.accumulate.terms import Term
from streambope.estimators.base import Estimator

DM = Estimator(
    "reward model alone",
    lambda means: means(Term.DIRECT),
    needs_reward_model=True,
    uses_weights=False,
)
