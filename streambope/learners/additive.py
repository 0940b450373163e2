"""The regressor behind each learner: a network, tables of random effects and boosted trees, added.

The network learns what is smooth, the tables what differs by id, period or pair of categories, and
the trees the steps of rules. Each is fitted to what the others leave (backfitting).
"""

from collections.abc import Callable
from copy import deepcopy
from functools import partial

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.features.examples import Examples, LevelKind
from streambope.learners.base import Budget, Likelihood, Posterior, Regressor, Sample
from streambope.learners.derived_inputs import find_products, find_thresholds
from streambope.learners.nn.derived import Derived
from streambope.learners.nn.network import Network
from streambope.learners.replay import ReplayBuffer
from streambope.learners.screening import Screen
from streambope.learners.tables import Table, TableFit, TableTerm
from streambope.learners.trees import Trees, boosted

_MOST_TABLES, _NEW_TABLES, _SEARCHES = 24, 2, 4
_MOST_DERIVED, _NEW_THRESHOLDS, _NEW_PRODUCTS = 64, 12, 4
_MOST_TREES, _TREES_AT_ONCE = 400, 40
_SLOPES, _FAVOURED = 160, 16
_FIRST_ROUNDS, _REFIT_ROUNDS, _PATIENCE = 10, 2, 2
_LEAST_ROUNDS, _LEAST_GAIN = 4, 5e-4
_LARGEST_EFFECT = 12.0  # of all tables together; leaving one out is only a linear guess
_LEAST_TO_HOLD_OUT = 40
_LEAST_STEPS = 10  # of the network in a round, however few the examples


