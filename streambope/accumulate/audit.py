"""The bias that is left within a context column, as a second-order U-statistic.

A doubly robust estimate is off by the mean product of two errors, that of the weights and that of
the reward model. Within a cell of a column, one row's weight less 1 measures the first and another
row's weighted residual the second (Robins, Li, Tchetgen Tchetgen and van der Vaart 2008).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from streambope.core.arrays import Array, hashed, sums_by_cell
from streambope.core.saved import Saved
from streambope.weights.scores import ScoredContext

_MOST_NAMES = 200
_MOST_AT_ONCE = 12  # numbers, and as many categories; the rest have their turn in later blocks
_CELL_BITS = 14
_LEAST_Z = 3.5  # allows for a search over many columns
_FEW_ACTIONS = 128
_ACTION, _LEAST_ACTION_Z = "target action", 2.0  # one test, which is chosen in advance


@dataclass(eq=False)
class Audit(Saved):
    """By column: the summed bias, its variance, and the rows that were looked at."""

    sums: dict[str, Array] = field(default_factory=dict)
    blocks: int = 0

    def add(self, context: ScoredContext, actions: Array, weights: Array, errors: Array) -> None:
        """`actions` are small whole numbers, `weights` less their due, and `errors` weighted."""
        assert context.folds is not None
        # Rows of different folds had different models, and each taught the other's.
        groups = (actions * (context.folds.max() + 1) + context.folds).astype(np.uint32)
        firsts = np.column_stack([weights, errors, weights * errors])
        amounts = np.column_stack([np.ones(len(firsts)), firsts, firsts**2])
        done: dict[str, Array] = {}
        for name, keys in self._columns(context):
            cells = ((keys ^ (keys >> 15)) * np.uint32(0x9E3779B1) + groups) * np.uint32(0x85EBCA6B)
            cells = ((cells ^ (cells >> 13)) * np.uint32(0xC2B2AE35)) >> 32 - _CELL_BITS
            found = _bias(sums_by_cell(cells, 2**_CELL_BITS, amounts))
            done.setdefault(name, np.append(found, len(weights)))
        self.merge(Audit(done, 1))

    def merge(self, other: "Audit") -> None:
        self.blocks += other.blocks
        for name, sums in other.sums.items():
            if name in self.sums or len(self.sums) < _MOST_NAMES:
                self.sums[name] = self.sums.get(name, 0) + sums

    def worst(self) -> tuple[str, float] | None:
        """The column with the most bias beyond chance, and that bias."""
        found = [
            (name, float(bias / rows))
            for name, (bias, variance, rows) in self.sums.items()
            if abs(bias) > (_LEAST_ACTION_Z if name == _ACTION else _LEAST_Z) * variance**0.5 > 0
        ]
        return max(found, key=lambda each: abs(each[1]), default=None)

    def _columns(self, context: ScoredContext) -> Iterator[tuple[str, Array]]:
        def in_turn(count: int) -> list[int]:
            start = self.blocks * _MOST_AT_ONCE
            return sorted({(start + step) % count for step in range(min(count, _MOST_AT_ONCE))})

        for place in in_turn(len(context.levels)):
            yield context.level_names[place], context.levels[place]
        for place in in_turn(len(context.numbers) - context.flags):
            name = context.number_names[context.flags + place]
            if name not in context.level_names:
                yield name, (context.numbers[context.flags + place] >> 11).astype(np.uint32)


def with_rare_actions(context: ScoredContext, actions: Array) -> ScoredContext:
    """A target's action among many is an id like any other, and is audited as a column."""
    if len(np.unique(actions)) <= _FEW_ACTIONS:
        return context
    levels = np.vstack([(hashed(actions, 0) >> np.uint64(32)).astype(np.uint32), context.levels])
    return replace(context, levels=levels, level_names=[_ACTION, *context.level_names])


def _bias(sums: Array) -> Array:
    """And its variance, from (cells, amounts)."""
    counts, weights, errors, own, weight_squares, error_squares, own_squares = sums.take(
        np.flatnonzero(sums[:, 0]), 0
    ).T
    others = np.maximum(counts - 1, 1)
    # A cell in which few rows happen to match understates how much its weights vary.
    weight_squares = np.maximum(weight_squares, (counts - 1) * weight_squares.sum() / counts.sum())
    variance = (weight_squares * error_squares + own**2 - 2 * own_squares) @ others**-2.0
    # Where only one of the two has a mean in a cell there is no bias, but there is more noise.
    means = (weights**2 - weight_squares) * error_squares
    means += (errors**2 - error_squares) * weight_squares
    variance = max(variance, 0) + max(means @ others**-2.0, 0)
    return np.array([((weights * errors - own) / others).sum(), variance])
