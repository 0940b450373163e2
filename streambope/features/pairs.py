"""The ways to set a target against the log."""

from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.validate.distributions import ActionDistribution

_NEIGHBOURS = range(1, 256, 8)


def matched(
    block: Block, space: ActionSpace, choice: ActionDistribution, action_features: Array | None
) -> TargetPairs:
    """An entry is an example of the log as far as the logged action matches it."""
    if action_features is not None:
        action_features = padded(
            action_features[:, : len(choice.dm_weight)],
            (len(action_features), *choice.dm_weight.shape),
        )
    credit, share = (
        choice.dm_weight if space.continuous else choice.logged_probability,
        choice.dm_weight,
    )
    match = credit * space.closeness(block.logged, choice.actions, block.widths)
    return TargetPairs(
        choice.actions, action_features, choice.probability, share, share, match, match, match
    )


def against_neighbours(block: Block, space: ActionSpace, choice: ActionDistribution) -> TargetPairs:
    """The target's actions are unknown, so other rows' logged ones stand in for them."""
    logged, zeros = block.logged, np.zeros(len(block))
    _, label, counts = np.unique(space.identity(logged), return_inverse=True, return_counts=True)
    common = np.tile(counts[label] / len(block), (len(block.widths), 1))
    if space.continuous:
        others = np.stack([np.roll(logged, shift, 1) for shift in _NEIGHBOURS], 1)
        common[:] = space.closeness(logged, others, block.widths[-1:] * 2).mean(1) + 1e-3
    reach = np.tile(choice.logged_probability[0] * space.spread.prod(), (len(block.widths), 1))
    actions = _with_neighbour(logged)
    action_features = (
        None if block.action_features is None else _with_neighbour(block.action_features)
    )
    negative, match = (np.stack([0 * common, entry], 1) for entry in (common, reach))
    chance, positive = np.stack([zeros, choice.probability[0]]), np.stack([zeros + 1, zeros])
    return TargetPairs(
        actions, action_features, chance, 0 * chance, positive, negative, match, match
    )


def literal(block: Block, space: ActionSpace, pairs: TargetPairs) -> TargetPairs:
    """The paper's own form: every logged pair is an example of the log, matched or not."""
    entries, rows = pairs.share.shape
    parts = max(len(pairs.actions), len(block.logged))
    actions = padded(pairs.actions, (parts, entries + 1, rows), np.nan)
    actions[: len(block.logged), entries] = block.logged
    action_features = pairs.action_features
    if action_features is not None and block.action_features is not None:
        action_features = np.concatenate([action_features, block.action_features[:, None]], 1)
    share = padded(pairs.share, (entries + 1, rows))
    negative = np.zeros((len(pairs.match), entries + 1, rows))
    negative[:, entries] = 1
    match = negative * pairs.match.sum(1, keepdims=True)
    reach = match if space.continuous else (match > 0) * 1.0
    return TargetPairs(
        actions, action_features, np.ones_like(share), share, share, negative, match, reach
    )


def by_propensity(block: Block, space: ActionSpace, pairs: TargetPairs) -> TargetPairs:
    """The reach is then the weight itself."""
    reach = pairs.reach / (block.events["propensity"] * space.spread.prod())
    if space.continuous and pairs.share.any():
        reach /= space.inside(pairs.actions, block.widths)
    return replace(pairs, reach=reach)


def _with_neighbour(column: Array) -> Array:
    return np.stack([np.roll(column, column.shape[1] // 2, 1), column], 1)
