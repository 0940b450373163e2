"""A scorer's outputs, cut into what each head needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streambope.core.arrays import Array, positive_cells
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions, RewardPredictions
from streambope.learners.base import RewardScale


@dataclass(frozen=True)
class WeightInputs:
    """A head's view of a block. Arrays are (entries, rows), or (rows) for the logged action."""

    neg_log_propensity: Array
    prediction: Array
    probability: Array
    positive: Array
    negative: Array
    numerator: Array
    logged_prediction: Array
    gaps: Array  # (continuous parts, entries, rows): the logged action less the entry's
    reward: Array
    relative_weight: Array
    fold_key: Array
    scale: RewardScale

    @cached_property
    def matched(self) -> tuple[Array, Array]:
        """The entries that reach a logged reward, as flat places, and their rows."""
        return positive_cells(self.numerator)


def inputs_of(
    block: Block,
    space: ActionSpace,
    behaviour: PropensityPredictions,
    outlook: RewardPredictions,
    scale: RewardScale,
) -> list[list[WeightInputs]]:
    """By target and bandwidth."""
    logged, relative_weight, found = (
        space.standard(block.logged)[:, None],
        block.relative_weight,
        [],
    )
    for target, pairs in enumerate(block.target_pairs):
        gaps = np.nan_to_num(logged - space.standard(pairs.actions))
        by_width = zip(
            behaviour.neg_log_propensity[target], pairs.negative, pairs.numerator, strict=True
        )
        found.append(
            [
                WeightInputs(
                    neg_log_propensity,
                    outlook.entries[target],
                    pairs.probability,
                    pairs.positive,
                    negative,
                    numerator,
                    outlook.logged,
                    gaps,
                    block.reward,
                    relative_weight,
                    block.fold_key,
                    scale,
                )
                for neg_log_propensity, negative, numerator in by_width
            ]
        )
    return found
