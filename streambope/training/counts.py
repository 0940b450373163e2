"""Rows that stand for many events are split, so that each fold gets its share of them."""

from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array, ranks_within
from streambope.features.block import Block
from streambope.weights.scores import Scores

_PIECES = 32_768  # about so many are made of a block's events


def split_counts(block: Block, whole_clusters: bool) -> tuple[Block, Array]:
    """The pieces, and how many each row has."""
    counts = block.events["count"]
    pieces = np.ceil(counts * min(1.0, _PIECES / counts.sum())).astype(np.intp)
    rows = np.repeat(np.arange(len(block)), pieces)
    split = block.take(rows)
    units = split.units if whole_clusters else split.units + ranks_within(rows) / pieces[rows]
    return replace(split, sample_weight=split.sample_weight / pieces[rows], units=units), pieces


def pooled(scores: Scores, pieces: Array) -> Scores:
    """Each row gets the mean of its pieces' scores."""
    starts = np.cumsum(pieces) - pieces

    def mean(arrays: list[Array]) -> Array:
        whole = np.add.reduceat(arrays[0], starts, axis=-1, dtype=np.float64) / pieces
        return np.where(whole == 0, 0, whole)

    return Scores.combined([scores], mean)
