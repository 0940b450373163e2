"""What an estimator is: a function of the means of per-row terms."""

from collections.abc import Callable
from dataclasses import dataclass

from streambope.accumulate.moments import Linearised, Moments
from streambope.accumulate.terms import TWIN_OF, Term
from streambope.estimators.intervals import CriticalValue
from streambope.report import Interval


@dataclass(frozen=True)
class RewardSummary:
    """The observed rewards. Sums hold them less `centre`."""

    centre: float
    low: float
    high: float
    mean: float
    outlier: float  # the size of a typical extreme reward: √(fourth moment / variance)


@dataclass(frozen=True)
class Means:
    """One target's terms, as ratios of their sums: `means(Term.WEIGHT_REWARD, per=Term.WEIGHT)`.

    A result can be added, subtracted and scaled, and carries the gradient for its interval.
    """

    moments: Moments
    rewards: RewardSummary
    thresholds: int  # the length of the grid of weight thresholds
    offset: int = 0  # where the target's terms start; a paired baseline's come second
    threshold: int | None = None  # the chosen place on that grid; None switches nothing
    of_twin: bool = False  # whether the weights and predictions are the twin's
    is_parametric: bool = False  # whether the models have a fixed set of parameters to learn

    def __call__(self, term: int, per: int = Term.ONE) -> Linearised:
        if self.of_twin:
            term, per = TWIN_OF.get(term, term), TWIN_OF.get(per, per)
        return self.moments.ratio(self.offset + term, self.offset + per)


@dataclass(frozen=True)
class Estimator:
    """An estimator of a target's value. Intervals, lifts, clusters and segments follow from it."""

    label: str  # a few words for the report's table
    value: Callable[[Means], Linearised]  # the estimate, less the rewards' centre
    needs_reward_model: bool = False  # and with it the target's actions in every row
    needs_propensities: bool = False
    needs_twin: bool = False  # which only learned weights have
    uses_weights: bool = True
    adjusts: bool = True  # for the context; a plain mean has no model to be wrong
    mass: Term = Term.WEIGHT  # the term that weighs each row's reward in the estimate
    within_range: bool = False  # a weighted mean of rewards, which only rounding takes outside them
    textbook_interval: bool = False  # not widened for unseen rare rewards, unless the headline
    unswitched: "Estimator | None" = None  # set if it takes a threshold: what it is without one
    interval: Callable[[Means, CriticalValue], Interval] | None = None  # if not the delta method's

    def suits(self, learned_weights: bool) -> bool:
        return not (self.needs_propensities if learned_weights else self.needs_twin)


LOG_MEAN = Estimator(
    "the logged rewards' mean",
    lambda means: means(Term.REWARD),
    uses_weights=False,
    adjusts=False,
    mass=Term.ONE,
    within_range=True,
)
