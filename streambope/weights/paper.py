"""B-OPE as its paper has it: every logged pair is an example of the log, matched or not."""

import numpy as np

from streambope.core.arrays import padded
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.weights.base import Weighting


def _with_logged_pair(block: Block, space: ActionSpace, pairs: TargetPairs) -> TargetPairs:
    entries, rows = pairs.dm_weight.shape
    parts = max(len(pairs.actions), len(block.logged))
    actions = padded(pairs.actions, (parts, entries + 1, rows), np.nan)
    actions[: len(block.logged), entries] = block.logged
    features = pairs.action_features
    if features is not None and block.action_features is not None:
        features = np.concatenate([features, block.action_features[:, None]], 1)
    dm_weight = padded(pairs.dm_weight, (entries + 1, rows))
    negative = np.zeros((len(pairs.match), entries + 1, rows))
    negative[:, entries] = 1
    match = negative * pairs.match.sum(1, keepdims=True)
    numerator = match if space.continuous else (match > 0) * 1.0
    ones = np.ones_like(dm_weight)
    return TargetPairs(actions, features, ones, dm_weight, dm_weight, negative, match, numerator)


PAPER = Weighting(
    "estimated from the log", has_classifier=True, adapt=_with_logged_pair, on_logged_pair=True
)