class AdditiveRegressor(Regressor):
    """Which tables and trees it has is found from the examples, so a plain log gets none."""

    def __init__(self, likelihood: Likelihood, budget: Budget, hidden: bool, trees: int) -> None:
        """`trees` scales how many are grown at once."""
        self.likelihood, self.seed, self.replays = likelihood, budget.seed, budget.replays
        layers = tuple(round(size * budget.capacity) for size in budget.hidden) if hidden else ()
        outputs = likelihood.shape_outputs + likelihood.scores
        self.network = Network(layers, outputs, budget.seed, budget.pace)
        self.tables: list[Table] = []
        self.trees: list[Trees] = []
        self.tree_scales: list[float] = []
        self.trees_at_once = round(_TREES_AT_ONCE * trees * budget.capacity)
        self.most_trees = round(_MOST_TREES * budget.capacity)
        self.buffer = ReplayBuffer(budget.memory)
        self.imitated: list[TableTerm] | None = None
        self.seen = self.backfitted = 0  # examples, and how many there were at the last backfit

    @property
    def terms(self) -> list[TableTerm]:
        return [table.term for table in self.tables]

    def predict(self, examples: Examples) -> Array:
        outputs = self._without_tables(examples)
        for table in self.tables:
            outputs[self.likelihood.shape_outputs :] += table.predict(
                examples, self.likelihood.scores
            )
        return outputs

    def posterior(self, examples: Examples, labels: Array) -> Posterior:
        if not self.tables:
            return super().posterior(examples, labels)
        outputs, likelihood = self._without_tables(examples), self.likelihood
        effects, variance = sum(
            table.posterior(examples, likelihood.scores) for table in self.tables
        )  # type: ignore[misc]
        outputs[likelihood.shape_outputs :] += effects
        gradient, curvature = likelihood.newton(outputs, labels)
        return Posterior(outputs, effects, -gradient * variance / (1 + curvature * variance))

    def _without_tables(self, examples: Examples) -> Array:
        outputs = self.network.predict(examples)
        scores = outputs[self.likelihood.shape_outputs :]
        for trees, scale in zip(self.trees, self.tree_scales, strict=True):
            scores += scale * trees.predict(examples, len(scores))
        return outputs

    def partial_fit(self, sample: Sample) -> None:
        is_first, self.seen = not self.seen, self.seen + len(sample)
        self.network.partial_fit_inputs(sample.examples)
        fit = _Backfit(self, sample, afresh=is_first)
        if is_first:
            fit.converge(_FIRST_ROUNDS, screen_at=(1,))
            self.backfitted = self.seen
        else:
            fit.add_trees(rescale=True)
            fit.sweep()
            fit.screen(interactions=False)
            self._replay(sample, fit.offsets)
            fit.sweep()
            fit.drop_useless_tables()
        self.buffer.add(sample, fit.offsets)

    def refit(self) -> None:
        if not self.seen:
            return
        sample, offsets = self.buffer.whole()
        offsets = padded(offsets, (self.likelihood.scores, len(sample)))
        fit = _Backfit(self, sample, self.buffer.holds_all, offsets)
        if self.backfitted < self.seen:
            fit.converge(min(_REFIT_ROUNDS, self.replays), screen_at=(0,), may_stop=False)
            self.backfitted = self.seen
        if self._grow_trees(fit):
            fit.converge(1, screen_at=(), may_stop=False)
        self.buffer.set_offsets(fit.offsets)

    def imitate(self, other: Regressor) -> None:
        assert isinstance(other, AdditiveRegressor)
        self.imitated = other.terms

    def add_scores(self, count: int, start: float) -> None:
        self.network.add_outputs(count, self.likelihood.scores, start)
        self.likelihood.scores += count

    def level_kinds(self) -> set[int]:
        kinds = self.buffer.samples[-1].examples.kinds if self.tables else ()
        return {kinds[column] for table in self.tables for column in table.term.columns}

    def train_network(self, parts: list[tuple[Sample, Array]], hold_out: bool = True) -> None:
        """One pass over samples, each with offsets to add to its scores."""
        likelihood, first = self.likelihood, self.likelihood.shape_outputs
        weights = [sample.weights * ~(sample.held_out & hold_out) for sample, _ in parts]

        def gradient(outputs: Array, part: int, rows: slice) -> Array:
            sample, offsets = parts[part]
            outputs[first : first + len(offsets)] += offsets[:, rows]
            found = likelihood.gradient(outputs, sample.labels[:, rows])
            found *= weights[part][rows]
            return found

        known = self.seen if self.buffer.holds_all else min(self.seen, 2 * len(self.buffer))
        self.network.learn([sample.examples for sample, _ in parts], gradient, known, _LEAST_STEPS)

    def _replay(self, sample: Sample, offsets: Array) -> None:
        # An embedding would learn its rare tokens by heart.
        count = 0 if self.network.embedding else self.replays * len(sample)
        earlier = self.buffer.draw(count, np.random.default_rng([self.seed, self.seen]))
        self.train_network([(sample, offsets), *earlier])

    def _grow_trees(self, fit: "_Backfit") -> bool:
        before, favoured = len(self.trees), self.network.strongest_inputs(_FAVOURED)
        for shared in (True, False) if self.likelihood.shares_effects else (False,):
            rounds = min(self.trees_at_once, self.most_trees - sum(t.count for t in self.trees))
            trees = rounds and boosted(
                fit.sample, fit.outputs(), self.likelihood, favoured, shared, rounds
            )
            if trees:
                self.trees.append(trees)
                self.tree_scales.append(1.0)
                fit.add(trees.predict(fit.sample.examples, self.likelihood.scores))
        return len(self.trees) > before


