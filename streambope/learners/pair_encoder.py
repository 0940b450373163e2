"""Encodes (context, action) pairs, at a width that does not follow the number of actions."""

import numpy as np

from streambope.core.arrays import Array, hashed, padded
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block
from streambope.features.events import Tokens
from streambope.features.examples import Examples
from streambope.learners.scaling import ramped, ramps_of
from streambope.validate.distributions import label_keys

_MOST_FLAGS = 48


class PairEncoder(Model):
    """The commonest labels get a flag each, the others are tokens, and numbers get ramps."""

    def __init__(self, block: Block, space: ActionSpace) -> None:
        hashes, counts = np.unique(_label_hashes(block.logged, space), return_counts=True)
        counts[hashes == 0] = 0
        order = np.argsort(-counts, kind="stable")[:_MOST_FLAGS]
        self.flagged = hashes[order][counts[order] >= len(block) / 200]
        numbers = _numbers(block.logged, space)
        self.ramps = ramps_of(numbers, np.arange(len(numbers)))
        self.action_features = 0 if block.action_features is None else len(block.action_features)

    def pairs(
        self,
        block: Block,
        space: ActionSpace,
        actions: Array,
        action_features: Array | None,
        rows: Array | None,
    ) -> Examples:
        """(parts, examples) actions, each with the context of its row; None is every row."""
        hashes, numbers = _label_hashes(actions, space), _numbers(actions, space)
        flags = (hashes[:, None] == self.flagged[:, None]).any(0)
        example, part = np.nonzero((hashes != 0).T & ~np.isin(hashes, self.flagged).T)
        tokens = Tokens(example.astype(np.int32), hashes[part, example], np.ones(len(part), "f4"))
        action_features = (
            np.zeros((0, actions.shape[1]))
            if action_features is None
            else np.nan_to_num(action_features)
        )
        action_features = padded(
            action_features[: self.action_features], (self.action_features, actions.shape[1])
        )
        context = block.context if rows is None else block.context.take(rows)
        # The context comes last, because it may grow.
        dense = [flags, numbers, ramped(numbers, self.ramps), action_features, context.dense]
        return Examples(np.concatenate(dense, dtype=np.float32), (*context.tokens, tokens))


def _label_hashes(actions: Array, space: ActionSpace) -> Array:
    """Zero for a part that is absent or continuous."""
    hashes = np.zeros(actions.shape, np.uint32)
    for part, keys in enumerate(actions):
        if part not in space.continuous:
            hashes[part] = np.where(
                np.isnan(keys), 0, hashed(label_keys(keys), part) >> np.uint64(32)
            )
    return hashes


def _numbers(actions: Array, space: ActionSpace) -> Array:
    numbers: Array = np.nan_to_num(space.standard(actions)).clip(-8, 8).astype(np.float32)
    return numbers
