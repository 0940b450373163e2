"""A network, tables of random effects and boosted trees, whose scores add up.

The network learns what is smooth, the tables what differs by id, period or pair of categories, and
the trees what is left of rules.
"""

from abc import ABC

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import Examples
from streambope.learners.base import Budget, Likelihood, Posterior, Regressor, Sample
from streambope.learners.nn.network import Network
from streambope.learners.replay import ReplayBuffer
from streambope.learners.tables import Table, TableTerm, added
from streambope.learners.trees import Trees

Form = tuple[list[TableTerm], bool, bool]  # the tables; and whether it has hidden layers, and trees

_MOST_TREES, _TREES_AT_ONCE = 400, 40
_LEAST_STEPS = 10  # of the network in a pass, however few the examples


class AdditiveModel(Regressor, ABC):
    """The three parts, and the examples that they are refitted to."""

    def __init__(self, likelihood: Likelihood, budget: Budget, hidden: bool, trees: int) -> None:
        """`trees` scales how many are grown at once."""
        self.likelihood, self.seed, self.replays = likelihood, budget.seed, budget.replays
        layers = tuple(round(size * budget.capacity) for size in budget.hidden) if hidden else ()
        self.network = Network(layers, likelihood.outputs, budget.seed, budget.pace)
        self.tables: list[Table] = []
        self.trees: list[Trees] = []
        self.tree_scales: list[float] = []
        self.trees_at_once = round(_TREES_AT_ONCE * trees * budget.capacity)
        self.most_trees = round(_MOST_TREES * budget.capacity)
        self.buffer = ReplayBuffer(budget.memory)
        self.imitated: list[TableTerm] | None = None
        self.imitates_hidden, self.seeks_trees = False, True
        self.seen = self.backfitted = 0  # examples, and how many there were at the last backfit
        self.calm = 0  # examples since the log last drifted

    @property
    def terms(self) -> list[TableTerm]:
        return [table.term for table in self.tables]

    def predict(self, examples: Examples) -> Array:
        outputs, scores = self._without_tables(examples), self.likelihood.scores
        if self.tables:
            effects = (table.predict(examples, scores) for table in self.tables)
            outputs[self.likelihood.shape_outputs :] += added(effects, scores, len(examples))
        return outputs

    def posterior(self, examples: Examples, labels: Array) -> Posterior:
        if not self.tables:
            return super().posterior(examples, labels)
        outputs, likelihood = self._without_tables(examples), self.likelihood
        effects, variance = np.zeros((2, len(examples), likelihood.scores), "f4").swapaxes(1, 2)
        for table in self.tables:
            own, uncertainty = table.posterior(examples, likelihood.scores)
            effects += own
            variance += uncertainty
        effects, variance = np.ascontiguousarray(effects), np.ascontiguousarray(variance)
        outputs[likelihood.shape_outputs :] += effects
        gradient, curvature = likelihood.newton(outputs, labels)
        return Posterior(outputs, effects, -gradient * variance / (1 + curvature * variance))

    def _without_tables(self, examples: Examples) -> Array:
        outputs = self.network.predict(examples)
        scores = outputs[self.likelihood.shape_outputs :]
        for trees, scale in zip(self.trees, self.tree_scales, strict=True):
            scores += scale * trees.predict(examples, len(scores))
        return outputs

    def form(self) -> Form:
        return self.terms, not self.network.unused_hidden, bool(self.trees)

    def take_form(self, form: Form) -> None:
        self.imitated, self.imitates_hidden, self.seeks_trees = form

    def set_effort(self, frozen: bool, drifted: bool) -> None:
        super().set_effort(frozen, drifted)
        if drifted:
            self.calm = self.network.calm_steps = 0

    def is_linear(self) -> bool:
        return bool(self.network.unused_hidden) and not (self.tables or self.trees)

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

        remembered = max(2 * len(self.buffer), self.calm)
        known = self.seen if self.buffer.holds_all else min(self.seen, remembered)
        self.network.learn([sample.examples for sample, _ in parts], gradient, known, _LEAST_STEPS)
