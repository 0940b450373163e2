"""What the models make of a block: each row's weights and reward predictions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streambope.core.arrays import Array

# Makes one array, with rows along its last axis, of the same array of several parts.
Combine = Callable[[list[Array]], Array]


@dataclass(frozen=True)
class WeightedPairs:
    """One target's pairs at one bandwidth. Arrays are (entries, rows), in the reward's units."""

    weights: Array  # a row's weight is the sum of its entries'
    potential: Array  # the weight that the entry would have if it matched
    predicted: Array
    residual: Array  # the reward less its prediction, where the entry matches
    neg_log_propensity: Array
    bounded: Array  # whether the odds were cut
    classifier_loss: Array  # (2): its sum on pairs not yet learned from, and their weight
    own_action_shift: Array  # (2): how far own actions move the doubly robust sum, and the rows
    loss_name: str | None

    @classmethod
    def combined(cls, parts: Sequence["WeightedPairs"], combine: Combine) -> "WeightedPairs":
        names = ("weights", "potential", "predicted", "residual", "neg_log_propensity", "bounded")
        arrays = {name: combine([getattr(part, name) for part in parts]) for name in names}
        arrays["bounded"] = arrays["bounded"] > 0.5
        for name in ("classifier_loss", "own_action_shift"):
            arrays[name] = np.sum([getattr(part, name) for part in parts], axis=0)
        return cls(**arrays, loss_name=parts[-1].loss_name)


@dataclass(frozen=True)
class Scores:
    """All targets' weighted pairs, and what else the models say of each row."""

    weighted_pairs: list[list[WeightedPairs]]  # by target and bandwidth
    predicted: Array  # (rows): the logged action's reward
    propensity_loss: Array  # (rows)
    blind_loss: float  # its mean for a model that ignores the context
    logged_propensity: Array | None  # (rows), estimated; not every model has it
    twin: "Scores | None" = None  # from models that learned from a quarter of the rows

    @classmethod
    def combined(cls, parts: Sequence["Scores"], combine: Combine) -> "Scores":
        by_target = zip(*(part.weighted_pairs for part in parts), strict=True)
        propensities = [p.logged_propensity for p in parts if p.logged_propensity is not None]
        twins = [part.twin for part in parts if part.twin is not None]
        return replace(
            parts[-1],
            weighted_pairs=[
                [WeightedPairs.combined(same, combine) for same in zip(*target, strict=True)]
                for target in by_target
            ],
            predicted=combine([part.predicted for part in parts]),
            propensity_loss=combine([part.propensity_loss for part in parts]),
            blind_loss=float(np.mean([part.blind_loss for part in parts])),
            logged_propensity=combine(propensities) if propensities else None,
            twin=cls.combined(twins, combine) if twins else None,
        )


@dataclass(frozen=True)
class ScoredContext:
    """The encoded context of a block that the models learned from, for the checks of balance."""

    numbers: Array  # (inputs, rows), as int16 in UNIT
    number_names: list[str]
    flags: int  # the first numbers, which only repeat the commonest levels
    levels: Array  # (categorical inputs, rows)
    level_names: list[str]
    folds: Array | None  # (rows): those of one fold were scored by the same models; None if unsure


@dataclass(frozen=True)
class ScoredBlock:
    """A block's scores, and what the training saw in it."""

    scores: Scores
    context: ScoredContext | None
    logger_changed: bool
    missing_numbers: int
    uses_cluster: bool  # whether the clusters' ids are context
    contexts_recur: bool
