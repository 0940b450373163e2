"""What all scorers share. A scorer predicts what the logger does and what each action earns."""

from abc import ABC, abstractmethod

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions, RewardPredictions

MAX_NEG_LOG_PROPENSITY = 20.0


class RewardScale(Model):
    def __init__(self) -> None:
        self.centre, self.spread = 0.0, 1.0
        self.low, self.high = np.inf, -np.inf

    def partial_fit(self, rewards: Array, sizes: Array) -> None:
        """The scale is fixed by the first rewards that vary."""
        is_fixed = self.low < self.high
        self.low = float(rewards.min(initial=self.low))
        self.high = float(rewards.max(initial=self.high))
        if is_fixed or not len(rewards):
            return
        self.centre = float(rewards[0] + np.average(rewards - rewards[0], weights=sizes))
        if rewards.min() < rewards.max():
            self.spread = float(np.average((rewards - self.centre) ** 2, weights=sizes) ** 0.5)

    def scaled(self, rewards: Array) -> Array:
        scaled: Array = ((rewards - self.centre) / self.spread).clip(-100, 100).astype(np.float32)
        return scaled

    def in_units(self, predictions: Array) -> Array:
        """Kept within the range of the rewards learned from, once that is a range."""
        rewards: Array = self.centre + self.spread * predictions.astype(np.float64)
        return rewards.clip(self.low, self.high, out=rewards) if self.low < self.high else rewards


class Scorer(Model, ABC):
    def __init__(self) -> None:
        self.scale = RewardScale()

    @abstractmethod
    def partial_fit(self, block: Block, space: ActionSpace) -> bool:
        """Takes note of the actions, never the rewards. False if they have outgrown this scorer."""

    @abstractmethod
    def learn(self, block: Block, space: ActionSpace, fresh: bool = True) -> None:
        """One pass. `fresh` is false for rows that it has seen before."""

    @abstractmethod
    def score(
        self, block: Block, space: ActionSpace
    ) -> tuple[PropensityPredictions, RewardPredictions]: ...

    def behaviour(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        return self.score(block, space)[0]

    def reward_error(self, block: Block, space: ActionSpace) -> float:
        misses = self.logged_rewards(block, space) - self.scale.scaled(block.reward)
        return float(misses**2 @ block.sample_weight)

    def logged_rewards(self, block: Block, space: ActionSpace) -> Array:
        return self.score(block, space)[1].logged

    def passes(self, rows: int) -> int:
        """How many passes a first fit on so many rows may take."""
        return int(np.clip(50_000 // max(rows, 1), 6, 16))
