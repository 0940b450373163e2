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

    def shifted_to(self, sampled: "WeightedPairs", rows: Array, chances: Array) -> "WeightedPairs":
        """As `Scores.shifted_to`."""
        weights, residual = np.zeros(self.weights.shape), np.zeros(self.residual.shape)
        weights[:, rows], residual[:, rows] = sampled.weights, sampled.residual
        predicted = _shifted(self.predicted, sampled.predicted, rows, chances)
        shift = sampled.own_action_shift
        return replace(
            self, weights=weights, residual=residual, predicted=predicted, own_action_shift=shift
        )


@dataclass(frozen=True)
class Scores:
    """All targets' weighted pairs, and what else the models say of each row."""

    weighted_pairs: list[list[WeightedPairs]]  # by target and bandwidth
    predicted: Array  # (rows): the logged action's reward
    squared_error: Array  # (rows), of that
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
            squared_error=combine([part.squared_error for part in parts]),
            propensity_loss=combine([part.propensity_loss for part in parts]),
            blind_loss=float(np.mean([part.blind_loss for part in parts])),
            logged_propensity=combine(propensities) if len(propensities) == len(parts) else None,
            twin=cls.combined(twins, combine) if twins else None,
        )

    def shifted_to(self, sampled: "Scores", rows: Array, chances: Array) -> "Scores":
        """Stands in for other models' scores of every row, from theirs of a sample.

        The sample holds all rows that have a weight. Ours are moved by each difference over its
        row's chance of being sampled, so every sum is unbiased (Horvitz and Thompson).
        """
        by_target = zip(self.weighted_pairs, sampled.weighted_pairs, strict=True)
        weighted = [
            [ours.shifted_to(theirs, rows, chances) for ours, theirs in zip(*both, strict=True)]
            for both in by_target
        ]
        predicted, squared_error, loss = (
            _shifted(getattr(self, name), getattr(sampled, name), rows, chances)
            for name in ("predicted", "squared_error", "propensity_loss")
        )
        return Scores(weighted, predicted, squared_error, loss, self.blind_loss, None)


def _shifted(ours: Array, theirs: Array, rows: Array, chances: Array) -> Array:
    shifted, some = ours.copy(), ours.take(rows, -1)
    shifted[..., rows] = some + (theirs - some) / chances
    return shifted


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
    has_linear_logger: bool