class _Backfit:
    """Fits a regressor's parts to one sample in turn.

    `offsets` are what tables and trees add to each example's scores, with the example's own label
    left out of the tables. The likelihood is expanded there, and the network is trained on them, so
    that neither trusts a table more than it deserves on new rows.
    """

    def __init__(
        self, model: AdditiveRegressor, sample: Sample, afresh: bool, offsets: Array | None = None
    ) -> None:
        """Given the `offsets` of examples learned before, tables are refitted only `afresh`."""
        self.model, self.sample, self.afresh = model, sample, afresh
        scores, examples = model.likelihood.scores, sample.examples
        self.smooth = model.network.predict(examples)
        self.fixed = np.zeros((scores, len(sample)), np.float32)
        self.fits: list[TableFit] = []
        if offsets is not None and not afresh:
            self.fixed, self.offsets = offsets.copy(), offsets
            return
        self.fits = [TableFit(table, examples, scores, afresh) for table in model.tables]
        self.offsets = self._in_sample()
        if offsets is not None:
            self.add_trees(rescale=False)
            self.offsets = offsets

    def outputs(self) -> Array:
        outputs = self.smooth.copy()
        outputs[self.model.likelihood.shape_outputs :] += self.offsets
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

    def converge(self, rounds: int, screen_at: tuple[int, ...], may_stop: bool = True) -> None:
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
                losses = model.likelihood.loss(self.outputs()[:, held], sample.labels[:, held])
                gains, stale = (least - losses) * sample.weights[held], stale + 1
                if gains.sum() > 0:
                    least, stale = losses, 0 if gains.mean() > _LEAST_GAIN else stale
                # Held-out examples are few, so a later network stays unless it is clearly worse.
                if gains.sum() > -np.linalg.norm(gains) / 2:
                    best = deepcopy(model.network)
                if stale >= _PATIENCE and number >= _LEAST_ROUNDS - 1:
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
            is_wanted = model.imitated is not None and fit.table.term in model.imitated
            if is_useless and not is_wanted:
                self.fits.remove(fit)
                model.tables.remove(fit.table)

    def sweep(self) -> None:
        """One Newton step for all the tables."""
        if not self.fits:
            return
        gradient, curvature = self._derivatives()
        residuals = curvature * (self.offsets - self._in_sample()) - gradient
        leverage = np.zeros_like(residuals)
        for fit in self.fits:
            fit.update(residuals, curvature, leverage, self._tuning_loss(fit))
        effects = self._in_sample() - self.fixed - residuals * leverage
        self.offsets = self.fixed + effects.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT, out=effects)

    def screen(self, interactions: bool) -> None:
        """Adds tables. A cross holds the effects of its two columns, so those come first."""
        model, examples, likelihood = self.model, self.sample.examples, self.model.likelihood
        if model.imitated is not None:
            terms = [term for term in model.imitated if term not in model.terms]
            return self._add_tables(terms, _MOST_TABLES)
        screen = Screen(examples, likelihood.shares_effects, likelihood.scores)
        searches = [screen.single_columns] * bool(screen.usable)
        if screen.usable and interactions:
            slopes = model.network.strongest_inputs(_SLOPES, examples.flags)
            searches.append(partial(screen.interactions, slopes=slopes))
        for search in searches:
            # One strong effect shows in many terms, so the rest are tested again without it.
            for _ in range(_SEARCHES if interactions else 1):
                terms = search(self._derivatives()[0], model.terms)
                self._add_tables(terms)
                if len(terms) < 2:
                    break

    def _derive_inputs(self) -> bool:
        model, network, examples = self.model, self.model.network, self.sample.examples
        room = _MOST_DERIVED - len(network.derived)
        if not (room and model.trees_at_once) or len(examples.dense) == examples.flags:
            return False

        def fresh(found: list[Derived]) -> list[Derived]:
            return [each for each in found if each not in network.derived]

        inputs, gradient = network.strongest_inputs(_SLOPES, examples.flags), self._derivatives()[0]
        thresholds = find_thresholds(examples, gradient, inputs, not network.steps)
        found = fresh(thresholds)[:_NEW_THRESHOLDS]
        found += fresh(find_products(examples, gradient, inputs))[:_NEW_PRODUCTS]
        network.derive(found[:room])
        return bool(found)

    def _add_tables(self, terms: list[TableTerm], most: int = _NEW_TABLES) -> None:
        model, examples = self.model, self.sample.examples
        if (
            model.imitated is None
        ):  # periods overlap, so the best one may leave nothing to the others
            periods = [
                t for t in terms if LevelKind.PERIOD in (examples.kinds[c] for c in t.columns)
            ]
            terms = [term for term in terms if term not in periods[1:]]
        for term in terms[: min(most, _MOST_TABLES - len(model.tables))]:
            model.tables.append(Table(term))
            self.fits.append(TableFit(model.tables[-1], examples, model.likelihood.scores, True))
        if terms:
            self.sweep()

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

    def _in_sample(self) -> Array:
        total = self.fixed.copy()
        for fit in self.fits:
            total += fit.values()
        return total

    def _derivatives(self) -> tuple[Array, Array]:
        gradient, curvature = self.model.likelihood.newton(self.outputs(), self.sample.labels)
        return gradient * self.sample.weights, curvature * self.sample.weights


NETWORK = partial(AdditiveRegressor, hidden=True, trees=1)
BOOSTED = partial(AdditiveRegressor, hidden=False, trees=3)
LINEAR = partial(AdditiveRegressor, hidden=False, trees=0)
