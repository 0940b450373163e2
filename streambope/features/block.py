"""A block of rows as the models see it."""

from dataclasses import dataclass, replace

import numpy as np

from streambope.core.arrays import Array
from streambope.features.events import Events
from streambope.learners.nn.network import Examples


@dataclass(frozen=True)
class TargetPairs:
    """One target against the log. A row's weight is its entries' sum of reach times odds."""

    actions: Array  # (parts, entries, rows)
    action_features: Array | None  # (features, entries, rows)
    chance: Array  # (entries, rows), as in Choice
    share: Array
    positive: Array  # the entry's weight as an example of the target
    negative: Array  # (bandwidths, entries, rows): its weight as an example of the log
    match: Array  # (bandwidths, entries, rows): J times the target's probability
    reach: Array  # (bandwidths, entries, rows)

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
    context: Examples
    target_pairs: list[TargetPairs]
    action_features: Array | None  # of the logged action
    size: Array  # sample weights
    widths: Array  # (bandwidths, continuous parts)
    draws: Array  # in [0, 1), for folds; rows of one cluster share theirs

    withheld: Array | None = None  # rows whose rewards check a fit, and take no part in it

    def __len__(self) -> int:
        return len(self.size)

    @property
    def logged(self) -> Array:
        return self.events["action"]

    @property
    def reward(self) -> Array:
        return self.events["reward"]

    @property
    def relative_weight(self) -> Array:
        """Sample weights with a mean of 1."""
        relative_weight: Array = (self.size / self.size.mean()).astype(np.float32)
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
            size=self.size[rows],
            draws=self.draws[rows],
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
