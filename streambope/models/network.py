"""A small network in which every layer reads the inputs and all the layers before it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streambope.arrays import Array
from streambope.events.events import Tokens
from streambope.models.embedding import WIDTH, Embedding
from streambope.models.optimizer import Layer
from streambope.saved import Saved

# From the outputs for some examples and those examples' places, the gradient of their summed loss.
Gradient = Callable[[Array, Array], Array]

_MINIBATCH = 256
_SCORED_AT_ONCE = 1024  # activations of this many rows stay in the processor's cache
_RATE, _LEAST_RATE = 0.015, 0.003
_DECAY = 0.01


@dataclass(frozen=True)
class Examples:
    dense: Array  # (inputs, examples)
    tokens: tuple[Tokens, ...]  # each group has its own embedding

    def __len__(self) -> int:
        return int(self.dense.shape[1])

    def take(self, rows: Array) -> "Examples":
        return Examples(self.dense.take(rows, 1), tuple(group.take(rows) for group in self.tokens))


class Network(Saved):
    """Activations are laid out as: a constant, embeddings, dense inputs, then each hidden layer."""

    def __init__(self, hidden: tuple[int, ...], outputs: int, seed: int, pace: float = 1.0) -> None:
        self.seed, self.pace, self.steps = seed, pace, 0
        self.embeddings: dict[int, Embedding] = {}
        self.inputs = 0
        edges = np.cumsum([1, *hidden])
        self.layers = [Layer(np.zeros(s)) for s in zip((*hidden, outputs), edges, strict=True)]

    def add_outputs(self, place: int, count: int) -> None:
        self.layers[-1].insert(place, count, 0)

    def predict(self, examples: Examples) -> Array:
        """Inputs that it has not learned from yet are passed over."""
        outputs = np.empty((len(self.layers[-1].weights), len(examples)), np.float32)
        embedded = [
            table.read(table.matrix(examples.tokens[group], len(examples)))
            for group, table in self.embeddings.items()
        ]
        weights = [layer.average for layer in self.layers]
        for start in range(0, len(examples), _SCORED_AT_ONCE):
            rows = slice(start, start + _SCORED_AT_ONCE)
            inputs = [*(e[:, rows] for e in embedded), examples.dense[: self.inputs, rows]]
            outputs[:, rows] = weights[-1] @ _activations(inputs, weights)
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
        pieces = max(round(len(order) / _MINIBATCH), min(4, len(order)))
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
        rate = self.pace * max(_RATE * min(1.0, 500 / self.steps) ** 0.5, _LEAST_RATE)
        averaging = max(min(1.0, 8 / self.steps), 1 / 64)
        weights = [layer.weights for layer in self.layers]
        active = _activations(inputs, weights)
        delta = gradient(weights[-1] @ active, places).astype(np.float32, copy=False)
        back = np.zeros_like(active)
        for depth in reversed(range(len(weights))):
            size, width = weights[depth].shape
            if depth < len(weights) - 1:
                delta = back[width : width + size] * (active[width : width + size] > 0)
            needed = slice(0 if self.embeddings else weights[0].shape[1], width)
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
                self.embeddings[group].meet(tokens)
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


def _activations(inputs: list[Array], weights: list[Array]) -> Array:
    active = np.empty((weights[-1].shape[1], inputs[-1].shape[1]), np.float32)
    active[0] = 1
    np.concatenate(inputs, out=active[1 : weights[0].shape[1]])
    for matrix in weights[:-1]:
        size, width = matrix.shape
        hidden = active[width : width + size]
        np.matmul(matrix, active[:width], out=hidden)
        np.maximum(hidden, 0, out=hidden)
    return active
