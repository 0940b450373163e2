"""Reward models: what an action earns in a context."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streambope.core.arrays import Array, positions
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block
from streambope.learners.base import Budget, Learner, Regressor
from streambope.learners.likelihoods import SquaredError
from streambope.learners.pair_encoder import PairEncoder
from streambope.learners.propensity import sample_of


class RewardScale(Model):
    """Standardises rewards, by the first ones that vary."""

    def __init__(self) -> None:
        self.centre, self.spread = 0.0, 1.0
        self.low, self.high = np.inf, -np.inf

    def partial_fit(self, rewards: Array, weights: Array) -> None:
        is_fixed = self.low < self.high
        self.low = float(rewards.min(initial=self.low))
        self.high = float(rewards.max(initial=self.high))
        if is_fixed or not len(rewards):
            return
        self.centre = float(rewards[0] + np.average(rewards - rewards[0], weights=weights))
        if rewards.min() < rewards.max():
            self.spread = float(np.average((rewards - self.centre) ** 2, weights=weights) ** 0.5)

    def scaled(self, rewards: Array) -> Array:
        return np.asarray(((rewards - self.centre) / self.spread).clip(-100, 100), np.float32)

    def in_units(self, predictions: Array) -> Array:
        """Kept within the range of the rewards learned from, once that is a range."""
        rewards: Array = self.centre + self.spread * predictions.astype(np.float64)
        return rewards.clip(self.low, self.high, out=rewards) if self.low < self.high else rewards


@dataclass(frozen=True)
class RewardPredictions:
    """What a reward model makes of a block, in standardised rewards."""

    logged: Array  # (rows)
    entries: list[Array]  # for each target: (entries, rows)
    scale: RewardScale


class RewardModel(Model, ABC):
    """`location` is the propensity model's, where that has one."""

    def __init__(self, regressor: Regressor) -> None:
        self.regressor, self.scale = regressor, RewardScale()

    @abstractmethod
    def partial_fit(self, block: Block, space: ActionSpace, location: Array | None) -> None: ...

    @abstractmethod
    def predict_later(
        self, block: Block, space: ActionSpace, location: Array | None
    ) -> Callable[[], RewardPredictions]:
        """As `Regressor.predict_later`."""

    def _labels(self, block: Block, places: Array) -> Array:
        self.scale.partial_fit(block.reward, block.sample_weight)
        return np.array([places, self.scale.scaled(block.reward)], np.float32)


class ActionRewards(RewardModel):
    """For a modest set of discrete actions: an output for each, and one common to all."""

    def __init__(self, learner: Learner, budget: Budget) -> None:
        super().__init__(learner(SquaredError(0), replace(budget, hidden=(32,), replays=1)))
        self.actions = np.zeros(0)

    def partial_fit(self, block: Block, space: ActionSpace, location: Array | None) -> None:
        keys = space.identity(block.logged)
        if len(new := np.unique(keys[positions(keys, self.actions) < 0])):
            self.regressor.add_scores(len(new), 0.0)
            self.actions = np.append(self.actions, new)
        labels = self._labels(block, positions(keys, self.actions))
        self.regressor.partial_fit(sample_of(block, labels))

    def predict_later(
        self, block: Block, space: ActionSpace, location: Array | None
    ) -> Callable[[], RewardPredictions]:
        outputs = self.regressor.predict_later(block.examples)
        return lambda: self._predictions(block, space, outputs())

    def _predictions(self, block: Block, space: ActionSpace, outputs: Array) -> RewardPredictions:
        rows = np.arange(len(block))

        def at(actions: Array) -> Array:
            place = positions(space.identity(actions), self.actions)
            own = outputs.take((place + 1) * len(block) + rows)
            if (place < 0).any():
                own = np.where(place < 0, outputs[1:].sum(0) / max(len(self.actions), 1), own)
            return np.asarray(outputs[0] + own)

        entries = [at(pairs.actions) for pairs in block.target_pairs]
        return RewardPredictions(at(block.logged), entries, self.scale)


class PairRewards(RewardModel):
    """For any action space: it reads a context and an action together."""

    def __init__(self, learner: Learner, budget: Budget, block: Block, space: ActionSpace) -> None:
        budget = replace(budget, hidden=(48, 24), memory=budget.memory / 2, replays=1)
        super().__init__(learner(SquaredError(1), budget))
        self.encoder = PairEncoder(block, space)

    def partial_fit(self, block: Block, space: ActionSpace, location: Array | None) -> None:
        sample = sample_of(block, self._labels(block, np.zeros(len(block))))
        pairs = self.encoder.logged(block, space, location)
        self.regressor.partial_fit(replace(sample, examples=pairs))

    def predict_later(
        self, block: Block, space: ActionSpace, location: Array | None
    ) -> Callable[[], RewardPredictions]:
        entries = [np.zeros(pairs.dm_weight.shape, np.float32) for pairs in block.target_pairs]
        pending: deque[tuple[Array, Array, Array, Callable[[], Array]]] = deque()

        def collect(left: int) -> None:
            while len(pending) > left:
                table, entry, row, outputs = pending.popleft()
                table[entry, row] = outputs().sum(0)

        for table, pairs in zip(entries, block.target_pairs, strict=True):
            used = ~np.isnan(pairs.actions[0])
            for entry, row, examples in self.encoder.of_target(block, space, pairs, used, location):
                pending.append((table, entry, row, self.regressor.predict_later(examples)))
                collect(left=1)  # each holds its examples
        logged = self.regressor.predict_later(self.encoder.logged(block, space, location))

        def predictions() -> RewardPredictions:
            collect(left=0)
            return RewardPredictions(logged().sum(0), entries, self.scale)

        return predictions
