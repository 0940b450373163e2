"""Which weighting a log and each of its targets get."""

from dataclasses import replace

import numpy as np

from streambope.core.options import Options
from streambope.features.block import Block
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.weights import WEIGHTINGS
from streambope.weights.base import Weighting
from streambope.weights.estimated import ESTIMATED

DEFAULT = "balanced"


def weighting_name(warm_up: Events, options: Options, names_propensity: bool) -> str:
    propensity = warm_up.get("propensity")
    has_propensities = propensity is not None and np.isnan(propensity).mean() <= 0.5
    return options.weights or ("logged" if names_propensity or has_propensities else DEFAULT)


def weighting_of(schema: Schema, target: int) -> Weighting:
    """Balancing needs the target's actions, and a probability column does not name them."""
    weighting = WEIGHTINGS[schema.weights]
    return ESTIMATED if weighting.learned and not schema.names_actions(target) else weighting


def adapted(block: Block, schema: Schema) -> Block:
    """With each target's pairs as its weighting takes them."""
    found = []
    for target, pairs in enumerate(block.target_pairs):
        if (adapt := weighting_of(schema, target).adapt) is not None:
            pairs = adapt(block, schema.space, pairs)
        if schema.action_table is not None:
            pairs = replace(pairs, action_features=schema.action_table.features_of(pairs.actions))
        found.append(pairs)
    return replace(block, target_pairs=found)
