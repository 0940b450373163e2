"""Turns context slots into network inputs. No reward takes part in this."""

import numpy as np

from streambope.core.arrays import Array, hashed, mixed, padded, positions
from streambope.core.saved import Model
from streambope.features.events import Tokens
from streambope.learners.pruning import sharp_splits
from streambope.learners.tree import Tree

_CLIP = 6.0
_RAMPS = 8
_CELLS_AT_ONCE = 2**17
_MOST_RAMPED = 32


class Scaler(Model):
    """A slot gives its scaled value once that varies, and a flag once it is sometimes absent.

    Inputs are only ever added at the end, so a feature that appears late starts neutral.
    """

    def __init__(self, context: Array, classes: Array | None, ramped: bool) -> None:
        self.count = 0
        self.valued, self.value_rows = np.zeros((2, 0), np.intp)
        self.flagged, self.flag_rows = np.zeros((2, 0), np.intp)
        self.scaling = np.zeros((4, 0, 1), np.float32)  # centre, 1 / spread, least and most
        self.usual = np.zeros(0, np.float32)  # the value of each slot that has not varied yet
        self.tree: Tree | None = None
        self.ramps = np.zeros((3, 0, 1), np.float32)  # the input, its knot and 1 / width
        self.partial_fit(context)
        self.first_count = self.count
        first = self.encode(context)
        if ramped and len(self.valued) <= _MOST_RAMPED:
            self.ramps = ramps_of(first, self.value_rows, _RAMPS if len(self.valued) <= 16 else 4)
        if classes is not None:
            self.tree = Tree(first, classes)
            self.tree.keep(sharp_splits(self.tree, first, classes))
        self.count += self.ramps.shape[1] + len(self.tree or ())

    def partial_fit(self, context: Array) -> None:
        """Takes up the slots that have begun to vary."""
        least = min(4, max(1, context.shape[1] // 64))
        absent = np.zeros(len(context), np.intp)
        patchy = np.flatnonzero(np.isnan(context.max(1)))
        absent[patchy] = [np.count_nonzero(np.isnan(context[slot])) for slot in patchy]
        flagged = np.flatnonzero((absent >= least) & (context.shape[1] - absent >= least))
        # A slot that was absent from every row so far is news even if it is now in all of them.
        is_new = np.arange(len(context)) >= len(self.usual)
        if self.count:
            flagged = np.append(flagged, np.flatnonzero(is_new & (absent == 0)))
        flagged = flagged[positions(flagged, self.flagged) < 0]
        self.flagged = np.append(self.flagged, flagged)
        self.flag_rows = np.append(self.flag_rows, self._new_rows(len(flagged)))

        self.usual = padded(self.usual, (max(len(context), len(self.usual)),), np.nan)
        waiting = np.flatnonzero(positions(np.arange(len(context)), self.valued) < 0)
        low, high = (
            np.array([end.reduce(context[s]) for s in waiting]) for end in (np.fmin, np.fmax)
        )
        usual = self.usual[waiting] = np.where(
            np.isnan(self.usual[waiting]), low, self.usual[waiting]
        )
        for slot in waiting[np.fmin(low, usual) < np.fmax(high, usual)].tolist():
            values = context[slot][~np.isnan(context[slot])]
            scaling = _scaling(np.append(self.usual[slot], values).astype(np.float64))
            self.scaling = np.append(self.scaling, scaling[:, None, None], 1)
            self.valued = np.append(self.valued, slot)
            self.value_rows = np.append(self.value_rows, self._new_rows(1))

    def encode(self, context: Array) -> Array:
        context = padded(context, (max(len(context), len(self.usual)), context.shape[1]), np.nan)
        inputs = np.empty((self.count, context.shape[1]), np.float32)
        step = max(1, _CELLS_AT_ONCE // max(context.shape[1], 1))
        for start in range(0, len(self.valued), step):
            some = slice(start, start + step)
            inputs[self.value_rows[some]] = _scaled(
                context[self.valued[some]], self.scaling[:, some]
            )
        inputs[self.flag_rows] = ~np.isnan(context[self.flagged])
        if self.ramps.shape[1] or self.tree:
            middle = self.first_count + self.ramps.shape[1]
            inputs[self.first_count : middle] = ramped(inputs, self.ramps)
            if self.tree is not None:
                inputs[middle : middle + len(self.tree)] = self.tree.nodes(inputs)
        return inputs

    def identities(self, inputs: Array) -> Tokens:
        """A token for each row's whole context, so that one which recurs can be remembered."""
        rows, count = np.append(self.value_rows, self.flag_rows), inputs.shape[1]
        sums = (inputs[rows].view(np.uint32) * hashed(rows)[:, None]).sum(0, np.uint64)
        hashes = (mixed(sums) >> np.uint64(32)).astype(np.uint32)
        return Tokens(np.arange(count, dtype=np.int32), hashes, np.ones(count, np.float32))

    def _new_rows(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)


def ramps_of(inputs: Array, rows: Array, count: int = _RAMPS) -> Array:
    """Each input as slopes between its quantiles, which lets a network bend at them."""
    found: list[tuple[int, float, float]] = []
    for row in rows.tolist():
        knots = np.unique(np.quantile(inputs[row], np.linspace(0, 1, count + 1)).round(4))
        if len(knots) > 2:
            found += zip([row] * len(knots), knots, 1 / np.diff(knots), strict=False)
    return np.array(found, np.float32).reshape(-1, 3).T[..., None]


def ramped(inputs: Array, ramps: Array) -> Array:
    row, knot, inverse = ramps
    slopes: Array = ((inputs[row[:, 0].astype(np.intp)] - knot) * inverse).clip(0, 1) * 2 - 1
    return slopes


def _scaled(values: Array, scaling: Array) -> Array:
    centre, inverse, least, most = scaling
    values -= centre
    with np.errstate(over="ignore"):
        values *= inverse
    if not (values.min(1) >= least[:, 0]).all() or not (values.max(1) <= most[:, 0]).all():
        np.minimum(np.maximum(values, least, out=values), most, out=values)
        np.copyto(values, 0, where=np.isnan(values))
    return values


def _scaling(values: Array) -> Array:
    """Robust to a few wild values. A clock or counter stops where it was when first seen."""
    low, high = np.quantile(values, [0.01, 0.99])
    tamed = values.clip(2 * low - high, 2 * high - low) if high > low else values
    centre, spread = tamed.mean(), max(tamed.std(), 1e-30)
    steps = np.diff(values[1:])
    if len(steps) > 64 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.98:
        least, most = ((values.min() - centre) / spread, (values.max() - centre) / spread)
        if (steps != 0).sum() > 16:
            return np.array([centre, 1 / spread, max(least, -_CLIP), min(most, _CLIP)], np.float32)
    return np.array([centre, 1 / spread, -_CLIP, _CLIP], np.float32)
