"""Cross-fitting: each fold of a block is scored by models that learned from the other folds."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array
from streambope.features.block import Block, Draw
from streambope.features.schema import Schema
from streambope.training.nuisance import NuisanceModels
from streambope.weights.scores import Scores


@dataclass(frozen=True)
class CrossFit:
    """A block's scores, and the models that scored its last fold and have yet to learn from it."""

    scores: Scores
    folds: Array | None  # (rows); None where several splits were averaged
    models: NuisanceModels
    unlearned: Block


def cross_fit(
    start: NuisanceModels,
    block: Block,
    schema: Schema,
    memory: float | None,
    folds: int = 2,
    repeats: int = 1,
    refit: bool = False,
) -> CrossFit:
    """`start` stays as it is. Repeats split the rows anew, and their scores are averaged."""
    found = []
    for repeat in range(repeats):
        fold = (block.draws(Draw.FOLD, repeat) * folds).astype(np.intp)
        order = np.random.default_rng([block.seed, schema.rows, repeat]).permutation(len(block))
        members = [order[fold[order] == number] for number in np.unique(fold).tolist()]
        held_out, fitted = [block.take(rows) for rows in members], []
        for place, rows in enumerate(members):
            fitted.append(models := deepcopy(start))
            if len(members) == 2:
                models.partial_fit(held_out[1 - place], schema)
            elif len(members) > 2:
                models.partial_fit(block.take(order[fold[order] != fold[rows[0]]]), schema)
            if refit:
                models.refit()
        # All are fitted first, so that a second process always has work in hand.
        parts = [fitted.pop(0).score(held, schema, memory) for held in held_out]
        found.append(_in_order(parts, np.argsort(np.concatenate(members))))
    if repeats == 1:
        return CrossFit(found[0], fold, models, held_out[-1])
    return CrossFit(
        Scores.combined(found, lambda arrays: np.mean(arrays, 0)), None, models, held_out[-1]
    )


def _in_order(parts: list[Scores], order: Array) -> Scores:
    return Scores.combined(parts, lambda arrays: np.concatenate(arrays, axis=-1).take(order, -1))
