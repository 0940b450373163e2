"""A block of rows as the models see it."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from streambope.core.arrays import Array, fractions, hashed
from streambope.features.events import Events
from streambope.features.examples import Examples


class Draw(IntEnum):
    """What a row's random draw is for. Draws for different purposes are independent."""

    FOLD = 0
    INNER_FOLD = 1
    VALIDATION = 2
    TWIN = 3


@dataclass(frozen=True)
class TargetPairs:
    """One target's (context, action) pairs, as the density ratio's examples.

    A row's weight is the sum, over its pairs (entries), of the numerator times the density ratio.
    """

    actions: Array  # (parts, entries, rows)
    action_features: Array | None  # (features, entries, rows)
    probability: Array  # (entries, rows), as in ActionDistribution
    dm_weight: Array  # (entries, rows), as in ActionDistribution
    positive: Array  # (entries, rows): the pair's weight as an example of the target
    negative: Array  # (bandwidths, entries, rows): its weight as an example of the log
    match: Array  # (bandwidths, entries, rows): the kernel J times the target's probability
    numerator: Array  # (bandwidths, entries, rows)

    def take(self, rows: Array) -> "TargetPairs":
        taken = {id(a): a.take(rows, -1) for a in vars(self).values() if a is not None}
        return TargetPairs(*(taken.get(id(a)) for a in vars(self).values()))  # type: ignore[arg-type]

    def prior(self) -> Array:
        """The log density ratio that ignores the context, for each bandwidth."""
        found = self.negative.sum((1, 2), np.float64)
        typical = (self.negative**2).sum((1, 2), np.float64) / np.maximum(found, 1e-300)
        half_a_match = np.where(found > 0, typical, 1) / 2
        return np.asarray(np.log((self.positive.sum() + 0.5) / (found + half_a_match)))


@dataclass(frozen=True)
class Block:
    """Consecutive events, with each target's pairs."""

    events: Events
    target_pairs: list[TargetPairs]
    action_features: Array | None  # (features, rows), of the logged action
    sample_weight: Array  # (rows), times the row's count
    bandwidths: Array  # (bandwidths, continuous parts)
    units: Array  # (rows): rows with the same number share their random draws
    seed: int
    context: Examples | None = None  # once it is encoded

    def __len__(self) -> int:
        return len(self.sample_weight)

    @property
    def logged(self) -> Array:
        return self.events["action"]

    @property
    def reward(self) -> Array:
        return self.events["reward"]

    @property
    def examples(self) -> Examples:
        assert self.context is not None
        return self.context

    @property
    def relative_weight(self) -> Array:
        """Sample weights with a mean of 1."""
        return np.asarray(self.sample_weight / self.sample_weight.mean(), np.float32)

    def draws(self, purpose: Draw, repeat: int = 0) -> Array:
        """In [0, 1). The seed is hashed, or it could be that of a draw made elsewhere."""
        salt = hashed(np.array([purpose + len(Draw) * repeat]), self.seed)
        return fractions(self.units, int(salt[0]))

    def take(self, rows: Array) -> "Block":
        features = self.action_features
        return replace(
            self,
            events=self.events.take(rows),
            target_pairs=[pairs.take(rows) for pairs in self.target_pairs],
            action_features=None if features is None else features.take(rows, -1),
            sample_weight=self.sample_weight[rows],
            units=self.units[rows],
            context=self.context and self.context.take(rows),
        )
