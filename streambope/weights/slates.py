"""The two weights of a slot: of its own item, and of all the items down to it.

The first needs the logger's marginal probability of the item in that slot, and the second its
probabilities given the items above. A log holds one kind at most, unless its slots are independent.
"""

from dataclasses import dataclass, replace

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.features.block import Block
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.features.slates import Slates
from streambope.validate.distributions import label_keys
from streambope.validate.slates import SlateLayout
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import ScoredBlock
from streambope.weights.selection import DEFAULT


@dataclass(eq=False)
class SlateShape(Saved):
    """What the warm-up settles about a log of slates."""

    by_slot: bool  # whether each slot has its own reward
    propensities: str | None  # as in SlateLayout
    distinct: bool  # slots share items, yet no slate shows one twice: it is without replacement
    marginal: str  # the names of the two weightings
    conditional: str

    @classmethod
    def of(cls, warm_up: Events, schema: Schema, layout: SlateLayout) -> "SlateShape":
        slates, meaning = Slates.of(warm_up), layout.propensities
        items = schema.space.identity(warm_up["action"])
        labels = np.unique(items, return_inverse=True)[1]
        shared = len(np.unique(labels * slates.longest + slates.slots)) > labels.max() + 1
        # The items of Vowpal Wabbit's slates are places, which no two slots of an event share.
        placed = layout.has_slot_lists and meaning == "independent"
        distinct = bool(shared and not placed and not slates.repeats(items).any())
        learned = schema.weights if WEIGHTINGS[schema.weights].learned else DEFAULT
        marginal = learned if meaning == "conditional" else schema.weights
        conditional = learned if meaning == "marginal" else schema.weights
        return cls(bool(layout.by_slot), meaning, distinct, marginal, conditional)


@dataclass(frozen=True)
class ScoredSlots:
    """A block of slots with the scores of their own items, and their conditional weights."""

    block: Block
    slates: Slates
    scored: ScoredBlock
    prefix_weights: list[tuple[Array, Array]]  # by target: the models' and the twin's, as (rows)


def prefix_weights(
    conditional: Array, block: Block, slates: Slates, schema: Schema, target: int, distinct: bool
) -> Array:
    """The target's probability of the logged items down to each slot, over the logger's.

    `conditional` is each slot's probability under the target, over the logger's given those above.
    """
    pairs, onward = block.target_pairs[target], conditional
    if schema.kinds[target] == "uniform" and distinct:
        conditional = onward = conditional * _from_the_rest(
            block, slates, schema, pairs.probability
        )
    elif (drawn := block.events.get(f"{target}.drawn")) is not None:
        # CCB predictions hold for the items that were drawn above, and for no others.
        chance = pairs.match[0].sum(0)
        onward = np.divide(conditional * drawn, chance, out=0 * conditional, where=chance > 0)
    return np.asarray(conditional * slates.above(onward, np.multiply))


def without_items_above(block: Block, slates: Slates, schema: Schema) -> Block:
    """For a logger that repeats no item: those above are neither available, nor worth weighing."""
    items = schema.space.identity(block.logged)
    above = slates.items_above(items)
    above[above == items] = np.nan  # should it ever repeat one
    found = []
    for target, pairs in enumerate(block.target_pairs):
        if schema.names_actions(target):
            wanted, free = schema.space.identity(pairs.actions), np.ones(pairs.positive.shape, bool)
            for shown in above:
                free &= wanted != shown
            pairs = replace(pairs, positive=pairs.positive * free)
        found.append(pairs)
    events = Events(block.events.columns | {"above": above}, block.events.tokens)
    return replace(block, events=events, target_pairs=found)


def _from_the_rest(block: Block, slates: Slates, schema: Schema, probability: Array) -> Array:
    """How much likelier an even draw makes an item once those above are out."""
    items, choices = schema.space.identity(block.logged), 1 / probability[0]
    gone = slates.slots
    if (available := block.events.get("available")) is not None and len(block.logged) == 1:
        keys = label_keys(available)
        listed = sum((keys == shown).any(0) for shown in slates.items_above(items))
        gone = np.where(np.isnan(available[0]), gone, listed)
    return np.asarray(~slates.repeats(items) * choices / np.maximum(choices - gone, 1))
