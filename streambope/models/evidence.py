"""A scorer's outputs, cut into what each head needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streambope.arrays import Array, positive_cells
from streambope.models.block import Behaviour, Block, Outlook
from streambope.models.scorer import RewardScale
from streambope.models.space import Space


@dataclass(frozen=True)
class Evidence:
    """A head's view of a block. Arrays are (entries, rows), or (rows) for the logged action."""

    rarity: Array
    prediction: Array
    chance: Array
    positive: Array
    negative: Array
    reach: Array
    logged_prediction: Array
    gaps: Array  # (continuous parts, entries, rows): the logged action less the entry's
    reward: Array
    emphasis: Array
    draws: Array
    scale: RewardScale

    @cached_property
    def matched(self) -> tuple[Array, Array]:
        """The entries that reach a logged reward, as flat places, and their rows."""
        return positive_cells(self.reach)


def evidence_of(
    block: Block, space: Space, behaviour: Behaviour, outlook: Outlook, scale: RewardScale
) -> list[list[Evidence]]:
    """By target and bandwidth."""
    logged, emphasis, found = space.standard(block.logged)[:, None], block.emphasis, []
    for target, contrast in enumerate(block.contrasts):
        gaps = np.nan_to_num(logged - space.standard(contrast.actions))
        by_width = zip(behaviour.rarity[target], contrast.negative, contrast.reach, strict=True)
        found.append([
            Evidence(
                rarity, outlook.entries[target], contrast.chance, contrast.positive, negative,
                reach, outlook.logged, gaps, block.reward, emphasis, block.draws, scale,
            )
            for rarity, negative, reach in by_width
        ])  # fmt: skip
    return found
