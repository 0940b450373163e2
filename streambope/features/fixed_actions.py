"""Tells when the actions' features say no more than which action it is."""

from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array, positions
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block

_LEAST_ROWS = 500  # of each action in the first block; a rarer one gains from those like it


class FixedActions(Model):
    """A few common actions whose features never change, so that each is best learned on its own."""

    def __init__(self, first: Block, space: ActionSpace) -> None:
        self.keys, rows, counts = np.unique(
            space.identity(first.logged), return_index=True, return_counts=True
        )
        is_few = counts.min() >= _LEAST_ROWS and not space.continuous
        given = first.action_features
        self.features = given[:, rows] if is_few and given is not None else None

    def simplified(self, block: Block, space: ActionSpace) -> Block:
        """Without the features, until the first block that holds another action or feature."""
        if self.features is None:
            return block
        uses = [(block.logged, block.action_features)]
        uses += [(pairs.actions, pairs.action_features) for pairs in block.target_pairs]
        if not all(self._knows(space.identity(actions), given) for actions, given in uses):
            self.features = None
            return block
        pairs = [replace(each, action_features=None) for each in block.target_pairs]
        events = block.events.without(*(c for c in block.events.columns if "action_features" in c))
        return replace(block, events=events, action_features=None, target_pairs=pairs)

    def _knows(self, keys: Array, given: Array | None) -> bool:
        assert self.features is not None
        places, is_blank = positions(keys, self.keys), np.isnan(keys)
        if ((places < 0) & ~is_blank).any() or given is None or len(given) != len(self.features):
            return False
        # An action that a row does not list has no features there.
        is_same = (self.features.take(places, 1) == given).all(0) | ~given.any(0)
        return bool((is_same | is_blank).all())
