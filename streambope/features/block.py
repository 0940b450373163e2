"""A block of rows as the models see it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streambope.core.arrays import Array
from streambope.features.events import Events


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
        return TargetPairs(*(None if a is None else a.take(rows, -1) for a in vars(self).values()))  # type: ignore[arg-type]

    def prior(self) -> Array:
        """The log-odds that ignore the context, for each bandwidth."""
        found = self.negative.sum((1, 2), np.float64)
        typical = (self.negative**2).sum((1, 2), np.float64) / np.maximum(found, 1e-300)
        half_a_match = np.where(found > 0, typical, 1) / 2
        return np.asarray(np.log((self.positive.sum() + 0.5) / (found + half_a_match)))


@dataclass(frozen=True)
class Block:
    events: Events
    context: Any
    target_pairs: list[TargetPairs]
    action_features: Array | None  # of the logged action
    sample_weight: Array
    bandwidths: Array  # (bandwidths, continuous parts)
    fold_key: Array  # in [0, 1), for folds; rows of one cluster share theirs

    withheld: Array | None = None  # rows whose rewards check a fit, and take no part in it

    def __len__(self) -> int:
        return len(self.sample_weight)

    @property
    def logged(self) -> Array:
        return self.events["action"]

    @property
    def reward(self) -> Array:
        return self.events["reward"]

    @property
    def relative_weight(self) -> Array:
        """Sample weights with a mean of 1."""
        relative_weight: Array = (self.sample_weight / self.sample_weight.mean()).astype(np.float32)
        return relative_weight

    @property
    def train_mask(self) -> Array:
        return np.ones(len(self), bool) if self.withheld is None else ~self.withheld

    def take(self, rows: Array) -> "Block":
        return replace(
            self,
            events=self.events.take(rows),
            context=self.context.take(rows),
            target_pairs=[pairs.take(rows) for pairs in self.target_pairs],
            action_features=None
            if self.action_features is None
            else self.action_features.take(rows, -1),
            sample_weight=self.sample_weight[rows],
            fold_key=self.fold_key[rows],
        )


@dataclass(frozen=True)
class PropensityPredictions:
    """What a scorer makes of the logger."""

    loss: Array  # for each row
    neg_log_propensity: list[
        Array
    ]  # for each target, -log E[J | context, entry]: (bandwidths, entries, rows)
    logged_propensity: Array | None = None  # the fitted probability or density of the logged action


@dataclass(frozen=True)
class RewardPredictions:
    """What a scorer makes of the rewards, in its own scale."""

    logged: Array
    entries: list[Array]  # for each target: (entries, rows)
