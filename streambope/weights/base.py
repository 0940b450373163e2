"""What a weighting is: a way to give each row its importance weight."""

from collections.abc import Callable
from dataclasses import dataclass

from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs


@dataclass(frozen=True)
class Weighting:
    """A row's weight is its pairs' numerator, times their density ratio if that is `learned`."""

    label: str  # a few words for the report
    learned: bool = True  # false if the log's propensities give the weights
    has_classifier: bool = False  # river's classifier gives the ratio, not the propensity model
    # Changes the pairs' numerators, or the examples that the density ratio is learned from.
    adapt: Callable[[Block, ActionSpace, TargetPairs], TargetPairs] | None = None
    # The weight sits on the logged pair, which only a model of (context, action) pairs can score.
    on_logged_pair: bool = False
