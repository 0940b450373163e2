"""Random effects: a table of shrunken effects by the level of a category, or of two."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from streambope.core.arrays import Array, padded, sorted_positions, sums_by_cell
from streambope.core.saved import Model
from streambope.features.examples import UNIT, Examples

_MOST_CELLS, _MOST_LEVELS = 2**20, 2**17
_TUNING_CELLS, _LEAST_TUNING_ROWS = 2**15, 4096
_RIDGE_STEPS = np.array([1, 0.4, 2.5], np.float32)
_FIRST_RIDGES = 4.0 ** np.arange(-1, 7, dtype=np.float32)
_FORGETTING = 0.3


@dataclass(frozen=True)
class TableTerm(Model):
    """What a table is keyed by, and what its effects multiply."""

    columns: tuple[int, ...]  # of the examples' levels
    slope: int | None = None  # a dense input; None is a constant
    shared: bool = False  # one effect for all the scores, not one for each

    def keys(self, examples: Examples) -> Array:
        keys: Array = examples.levels[self.columns[0]]
        for column in self.columns[1:]:
            keys = (keys ^ (keys >> 15)) * np.uint32(0x9E3779B1)
            keys = (keys ^ (keys >> 13)) * np.uint32(0x85EBCA6B) + examples.levels[column]
        return keys

    def factor(self, examples: Examples) -> Array | None:
        return None if self.slope is None else examples.dense[self.slope] * np.float32(1 / UNIT)


class Table(Model):
    """A level's effect is a ridge estimate: its summed working responses over its summed curvature.

    It holds a bounded number of levels; those with the least evidence make way for new ones.
    """

    def __init__(self, term: TableTerm) -> None:
        self.term = term
        self.ridge: float | None = None
        self.keys = np.zeros(0, np.uint32)  # sorted
        self.sums = np.zeros((2, 1, 0), np.float32)  # (responses and curvature, scores, levels)

    def predict(self, examples: Examples, scores: int) -> Array:
        """(scores, examples), or (1, examples) if the effect is shared."""
        place, factor = self._look_up(examples)
        effects = padded(self.effects(scores), (len(self.sums[0]), len(self.keys) + 1))
        return _gathered(effects, place, factor)

    def posterior(self, examples: Examples, scores: int) -> tuple[Array, Array]:
        """What `predict` gives, and its variance."""
        place, factor = self._look_up(examples)
        responses, curvature = padded(
            self.widened(scores), (2, len(self.sums[0]), len(self.keys) + 1)
        )
        variance = 1 / (curvature + np.float32(self.ridge or 1))
        squared = None if factor is None else factor**2
        return _gathered(responses * variance, place, factor), _gathered(variance, place, squared)

    def _look_up(self, examples: Examples) -> tuple[Array, Array | None]:
        """An unknown level's place is after the last."""
        return sorted_positions(self.term.keys(examples), self.keys), self.term.factor(examples)

    def effects(self, scores: int) -> Array:
        responses, curvature = self.widened(scores)
        return np.asarray(responses / (curvature + np.float32(self.ridge or 1)))

    def widened(self, scores: int) -> Array:
        self.sums = padded(self.sums, (2, 1 if self.term.shared else scores, len(self.keys)))
        return self.sums

    def admit(self, keys: Array, scores: int) -> Array:
        """Gives each key a place, and returns those."""
        sums, places = self.widened(scores), sorted_positions(keys, self.keys)
        if places.max() < len(self.keys):
            return places
        distinct = np.unique(keys)
        room = max(min(_MOST_CELLS // sums.shape[1], _MOST_LEVELS) - len(distinct), 0)
        kept = np.isin(self.keys, distinct, assume_unique=True)
        others = np.flatnonzero(~kept)
        if len(others) > room:
            others = others[np.argsort(-sums[1].sum(0)[others], kind="stable")[:room]]
        kept[others] = True
        known, self.keys = self.keys[kept], np.union1d(self.keys[kept], distinct)
        self.sums = np.zeros((*sums.shape[:2], len(self.keys)), np.float32)
        self.sums[..., np.searchsorted(self.keys, known)] = sums[..., kept]
        return sorted_positions(keys, self.keys)


class TableFit:
    """A table's fit to some examples, on top of its sums from earlier ones. It can be repeated."""

    def __init__(
        self, table: Table, examples: Examples, scores: int, afresh: bool, largest: float = inf
    ) -> None:
        """`afresh` drops the earlier sums, for examples that hold all that they came from.

        The `largest` effect also bounds their prior deviation, and a third of it each step.
        """
        self.table, self.factor, self.largest = table, table.term.factor(examples), largest
        self.places = table.admit(table.term.keys(examples), scores)
        self.effects = np.asfortranarray(table.effects(scores))
        self.earlier = None if afresh or table.ridge is None else table.sums
        self.gain = 0.0  # in log-likelihood, left one out
        self.is_shrunk_away = False
        # What it adds to the scores of the tuning rows, each without its own label.
        self.tuning = tuning_rows(len(examples), scores)
        self.left_out = np.ascontiguousarray(self.values(self.tuning))

    def values(self, rows: slice = slice(None)) -> Array:
        factor = None if self.factor is None else self.factor[rows]
        return _gathered(self.effects, self.places[rows], factor)

    def update(
        self,
        residuals: Array,
        curvature: Array,
        leverage: Array,
        loss: Callable[[Array], Array] | None,
    ) -> None:
        """One step of backfitting. Arrays are (scores, examples), and quickest in Fortran order.

        `residuals` are the curvature times the working response less the fit, and are kept so.
        Adds to `leverage` how far each one's own residual moves its fit. `loss` gives the
        tuning rows' losses with some values in place of `left_out`; without it the ridge stays.
        """
        table, factor = self.table, self.factor
        residuals += self._weighted_values(curvature)
        responses, weights = residuals, curvature
        if table.term.shared:
            responses, weights = ((np.ones((1, len(a)), "f4") @ a) for a in (responses, weights))
        if factor is not None:
            responses, weights = responses * factor, weights * factor**2
        sums = np.array([self._by_level(responses), self._by_level(weights)], np.float32)
        if loss is not None:
            self._tune(sums, responses, weights, loss)
        table.sums = sums if self.earlier is None else sums + self.earlier
        self.effects = np.asfortranarray(self._bounded(table.effects(len(residuals))))
        residuals -= self._weighted_values(curvature)
        ridge = np.float32(table.ridge)
        others = _gathered(table.sums[1] + ridge, self.places, None)
        others -= weights
        others.clip(ridge, np.float32(np.inf), out=others)
        leverage += np.divide(1 if factor is None else factor**2, others, out=others)

    def _bounded(self, effects: Array) -> Array:
        """The table's sums are moved to match."""
        if self.largest == inf:
            return effects
        largest, sums = np.float32(self.largest), self.table.sums
        steps = (effects - self.effects).clip(-largest / 3, largest / 3)
        bounded = (self.effects + steps).clip(-largest, largest)
        sums[0] += (bounded - effects) * (sums[1] + np.float32(self.table.ridge))
        return np.asarray(bounded)

    def _weighted_values(self, weights: Array) -> Array:
        values = self.values()
        return np.asarray(
            np.multiply(values, weights, out=None if self.table.term.shared else values)
        )

    def _by_level(self, amounts: Array) -> Array:
        return sums_by_cell(self.places, len(self.table.keys), amounts.T).T

    def _tune(
        self, sums: Array, responses: Array, weights: Array, loss: Callable[[Array], Array]
    ) -> None:
        """Takes the ridge, and any forgetting, that best predicts each example from the others."""
        some, ridge = self.tuning, self.table.ridge
        places, factor = self.places[some], 1 if self.factor is None else self.factor[some]
        recent = sums.take(places, 2) - np.array([responses[:, some], weights[:, some]])
        earlier = 0 if self.earlier is None else self.earlier.take(places, 2)

        def values(others: Array, ridge: float) -> Array:
            return np.asarray(factor * others[0] / (np.maximum(others[1], 0) + np.float32(ridge)))

        typical, others = float(weights[:, some].mean()) + 1e-6, recent + earlier
        ridges = typical * _FIRST_RIDGES if ridge is None else ridge * _RIDGE_STEPS
        ridges = ridges.clip(typical / 8, typical * 1e5).clip(self.largest**-2).tolist()
        losses = [loss(values(others, each)) for each in ridges]
        best = int(np.argmin([each.sum() for each in losses]))
        self.table.ridge, self.left_out = ridges[best], values(others, ridges[best])
        is_shrunk = ridges[best] > 1000 * typical
        if is_shrunk or self.earlier is None:
            self.gain = float((loss(0 * self.left_out) - losses[best]).sum()) * some.step
        self.is_shrunk_away = is_shrunk and self.gain < 0
        if self.earlier is not None:
            forgetful = values(recent + np.float32(_FORGETTING) * earlier, ridges[best])
            better = losses[best] - loss(forgetful)
            if better.sum() > 3 * np.linalg.norm(better):
                self.earlier, self.left_out = self.earlier * np.float32(_FORGETTING), forgetful


def added(values: Iterable[Array], scores: int, examples: int) -> Array:
    """The sum of several tables' values."""
    total = np.zeros((scores, examples), np.float32, "F")
    for each in values:
        total += each
    return np.ascontiguousarray(total)


def _gathered(by_level: Array, places: Array, factor: Array | None) -> Array:
    """(scores, examples) in Fortran order, since copying a level's scores together is quickest."""
    found: Array = np.ascontiguousarray(by_level.T).take(places, 0, mode="clip").T
    return found if factor is None else np.multiply(found, factor, out=found)


def tuning_rows(examples: int, scores: int) -> slice:
    return slice(None, None, max(examples // max(_TUNING_CELLS // scores, _LEAST_TUNING_ROWS), 1))
