"""Encodes (context, action) pairs, at a width that does not follow the number of actions."""

from collections.abc import Iterator

import numpy as np

from streambope.core.arrays import Array, hashed, padded
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.features.events import Tokens
from streambope.features.examples import Examples, LevelKind, quantised
from streambope.validate.distributions import label_keys

_MOST_FLAGS = 48
_RAMPS = 8
_PAIRS_AT_ONCE = 32_768


class PairEncoder(Model):
    """A label is a level, with a flag if it is common or else a token. A number gets ramps."""

    def __init__(self, block: Block, space: ActionSpace) -> None:
        self.parts = len(space.types)
        hashes, counts = np.unique(self._labels(block.logged, space), return_counts=True)
        order = np.argsort(-counts, kind="stable")[:_MOST_FLAGS]
        self.flagged = hashes[order][counts[order] >= len(block) / 200]
        self.rare_share = float(counts[~np.isin(hashes, self.flagged)].sum() / len(block))
        shares = np.linspace(0, 1, _RAMPS + 1)
        self.knots = [
            np.unique(np.quantile(n, shares).round(4)) for n in _numbers(block.logged, space)
        ]
        self.features = 0 if block.action_features is None else len(block.action_features)

    def logged(self, block: Block, space: ActionSpace, location: Array | None) -> Examples:
        """`location` is where the logger was expected to put a continuous action."""
        return self._pairs(block.examples, space, block.logged, block.action_features, location)

    def of_target(
        self,
        block: Block,
        space: ActionSpace,
        pairs: TargetPairs,
        used: Array,
        location: Array | None,
    ) -> Iterator[tuple[Array, Array, Examples]]:
        """The used (entries, rows), some at a time, each time with their entries and rows."""
        rows, entries = np.nonzero(used.T)
        for start in range(0, len(rows), _PAIRS_AT_ONCE):
            entry, row = (index[start : start + _PAIRS_AT_ONCE] for index in (entries, rows))
            features = (
                None if pairs.action_features is None else pairs.action_features[:, entry, row]
            )
            is_run = len(used) == 1 and row[-1] - row[0] == len(row) - 1
            context = block.examples.take(slice(row[0], row[-1] + 1) if is_run else row)
            here = None if location is None else location[row]
            yield (
                entry,
                row,
                self._pairs(context, space, pairs.actions[:, entry, row], features, here),
            )

    def _pairs(
        self,
        context: Examples,
        space: ActionSpace,
        actions: Array,
        features: Array | None,
        location: Array | None,
    ) -> Examples:
        labels, numbers, count = (
            self._labels(actions, space),
            _numbers(actions, space),
            len(context),
        )
        inputs = [(labels[:, None] == self.flagged[:, None]).any(0), numbers]
        for values, knots in zip(numbers, self.knots, strict=True):
            middles, slopes = (knots[1:] + knots[:-1]) / 2, 2 / np.diff(knots)
            ramps = (values - middles.astype("f4")[:, None]) * slopes.astype("f4")[:, None]
            inputs.append(ramps.clip(-1, 1, out=ramps))
        if location is not None:
            inputs.append(np.stack([location, numbers[0] - location]))
        if self.features:
            own = np.zeros((0, count)) if features is None else features[: self.features]
            inputs.append(padded(own, (self.features, count)))
        example, part = np.nonzero(~np.isin(labels, self.flagged).T)
        tokens = context.tokens
        if len(example) > count / 100:
            rare = Tokens(example.astype(np.int32), labels[part, example], np.ones(len(part), "f4"))
            tokens = tokens.beside(rare)
        # The context comes last, because it may grow.
        flags = context.flags
        dense = [
            context.dense[:flags],
            quantised(np.concatenate(inputs, dtype="f4")),
            context.dense[flags:],
        ]
        kinds = (int(LevelKind.CATEGORY),) * len(labels) + context.kinds
        return Examples(np.vstack(dense), np.vstack([labels, context.levels]), kinds, tokens, flags)

    def _labels(self, actions: Array, space: ActionSpace) -> Array:
        """(discrete parts, examples) hashes."""
        actions = padded(actions[: self.parts], (self.parts, actions.shape[1]), np.nan)
        discrete = (part for part in range(self.parts) if part not in space.continuous)
        keys = ((part, np.nan_to_num(label_keys(actions[part]), nan=np.inf)) for part in discrete)
        hashes = [hashed(labels, part) >> np.uint64(32) for part, labels in keys]
        return np.array(hashes, np.uint32).reshape(-1, actions.shape[1])


def _numbers(actions: Array, space: ActionSpace) -> Array:
    return np.asarray(np.nan_to_num(space.standard(actions)).clip(-8, 8), np.float32)
