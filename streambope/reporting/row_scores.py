"""Each row's weights and reward predictions, for use in other tools."""

import numpy as np
import pyarrow as pa

from streambope.models.block import Block
from streambope.models.scores import Scores
from streambope.pipeline import Job


def row_scores(block: Block, scores: Scores, job: Job) -> pa.Table:
    """Rows are written before a bandwidth is chosen, so they take the middle of the grid."""
    columns = {
        "row": block.events["row"].astype(np.int64),
        "reward": block.reward,
        "predicted_reward": scores.predicted,
    }
    for target, contrast, by_width in zip(
        job.targets, block.contrasts, scores.weighings, strict=True
    ):
        weighing = by_width[len(by_width) // 2]
        predicted = (contrast.share * weighing.predicted).sum(0)
        columns[f"{target.name}.weight"] = weighing.weights.sum(0)
        columns[f"{target.name}.predicted_reward"] = pa.array(
            predicted, mask=~contrast.share.any(0)
        )
    return pa.table(columns)
