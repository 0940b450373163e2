"""One over the propensity that the log holds."""

from dataclasses import replace

from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.weights.base import Weighting


def _by_propensity(block: Block, space: ActionSpace, pairs: TargetPairs) -> TargetPairs:
    weights = pairs.numerator / (block.events["propensity"] * space.spread.prod())
    if space.continuous and pairs.dm_weight.any():
        weights /= space.inside(pairs.actions, block.bandwidths)
    return replace(pairs, numerator=weights)


LOGGED = Weighting("from the log's propensities", learned=False, adapt=_by_propensity)
