"""Makes a block of events: each target's (context, action) pairs, set against the logged ones."""

from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.validate.distributions import ActionDistribution

_NEIGHBOURS = range(1, 256, 8)


def next_block(events: Events, schema: Schema) -> Block:
    """The schema counts these rows, and widens its range of actions to hold them."""
    space, numbers = schema.space, schema.rows + 1.0 + np.arange(len(events))
    schema.rows += len(events)
    space.widen(events["action"])
    features = events.get("action_features")
    if schema.action_table is not None:
        features = schema.action_table.features_of(events["action"])
    sample_weight = events.columns.get("sample_weight", np.ones(len(events)))
    sample_weight = sample_weight * events.columns.get("count", 1)
    bandwidths = space.widths(schema.rows)
    block = Block(events, [], features, sample_weight, bandwidths, numbers, schema.seed)
    targets = range(len(schema.kinds))
    return replace(block, target_pairs=[_pairs(block, schema, i, numbers) for i in targets])


def _pairs(block: Block, schema: Schema, target: int, row_numbers: Array) -> TargetPairs:
    policy = ActionDistribution.stored(block.events.columns, str(target))
    if not schema.names_actions(target):
        return _against_neighbours(block, schema.space, policy)
    if schema.kinds[target] == "uniform" and schema.uniform is not None:
        unlisted = np.isnan(policy.actions[0, 0])
        if unlisted.any():
            even = schema.uniform.distribution(block.logged, schema.space, row_numbers)
            policy = even if unlisted.all() else policy.overlaid(even, unlisted)
    return _matched(block, schema.space, policy, block.events.get(f"{target}.action_features"))


def _matched(
    block: Block, space: ActionSpace, policy: ActionDistribution, features: Array | None
) -> TargetPairs:
    """A pair is an example of the log as far as the logged action matches it."""
    weight = policy.dm_weight
    if features is not None:
        features = padded(features[:, : len(weight)], (len(features), *weight.shape))
    kernel = space.closeness(block.logged, policy.actions, block.bandwidths)
    match = (weight if space.continuous else policy.logged_probability) * kernel
    return TargetPairs(
        policy.actions, features, policy.probability, weight, weight, match, match, match
    )


def _against_neighbours(
    block: Block, space: ActionSpace, policy: ActionDistribution
) -> TargetPairs:
    """The target's actions are unknown, so other rows' logged ones stand in for them."""
    logged, zeros, widths = block.logged, np.zeros(len(block)), block.bandwidths
    _, label, counts = np.unique(space.identity(logged), return_inverse=True, return_counts=True)
    common = np.tile(counts[label] / len(block), (len(widths), 1))
    if space.continuous:
        others = np.stack([np.roll(logged, shift, 1) for shift in _NEIGHBOURS], 1)
        common[:] = space.closeness(logged, others, widths[-1:] * 2).mean(1) + 1e-3
    numerator = np.tile(policy.logged_probability[0] * space.spread.prod(), (len(widths), 1))
    features = None if block.action_features is None else _with_neighbour(block.action_features)
    negative, match = (np.stack([0 * common, entry], 1) for entry in (common, numerator))
    probability, positive = np.stack([zeros, policy.probability[0]]), np.stack([zeros + 1, zeros])
    actions = _with_neighbour(logged)
    return TargetPairs(
        actions, features, probability, 0 * probability, positive, negative, match, match
    )


def _with_neighbour(column: Array) -> Array:
    return np.stack([np.roll(column, column.shape[1] // 2, 1), column], 1)
