"""The uniform target, for rows that do not list their own actions."""

from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array, fractions, padded, positions
from streambope.core.saved import Saved
from streambope.features.action_space import ActionSpace
from streambope.validate.distributions import DRAWS, MOST_ENTRIES, ActionDistribution, quantiles


@dataclass(eq=False)
class Uniform(Saved):
    """The policy that is even over a set of labels, and over the warm-up's range of numbers."""

    keys: Array  # (labels)
    actions: Array  # (parts, labels)
    ranges: Array  # (2, continuous parts)

    def __init__(self, actions: Array, space: ActionSpace) -> None:
        self.keys, firsts = np.unique(space.identity(actions), return_index=True)
        self.actions = actions[:, firsts]
        self.ranges = np.array([space.low, space.high])

    def newcomers(self, logged: Array, space: ActionSpace) -> Array:
        return positions(space.identity(logged), self.keys) < 0

    def distribution(
        self, logged: Array, space: ActionSpace, row_numbers: Array
    ) -> ActionDistribution:
        count, rows = len(self.keys), len(row_numbers)
        if count <= MOST_ENTRIES and not space.continuous:
            chance = np.full((count, rows), 1 / count)
            return ActionDistribution(
                np.repeat(self.actions[..., None], rows, 2), chance, chance, chance
            )
        points = quantiles(row_numbers) * count
        draws = self.actions[:, points.astype(np.intp)]
        if not space.continuous:
            logged_propensity = ~self.newcomers(logged, space) / count
            return ActionDistribution.drawn(
                draws, np.full((DRAWS, rows), 1 / count), logged, logged_propensity
            )
        draws = padded(draws, (max(len(draws), len(space.types)), DRAWS, rows))
        for place, (part, low, high) in enumerate(zip(space.continuous, *self.ranges, strict=True)):
            along = fractions(points, part) if place else points % 1
            draws[part] = low + along * (high - low)
        chance = np.full((DRAWS, rows), 1 / DRAWS)
        return ActionDistribution(draws, chance, chance, chance)
