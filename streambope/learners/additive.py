"""The regressor behind each built-in learner: an additive model that is fitted on a stream."""

from functools import partial

import numpy as np

from streambope.core.arrays import Array
from streambope.core.startup import return_freed_memory
from streambope.learners.additive_model import AdditiveModel
from streambope.learners.backfitting import Backfit
from streambope.learners.base import Sample
from streambope.learners.boosting import boosted

_LINEAR_ROUNDS, _FIRST_ROUNDS, _SPARING_ROUNDS, _REFIT_ROUNDS = 2, 10, 3, 2
_LEAST_TO_TEST_LINEARITY = 8000  # examples; a test on fewer would miss too much
_FAVOURED = 16  # the network's strongest inputs, which trees are always offered
_SPARING_SHARE = 0.005  # of the loss


class AdditiveRegressor(AdditiveModel):
    """Its hidden layers, tables and trees are found from the examples. A plain log gets none."""

    def partial_fit(self, sample: Sample) -> None:
        is_first, self.seen = not self.seen, self.seen + len(sample)
        self.calm += len(sample) * (not self.is_frozen)
        self.network.partial_fit_inputs(sample.examples)
        if self.network.embedding or self.imitates_hidden or self._is_too_soon_to_test():
            self.network.add_hidden()
        fit = Backfit(self, sample, afresh=is_first)
        if is_first:
            self._first_fit(fit)
        elif self.is_frozen:
            fit.add_trees(rescale=False)
            fit.sweep(tuned=fit.of_periods())
        else:
            fit.add_trees(rescale=True)
            fit.sweep()
            fit.screen(interactions=False)
            self._replay(sample, fit.offsets)
            fit.sweep(tuned=None if fit.of_periods() else ())  # drift needs forgetting twice
            fit.drop_useless_tables()
        self.buffer.add(sample, fit.offsets)

    def refit(self) -> None:
        if self.seen:
            return_freed_memory()
            with self.buffer.joined() as sample:
                self._refit(sample)

    def _refit(self, sample: Sample) -> None:
        buffer, scores = self.buffer, self.likelihood.scores
        fit = Backfit(self, sample, buffer.holds_all, buffer.joined_offsets(scores))
        if self.backfitted < self.seen:
            if self.network.unused_hidden and (self.imitates_hidden or fit.needs_hidden()):
                self.network.add_hidden()
                fit.converge(_REFIT_ROUNDS + 1, screen_at=(1,), may_stop=False)
            elif self.is_sparing or self.is_linear():
                fit.screen(interactions=True)
                fit.drop_useless_tables()
            else:
                fit.converge(min(_REFIT_ROUNDS, self.replays), screen_at=(0,), may_stop=False)
            self.backfitted = self.seen
        if self.seeks_trees and self._grow_trees(fit):
            fit.converge(1, screen_at=(), may_stop=False)
        self.buffer.set_offsets(fit.offsets)

    def _is_too_soon_to_test(self) -> bool:
        return self.imitated is None and self.seen < _LEAST_TO_TEST_LINEARITY

    def _first_fit(self, fit: Backfit) -> None:
        rounds = _SPARING_ROUNDS if self.is_sparing else _FIRST_ROUNDS
        if not self.network.unused_hidden:
            fit.converge(rounds, screen_at=(1,))
        else:
            fit.converge(_LINEAR_ROUNDS, screen_at=(), may_stop=False)
            if not (is_curved := fit.needs_hidden()):
                fit.converge(rounds, screen_at=(0,), least_rounds=2)
            if is_curved or (self.tables and fit.needs_hidden()):
                self.network.add_hidden()
                fit.converge(rounds, screen_at=(1,))
        self.backfitted = self.seen

    def _replay(self, sample: Sample, offsets: Array) -> None:
        # An embedding would learn its rare tokens by heart, and a linear model's average remembers.
        remembers = self.network.unused_hidden and self.calm > 2 * len(self.buffer)
        is_idle = self.network.embedding or remembers or self.is_sparing
        count = 0 if is_idle else self.replays * len(sample)
        earlier = self.buffer.draw(count, np.random.default_rng([self.seed, self.seen]))
        self.train_network([(sample, offsets), *earlier])

    def _grow_trees(self, fit: Backfit) -> bool:
        least_share = _SPARING_SHARE * self.is_sparing
        before, favoured = len(self.trees), self.network.strongest_inputs(_FAVOURED)
        for shared in (True, False) if self.likelihood.shares_effects else (False,):
            rounds = min(self.trees_at_once, self.most_trees - sum(t.count for t in self.trees))
            trees = rounds and boosted(
                fit.sample, fit.outputs(), self.likelihood, favoured, shared, rounds, least_share
            )
            if trees:
                self.trees.append(trees)
                self.tree_scales.append(1.0)
                fit.add(trees.predict(fit.sample.examples, self.likelihood.scores))
        return len(self.trees) > before


NETWORK = partial(AdditiveRegressor, hidden=True, trees=1)
BOOSTED = partial(AdditiveRegressor, hidden=False, trees=3)
LINEAR = partial(AdditiveRegressor, hidden=False, trees=0)
