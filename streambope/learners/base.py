"""What a learner is: a maker of the regressors behind the propensity and reward models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, Self

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.examples import Examples, side_by_side


@dataclass(frozen=True, eq=False)
class Sample(Model):
    """Labelled examples in a random order. It never changes, so copies of a model share it."""

    examples: Examples
    labels: Array  # (labels, examples), as the likelihood takes them
    weights: Array  # (examples), about 1
    held_out: Array  # (examples): those that may be kept from a fit, to tell when to stop it

    def __len__(self) -> int:
        return len(self.weights)

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def take(self, rows: Array | slice) -> "Sample":
        labels = self.labels[:, rows] if isinstance(rows, slice) else self.labels.take(rows, 1)
        return Sample(self.examples.take(rows), labels, self.weights[rows], self.held_out[rows])

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        return cls(
            Examples.joined([part.examples for part in parts]),
            side_by_side([part.labels for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.held_out for part in parts]),
        )


class Likelihood(Model, ABC):
    """A negative log-likelihood of (labels, examples), given a regressor's (outputs, examples).

    The first `shape_outputs` set its shape, such as a variance. The rest are scores, to which the
    effects of several things may be added up. More scores may be appended as it learns.
    """

    shape_outputs = 0
    scores = 1
    # Of one table. Where the curvature vanishes as a fit grows sure, unbounded steps diverge.
    largest_effect = inf
    shares_effects = False  # whether one effect on all the scores at once is worth seeking

    @property
    def outputs(self) -> int:
        return self.shape_outputs + self.scores

    @abstractmethod
    def loss(self, outputs: Array, labels: Array) -> Array:
        """(examples)."""

    @abstractmethod
    def gradient(self, outputs: Array, labels: Array) -> Array:
        """(outputs, examples). It may overwrite the outputs."""

    @abstractmethod
    def newton(self, outputs: Array, labels: Array) -> tuple[Array, Array]:
        """The gradient at the scores, and a diagonal curvature: (scores, examples) each."""


@dataclass(frozen=True)
class Posterior:
    """Predictions, and how each example's own label would move those parts that are least sure."""

    outputs: Array  # (outputs, examples), as `predict` gives them
    effects: Array  # (scores, examples): the part of the scores that is random effects
    update: Array | None  # (scores, examples): the change in that part


class Regressor(Model, ABC):
    """Minimises a likelihood on a stream, in bounded memory."""

    likelihood: Likelihood
    is_frozen = False  # while it is, `partial_fit` need learn nothing but the effects of levels
    is_sparing = False  # while it is, only a large gain is worth much work

    @abstractmethod
    def predict(self, examples: Examples) -> Array:
        """(outputs, examples), in float32. It must work before any fit."""

    def predict_later(self, examples: Examples) -> Callable[[], Array]:
        """A function that gives the prediction, to be called before it learns again."""
        return partial(self.predict, examples)

    def posterior(self, examples: Examples, labels: Array) -> Posterior:
        outputs = self.predict(examples)
        zeros = np.zeros_like(outputs[self.likelihood.shape_outputs :])
        return Posterior(outputs, zeros, None)

    def posterior_later(self, examples: Examples, labels: Array) -> Callable[[], Posterior]:
        return partial(self.posterior, examples, labels)

    @abstractmethod
    def partial_fit(self, sample: Sample) -> None: ...

    def refit(self) -> None:
        """Slower work on the examples that it holds, called as the rows double and after drift."""

    def set_effort(self, frozen: bool, drifted: bool) -> None:
        """Once the log has `drifted`, earlier examples count for less."""
        self.is_frozen = frozen

    def set_sparing(self, sparing: bool) -> None:
        self.is_sparing = sparing

    def is_linear(self) -> bool:
        """Whether a linear model has passed its tests."""
        return False

    def imitate(self, other: "Regressor") -> None:
        self.take_form(other.form())

    def form(self) -> Any:
        """What it has found its parts should be, without their fitted values."""

    def take_form(self, form: Any) -> None:
        """That of another of its class. It then seeks no more."""

    def add_scores(self, count: int, start: float) -> None:
        """For actions that appear late. They begin `start` above the mean of the others."""
        self.likelihood.scores += count

    def level_kinds(self) -> set[int]:
        """Of the categorical inputs that it has found to matter, level by level."""
        return set()


@dataclass(frozen=True)
class Budget:
    """What a regressor may use."""

    seed: int
    memory: float = 1.0  # its share of the examples that are held for replay
    capacity: float = 1.0  # scales the model's size
    hidden: tuple[int, ...] = (64,)  # the layers that suit the likelihood, for a network
    pace: float = 1.0  # scales the learning rate, for a network
    replays: int = 2  # earlier examples to visit for each new one


Learner = Callable[[Likelihood, Budget], Regressor]
