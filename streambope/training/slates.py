"""Scores a slate's slots as rows, with the models of single actions."""

from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array, hashed
from streambope.core.options import Options
from streambope.features.block import Block
from streambope.features.context import LEVEL, level_values
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.features.slates import Slates
from streambope.features.vocabulary import Vocabulary
from streambope.training.trainer import Trainer
from streambope.weights import WEIGHTINGS
from streambope.weights.selection import adapted
from streambope.weights.slates import ScoredSlots, SlateShape, prefix_weights, without_items_above

_NAMES = [("(slot)", None), ("(number of slots)", None), ("(item above)", LEVEL)]


class SlateTrainer(Trainer):
    """Its own models know the slot. Those of the conditional weights also know what is above."""

    def __init__(
        self,
        warm_up: Events,
        schema: Schema,
        vocabulary: Vocabulary,
        options: Options,
        shape: SlateShape,
    ) -> None:
        self.shape, self.conditional = shape, None
        if (cluster := warm_up.get("cluster")) is not None:
            # Whether a cluster always gets the same action is a question for one slot at a time.
            firsts = np.where(warm_up["slot"] == 0, cluster, np.nan)
            warm_up = Events(warm_up.columns | {"cluster": firsts}, warm_up.tokens)
        events, names = _placed(warm_up, schema, vocabulary, conditional=False)
        super().__init__(events, schema, names, options)
        if WEIGHTINGS[shape.conditional].learned:
            events, names = _placed(warm_up, schema, vocabulary, conditional=True)
            self.conditional = Trainer(events, schema, names, options)

    def score_slots(
        self, block: Block, schema: Schema, vocabulary: Vocabulary, options: Options, is_last: bool
    ) -> ScoredSlots:
        shape, slates = self.shape, Slates.of(block.events)
        block = replace(block, units=block.units[slates.starts][slates.owners])
        own = replace(schema, weights=shape.marginal)
        events, names = _placed(block.events, schema, vocabulary, conditional=False)
        marginal = adapted(replace(block, events=events), own)
        scored = self.score(marginal, own, names, options, is_last)
        found = []
        for target, both in enumerate(
            self._conditional_weights(block, slates, schema, vocabulary, options, is_last)
        ):
            ours, twins = (
                prefix_weights(each, block, slates, schema, target, shape.distinct) for each in both
            )
            found.append((ours, twins))
        return ScoredSlots(marginal, slates, scored, found)

    def learn(self, schema: Schema) -> None:
        super().learn(replace(schema, weights=self.shape.marginal))
        if self.conditional is not None:
            self.conditional.learn(replace(schema, weights=self.shape.conditional))

    def _conditional_weights(
        self,
        block: Block,
        slates: Slates,
        schema: Schema,
        vocabulary: Vocabulary,
        options: Options,
        is_last: bool,
    ) -> list[list[Array]]:
        """By target: the models', then the twin's."""
        schema = replace(schema, weights=self.shape.conditional)
        if self.conditional is None:
            return [[p.numerator[0].sum(0)] * 2 for p in adapted(block, schema).target_pairs]
        events, names = _placed(block.events, schema, vocabulary, conditional=True)
        block = adapted(replace(block, events=events), schema)
        if self.shape.distinct:
            block = without_items_above(block, slates, schema)
        rows = _reached(block, slates)
        scores = self.conditional.score(block.take(rows), schema, names, options, is_last).scores
        both = zip(scores.weighted_pairs, (scores.twin or scores).weighted_pairs, strict=True)
        return [
            [np.bincount(rows, weighted.weights.sum(0), len(block)) for [weighted] in sides]
            for sides in both
        ]


def _reached(block: Block, slates: Slates) -> Array:
    """The slots below items that some target could have shown. The others' weights are 0."""
    matches = (pairs.match[0].any(0) for pairs in block.target_pairs)
    return np.flatnonzero(sum(slates.above(matched, np.multiply) for matched in matches))


def _placed(
    events: Events, schema: Schema, vocabulary: Vocabulary, conditional: bool
) -> tuple[Events, Vocabulary]:
    """With each slot's place in its slate at the head of the context, which grows at its end."""
    slates = Slates.of(events)
    rows = [slates.slots + 1, slates.sizes[slates.owners]]
    if conditional:
        above = np.roll(schema.space.identity(events["action"]), 1)
        rows.append(level_values(hashed(np.where(slates.slots > 0, above, np.inf))))
    context = np.vstack([*rows, events["context"]], dtype=np.float32, casting="unsafe")
    names = replace(vocabulary, names=[*_NAMES[: len(rows)], *vocabulary.names])
    return Events(events.columns | {"context": context}, events.tokens), names
