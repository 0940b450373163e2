"""Backfitting: each part of an additive model is fitted to what the others leave."""

from collections.abc import Callable, Collection, Iterator
from copy import deepcopy
from functools import partial

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import LevelKind
from streambope.learners.additive_model import AdditiveModel
from streambope.learners.base import Sample
from streambope.learners.derived_inputs import find_products, find_thresholds
from streambope.learners.linearity import is_curved
from streambope.learners.nn.derived import Derived
from streambope.learners.screening import Screen
from streambope.learners.tables import Table, TableFit, TableTerm, added

_MOST_TABLES, _NEW_TABLES, _SEARCHES = 24, 2, 4
_MOST_DERIVED, _NEW_THRESHOLDS, _NEW_PRODUCTS = 64, 12, 4
_TESTED_INPUTS = 160  # for slopes, thresholds and products
_CURVED_INPUTS = 32
_CLEAR = 1.5  # standard errors, beyond the largest by chance
_PATIENCE, _LEAST_GAIN = 2, 5e-4
_LARGEST_EFFECT = 12.0  # of all tables together; leaving one out is only a linear guess
_LEAST_TO_HOLD_OUT = 40
_PIECE_CELLS = 2**16  # examples times scores: temporary arrays stay small, and in the cache


class Backfit:
    """Fits a regressor's parts to one sample in turn.

    `offsets` are what tables and trees add to each example's scores, with the example's own label
    left out of the tables. The likelihood is expanded there, and the network is trained on them, so
    that neither trusts a table more than it deserves on new rows.
    """

    def __init__(
        self, model: AdditiveModel, sample: Sample, afresh: bool, offsets: Array | None = None
    ) -> None:
        """Given the `offsets` of examples learned before, tables are refitted only `afresh`."""
        self.model, self.sample = model, sample
        scores, examples = model.likelihood.scores, sample.examples
        self.smooth = model.network.predict(examples)
        self.fixed = np.zeros((scores, len(sample)), np.float32)
        self.fits: list[TableFit] = []
        if offsets is not None and not afresh:
            self.fixed, self.offsets = offsets.copy(), offsets
            return
        self.fits = [self._table_fit(table, afresh) for table in model.tables]
        self.offsets = np.hstack([self._in_sample(rows) for rows in self._pieces()])
        if offsets is not None:
            self.add_trees(rescale=False)
            self.offsets = offsets

    def outputs(self, rows: Array | slice = slice(None)) -> Array:
        outputs = self.smooth[:, rows].copy()
        outputs[self.model.likelihood.shape_outputs :] += self.offsets[:, rows]
        return outputs

    def add(self, scores: Array) -> None:
        self.fixed += scores
        self.offsets += scores

    def add_trees(self, rescale: bool) -> None:
        """On new examples each run of trees is rescaled, and dropped once it is stale."""
        model, scores = self.model, self.model.likelihood.scores
        found = [trees.predict(self.sample.examples, scores) for trees in model.trees]
        for values, scale in zip(found, model.tree_scales, strict=True):
            self.add(scale * values)
        for place, values in enumerate(found if rescale else ()):
            gradient, curvature = self._derivatives()
            step = -float((gradient * values).sum() / ((curvature * values**2).sum() + 50))
            step = min(max(step, -0.5), 0.25)
            model.tree_scales[place] += step
            self.add(step * values)
        for place in reversed(range(len(found))):
            if model.tree_scales[place] < 0.1:
                self.add(-model.tree_scales.pop(place) * found[place])
                del model.trees[place]

    def needs_hidden(self) -> bool:
        """Whether the residuals show a curve, threshold or product that a linear model lacks."""
        model, examples = self.model, self.sample.examples
        if model.imitated is not None:
            return False
        gradient = model.likelihood.gradient(self.outputs(), self.sample.labels)
        dense = examples.dense[sorted(model.network.strongest_inputs(_CURVED_INPUTS))]
        if is_curved(dense, gradient * self.sample.weights, model.seed):
            return True
        # Those tests see further among many idle inputs.
        return len(examples.dense) > len(dense) and bool(self._derived_inputs(_CLEAR))

    def converge(
        self,
        rounds: int,
        screen_at: tuple[int, ...],
        may_stop: bool = True,
        least_rounds: int = 4,
    ) -> None:
        """Rounds of the network and the tables. With `may_stop`, the best network is kept."""
        model, sample = self.model, self.sample
        held = np.flatnonzero(sample.held_out)
        may_stop &= len(held) >= _LEAST_TO_HOLD_OUT
        best, least, stale = model.network, np.full(len(held), 1e9), 0
        seeks = True
        if not model.network.steps:
            self._derive_inputs()
        for number in range(rounds):
            if may_stop or not model.network.embedding:
                model.train_network([(sample, self.offsets)], len(held) >= _LEAST_TO_HOLD_OUT)
                self.smooth = model.network.predict(sample.examples)
            elif not number and not model.network.steps:
                model.train_network([(sample, self.offsets)], False)
            self.sweep()
            if number in screen_at:
                self.screen(interactions=True)
            if seeks and (number < rounds - 1 or number in screen_at) and number in (0, 2, 4):
                seeks = self._derive_inputs() or not number
                stale = -1 if seeks else stale
            if may_stop:
                losses = model.likelihood.loss(self.outputs(held), sample.labels[:, held])
                gains, stale = (least - losses) * sample.weights[held], stale + 1
                if gains.sum() > 0:
                    least, stale = losses, 0 if gains.mean() > _LEAST_GAIN else stale
                # Held-out examples are few, so a later network stays unless it is clearly worse.
                if gains.sum() > -np.linalg.norm(gains) / 2:
                    best = deepcopy(model.network)
                if stale >= _PATIENCE and number >= least_rounds - 1:
                    break
        if may_stop and best.steps < model.network.steps:
            model.network, self.smooth = best, best.predict(sample.examples)
            self.sweep()
        self.drop_useless_tables()

    def drop_useless_tables(self) -> None:
        """A new one that does no good left one out, and an older one that is shrunk to nothing."""
        model = self.model
        for fit in list(self.fits):
            is_useless = fit.gain < 2 if fit.earlier is None else fit.is_shrunk_away
            if is_useless if model.imitated is None else fit.table.term not in model.imitated:
                self.fits.remove(fit)
                model.tables.remove(fit.table)

    def of_periods(self) -> list[TableFit]:
        kinds = self.sample.examples.kinds
        return [
            f for f in self.fits if LevelKind.PERIOD in (kinds[c] for c in f.table.term.columns)
        ]

    def sweep(self, tuned: Collection[TableFit] | None = None) -> None:
        """One Newton step for all the tables. The `tuned` choose their ridge anew; None is all."""
        if not self.fits:
            return
        residuals, curvature = self._working_residuals()
        leverage = np.zeros_like(residuals)
        for fit in self.fits:
            is_tuned = tuned is None or fit in tuned or fit.table.ridge is None
            fit.update(residuals, curvature, leverage, self._tuning_loss(fit) if is_tuned else None)
        residuals *= leverage
        del curvature, leverage
        self.offsets = self.fixed.copy()
        for rows in self._pieces():
            effects = np.negative(residuals[:, rows])
            for fit in self.fits:
                effects += fit.values(rows)
            effects.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT, out=effects)
            self.offsets[:, rows] += np.ascontiguousarray(effects)

    def screen(self, interactions: bool) -> None:
        """Adds tables. A cross holds the effects of its two columns, so those come first."""
        model, examples, likelihood = self.model, self.sample.examples, self.model.likelihood
        if model.imitated is not None:
            terms = [term for term in model.imitated if term not in model.terms]
            return self._add_tables(terms, _MOST_TABLES)
        screen = Screen(examples, likelihood.shares_effects, likelihood.scores)
        searches = [screen.single_columns] * bool(screen.usable)
        if screen.usable and interactions:
            slopes = model.network.strongest_inputs(_TESTED_INPUTS, examples.flags)
            searches.append(partial(screen.interactions, slopes=slopes))
        for search in searches:
            # One strong effect shows in many terms, so the rest are tested again without it.
            for _ in range(_SEARCHES if interactions else 1):
                terms = search(self._gradient(), model.terms)
                self._add_tables(terms)
                if len(terms) < 2:
                    break

    def _derive_inputs(self) -> bool:
        network = self.model.network
        room = _MOST_DERIVED - len(network.derived)
        found = self._derived_inputs(0.0) if room and not network.unused_hidden else []
        network.derive(found[:room])
        return bool(found)

    def _derived_inputs(self, margin: float) -> list[Derived]:
        network, examples = self.model.network, self.sample.examples
        if not self.model.trees_at_once or len(examples.dense) == examples.flags:
            return []

        def fresh(found: list[Derived]) -> list[Derived]:
            return [each for each in found if each not in network.derived]

        inputs = network.strongest_inputs(_TESTED_INPUTS, examples.flags)
        gradient = self._gradient()
        thresholds = find_thresholds(examples, gradient, inputs, not network.steps, margin)
        products = find_products(examples, gradient, inputs, margin)
        return fresh(thresholds)[:_NEW_THRESHOLDS] + fresh(products)[:_NEW_PRODUCTS]

    def _add_tables(self, terms: list[TableTerm], most: int = _NEW_TABLES) -> None:
        model, examples = self.model, self.sample.examples
        if model.imitated is None:
            # Periods overlap, so the best one may leave nothing to the others.
            periods = [
                t for t in terms if LevelKind.PERIOD in (examples.kinds[c] for c in t.columns)
            ]
            terms = [term for term in terms if term not in periods[1:]]
        for term in terms[: min(most, _MOST_TABLES - len(model.tables))]:
            model.tables.append(Table(term))
            self.fits.append(self._table_fit(model.tables[-1], afresh=True))
        if terms:
            self.sweep()

    def _table_fit(self, table: Table, afresh: bool) -> TableFit:
        examples, likelihood = self.sample.examples, self.model.likelihood
        return TableFit(table, examples, likelihood.scores, afresh, likelihood.largest_effect)

    def _tuning_loss(self, tuned: TableFit) -> Callable[[Array], Array]:
        some, likelihood = tuned.tuning, self.model.likelihood
        others, first = self.smooth[:, some].copy(), likelihood.shape_outputs
        others[first:] += sum(
            (f.left_out for f in self.fits if f is not tuned), self.fixed[:, some]
        )
        labels, weights = self.sample.labels[:, some], self.sample.weights[some]

        def loss(values: Array) -> Array:
            outputs = others.copy()
            outputs[first:] += values
            return np.asarray(likelihood.loss(outputs, labels) * weights)

        return loss

    def _working_residuals(self) -> tuple[Array, Array]:
        """And the curvature, as `TableFit.update` takes them."""
        residuals, curvature = (np.empty_like(self.fixed, order="F") for _ in range(2))
        for rows in self._pieces():
            gradient, bends = self._derivatives(rows)
            residuals[:, rows] = (self.offsets[:, rows] - self._in_sample(rows)) * bends - gradient
            curvature[:, rows] = bends
        return residuals, curvature

    def _in_sample(self, rows: slice) -> Array:
        fixed = self.fixed[:, rows]
        return np.asarray(fixed + added((fit.values(rows) for fit in self.fits), *fixed.shape))

    def _gradient(self) -> Array:
        return np.hstack([self._derivatives(rows)[0] for rows in self._pieces()])

    def _derivatives(self, rows: slice = slice(None)) -> tuple[Array, Array]:
        labels, weights = self.sample.labels[:, rows], self.sample.weights[rows]
        gradient, curvature = self.model.likelihood.newton(self.outputs(rows), labels)
        gradient *= weights
        curvature *= weights
        return gradient, curvature

    def _pieces(self) -> Iterator[slice]:
        size = max(_PIECE_CELLS // len(self.fixed), 1024)
        return (slice(start, start + size) for start in range(0, len(self.sample), size))
