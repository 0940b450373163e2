"""A small network in which every layer reads the inputs and all the layers before it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.examples import Examples
from streambope.learners.nn.embedding import WIDTH, Embedding
from streambope.learners.nn.optimizer import Layer

# From the outputs for some examples and those examples' places, the gradient of their summed loss.
Gradient = Callable[[Array, Array], Array]

_MINIBATCH = 256
_EARLY_STEPS = 600  # after these, steps are on more rows and grow shorter
_TILE, _TILES = 256, 8
_RATE, _LEAST_RATE = 0.015, 0.003
_DECAY = 0.01


@dataclass(frozen=True)
class Hyperparameters:
    hidden: tuple[int, ...]
    seed: int = 0
    pace: float = 1.0  # scales the learning rate


class Network(Model):
    """Activations are laid out as: a constant, embeddings, dense inputs, then each hidden layer."""

    def __init__(self, design: Hyperparameters, outputs: int) -> None:
        hidden, self.seed, self.pace, self.steps = design.hidden, design.seed, design.pace, 0
        self.embeddings: dict[int, Embedding] = {}
        self.inputs = 0
        edges = np.cumsum([1, *hidden])
        self.layers = [Layer(np.zeros(s)) for s in zip((*hidden, outputs), edges, strict=True)]

    def add_outputs(self, place: int, count: int) -> None:
        self.layers[-1].insert(place, count, 0)

    def predict(self, examples: Examples) -> Array:
        """Inputs that it has not learned from yet are passed over."""
        count, weights = len(examples), [layer.average for layer in self.layers]
        inputs = [
            table.read(table.matrix(examples.tokens[group], count))
            for group, table in self.embeddings.items()
        ]
        inputs.append(examples.dense[: self.inputs])
        outputs = np.empty((len(weights[-1]), count), np.float32)
        # Small tiles stay in the processor's cache, and BLAS has quicker kernels for them.
        whole = count - count % (_TILE * _TILES)
        spans = [(start, _TILES, _TILE) for start in range(0, whole, _TILE * _TILES)]
        for start, tiles, size in [*spans, (whole, 1, count - whole)][
            : len(spans) + (whole < count)
        ]:
            *parts, result = (
                array[:, start : start + tiles * size]
                .reshape(len(array), tiles, size)
                .swapaxes(0, 1)
                for array in (*inputs, outputs)
            )
            np.matmul(weights[-1], _activations(parts, weights), out=result)
        return outputs

    def learn(self, examples: Examples, gradient: Gradient, fresh: bool = True) -> None:
        """One pass in a random order. `fresh` is false for rows that it has seen before."""
        if not len(examples):
            return
        self._make_room(examples, fresh)
        order = np.random.default_rng([self.seed, self.steps]).permutation(len(examples))
        dense = examples.dense.take(order, 1)
        tables = list(self.embeddings.values())
        matrices = [
            table.matrix(examples.tokens[group], len(examples))[order]
            for group, table in self.embeddings.items()
        ]
        size = _MINIBATCH if self.steps < _EARLY_STEPS else 2 * _MINIBATCH
        pieces = max(round(len(order) / size), min(4, len(order)))
        edges = np.linspace(0, len(order), pieces + 1).astype(int).tolist()
        for rows in map(slice, edges, edges[1:]):
            used = [matrix[rows] for matrix in matrices]
            embedded = [table.read(matrix) for table, matrix in zip(tables, used, strict=True)]
            back = self._step([*embedded, dense[:, rows]], order[rows], gradient)
            for place, (table, matrix) in enumerate(zip(tables, used, strict=True)):
                table.step(matrix, back[1 + place * WIDTH :][:WIDTH])

    def _step(self, inputs: list[Array], places: Array, gradient: Gradient) -> Array:
        """Returns the gradient at the activations."""
        self.steps += 1
        rate = self.pace * max(_RATE * min(1.0, _EARLY_STEPS / self.steps) ** 0.5, _LEAST_RATE)
        averaging = max(min(1.0, 8 / self.steps), 1 / 64)
        weights = [layer.weights for layer in self.layers]
        active = _activations(inputs, weights)
        delta = gradient(weights[-1] @ active, places).astype(np.float32, copy=False)
        back = np.empty_like(active)
        for depth in reversed(range(len(weights))):
            size, width = weights[depth].shape
            if depth < len(weights) - 1:
                delta = back[width : width + size] * (active[width : width + size] > 0)
            needed = slice(0 if self.embeddings else weights[0].shape[1], width)
            if depth == len(weights) - 1:
                np.matmul(weights[depth][:, needed].T, delta, out=back[needed])
            else:
                back[needed] += weights[depth][:, needed].T @ delta
            self.layers[depth].step(delta @ active[:width].T / len(places), rate, _DECAY, averaging)
        return back

    def _make_room(self, examples: Examples, fresh: bool) -> None:
        for group, tokens in enumerate(examples.tokens):
            if len(tokens.rows) and group not in self.embeddings:
                # Vectors start at zero, so weights at random change nothing and let them learn.
                self._add_inputs(1 + WIDTH * len(self.embeddings), WIDTH, self.layers)
                self.embeddings[group] = Embedding()
            if len(tokens.rows) and fresh:
                self.embeddings[group].partial_fit(tokens)
        if new := len(examples.dense) - self.inputs:
            place = 1 + WIDTH * len(self.embeddings) + self.inputs
            self._add_inputs(place, new, [] if self.steps else self.layers[:-1])
            self.inputs += new

    def _add_inputs(self, place: int, count: int, at_random: list[Layer]) -> None:
        random = np.random.default_rng([self.seed, self.steps, place, count])
        for layer in self.layers:
            layer.insert(place, count, 1)
        for layer in at_random:
            new = random.normal(0, count**-0.5, (len(layer.weights), count))
            layer.weights[:, place : place + count] = layer.average[:, place : place + count] = new


@lru_cache(8)
def _zeros(shape: tuple[int, ...]) -> Array:
    """numpy's maximum is several times quicker against an array than against a number."""
    return np.zeros(shape, np.float32)


def _activations(inputs: list[Array], weights: list[Array]) -> Array:
    """Inputs are (features, examples), or a stack of such tiles."""
    *tiles, _, count = inputs[-1].shape
    active = np.empty((*tiles, weights[-1].shape[1], count), np.float32)
    active[..., 0, :] = 1
    np.concatenate(inputs, axis=-2, out=active[..., 1 : weights[0].shape[1], :])
    for matrix in weights[:-1]:
        size, width = matrix.shape
        hidden = active[..., width : width + size, :]
        np.matmul(matrix, active[..., :width, :], out=hidden)
        np.maximum(hidden, _zeros((size, count)), out=hidden)
    return active
