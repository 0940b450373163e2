"""Each row's weights and reward predictions, for use in other tools."""

import numpy as np
import pyarrow as pa

from streambope.features.block import Block
from streambope.validate.targets import Target
from streambope.weights.scores import Scores


def row_scores(block: Block, scores: Scores, targets: list[Target]) -> pa.Table:
    """Rows are written before a bandwidth is chosen, so they take the middle of the grid."""
    slots = block.events.get("slot")
    columns = {
        "row": block.events["row"].astype(np.int64),
        **({} if slots is None else {"slot": slots.astype(np.int64) + 1}),
        "reward": block.reward,
        "predicted_reward": scores.predicted,
    }
    for target, pairs, by_width in zip(
        targets, block.target_pairs, scores.weighted_pairs, strict=True
    ):
        weighted = by_width[len(by_width) // 2]
        predicted = (pairs.dm_weight * weighted.predicted).sum(0)
        columns[f"{target.name}.weight"] = weighted.weights.sum(0)
        columns[f"{target.name}.predicted_reward"] = pa.array(
            predicted, mask=~pairs.dm_weight.any(0)
        )
    return pa.table(columns)
