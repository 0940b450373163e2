"""What the models make of a block."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from streambope.core.arrays import Array
from streambope.weights.density_ratio import WeightedPairs


@dataclass(frozen=True)
class Scores:
    weighted_pairs: list[list[WeightedPairs]]  # by target and bandwidth
    predicted: Array  # the logged action's reward
    behaviour_loss: Array
    logged_propensity: Array | None
    loss_names: list[list[str | None]]
    experience: int  # the rows that the scorer had learned from
    losses: Array | None = None  # (targets, bandwidths, 2); only for blocks that are learned from
    logger_changed: bool = False
    inexperience: float = 0.0
    features: tuple[list[str], Array] | None = None

    @classmethod
    def of_folds(cls, folds: list["Scores"], order: Array) -> "Scores":
        """`order` puts the folds' rows, one fold after the other, back as they were."""

        def whole(parts: Iterable[Array]) -> Array:
            return np.concatenate(list(parts), axis=-1).take(order, -1)

        def weighted(parts: tuple[WeightedPairs, ...]) -> WeightedPairs:
            return WeightedPairs(
                *(whole(getattr(p, f.name) for p in parts) for f in fields(WeightedPairs))
            )

        by_target = zip(*(fold.weighted_pairs for fold in folds), strict=True)
        chances = [fold.logged_propensity for fold in folds if fold.logged_propensity is not None]
        return replace(
            folds[-1],
            weighted_pairs=[list(map(weighted, zip(*parts, strict=True))) for parts in by_target],
            predicted=whole(fold.predicted for fold in folds),
            behaviour_loss=whole(fold.behaviour_loss for fold in folds),
            logged_propensity=whole(chances) if chances else None,
            losses=np.sum([fold.losses for fold in folds if fold.losses is not None], axis=0),
        )
