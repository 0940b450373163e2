"""A small network in which every layer reads the inputs and all the layers before it."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Model
from streambope.features.examples import UNIT, Examples
from streambope.learners.nn.derived import Derived, derived_inputs
from streambope.learners.nn.embedding import WIDTH, Embedding
from streambope.learners.nn.optimizer import Layer

# From the outputs for some examples, their part and their rows in it: their summed loss's gradient.
Gradient = Callable[[Array, int, slice], Array]

_MINIBATCH = 256
_EARLY_STEPS, _LATE_STEPS = 200, 1200  # after each, a step is on twice as many rows
_TILE, _TILES = 256, 8
_RATE, _LEAST_RATE = 0.015, 0.003
_DECAY = 0.01
# Scoring uses the weights' average over the last eighth of the steps since the log last drifted.
_AVERAGED_SHARE, _LEAST_AVERAGED, _MOST_AVERAGED = 1 / 8, 32, 512
_NARROW = 24  # inputs; each adds its own noise to a step, so more of them get shorter steps
# A group lasso switches idle inputs off. Its strength is in standard errors of an idle input's
# gradient, and fades for an input whose weights pass the knee, so that those are not shrunk.
_PENALTY, _KNEE = 1.2, 0.5
_OF_OTHERS = 0.1  # the share of it for hidden units and derived inputs


class Network(Model):
    """Activations are laid out as: a constant, any embedding, derived inputs, dense inputs, then
    each hidden layer. It is linear until `add_hidden`."""

    def __init__(self, hidden: tuple[int, ...], outputs: int, seed: int, pace: float) -> None:
        self.seed, self.pace, self.inputs = seed, pace, 0
        self.steps = self.calm_steps = 0
        self.embedding: Embedding | None = None
        self.derived: list[Derived] = []
        self.unused_hidden, self.layers = hidden, [Layer(np.zeros((outputs, 1)))]

    def add_hidden(self) -> None:
        """The outputs stay as they are, and the schedule of steps starts again."""
        if not (sizes := self.unused_hidden):
            return
        last, width = self.layers[0], self.layers[0].weights.shape[1]
        edges = np.cumsum([width, *sizes])
        self.layers = [Layer(np.zeros(shape)) for shape in zip(sizes, edges[:-1], strict=True)]
        self.unused_hidden, self.steps = (), 0
        self._draw_weights(1, WIDTH * (self.embedding is not None), self.layers)
        self._draw_weights(self._first_dense, self.inputs, self.layers)
        last.insert(width, sum(sizes), 1)
        self.layers.append(last)

    def add_outputs(self, count: int, like: int, start: float) -> None:
        """They begin as the mean of the last `like` outputs, plus `start`."""
        last = self.layers[-1]
        known = len(last.weights)
        last.insert(known, count, 0)
        for weights in (last.weights, last.average) if like else ():
            weights[known:] = weights[known - like : known].mean(0)
            weights[known:, 0] += start

    def partial_fit_inputs(self, examples: Examples) -> None:
        """Makes room for the inputs and tokens of examples that it has not seen before."""
        if len(examples.tokens.rows):
            if self.embedding is None:
                # Vectors start at zero, so weights at random change nothing and let them learn.
                self._add_inputs(1, WIDTH, self.layers)
                self.embedding = Embedding()
            self.embedding.partial_fit(examples.tokens)
        if new := len(examples.dense) - self.inputs:
            self._add_inputs(
                self._first_dense + self.inputs, new, [] if self.steps else self.layers[:-1]
            )
            self.inputs += new

    def derive(self, inputs: list[Derived]) -> None:
        if inputs:
            self._add_inputs(self._first_dense, len(inputs), [])
            self.derived += inputs

    def strongest_inputs(self, count: int, first: int = 0) -> list[int]:
        """The dense inputs, from `first` on, that bear most on the outputs."""
        inputs = slice(self._first_dense + first, self._first_dense + self.inputs)
        strength = sum((layer.average[:, inputs] ** 2).sum(0) for layer in self.layers)
        return list((first + np.argsort(-strength, kind="stable")[:count]).tolist())

    def predict(self, examples: Examples) -> Array:
        """Inputs that it has not learned from yet are passed over."""
        count, weights = len(examples), self._of_raw_inputs([a.average for a in self.layers])
        inputs = [derived_inputs(examples.dense, self.derived), examples.dense[: self.inputs]]
        if self.embedding is not None:
            inputs.insert(0, self.embedding.read(self.embedding.matrix(examples.tokens, count)))
        outputs = np.empty((len(weights[-1]), count), np.float32)
        # Small tiles stay in the processor's cache, and BLAS has quicker kernels for them.
        whole = count - count % (_TILE * _TILES)
        spans = [(start, _TILES, _TILE) for start in range(0, whole, _TILE * _TILES)]
        for start, tiles, size in spans + [(whole, 1, count - whole)] * (whole < count):
            *parts, result = (
                array[:, start : start + tiles * size]
                .reshape(len(array), tiles, size)
                .swapaxes(0, 1)
                for array in (*inputs, outputs)
            )
            np.matmul(weights[-1], _activations(parts, weights, 1), out=result)
        return outputs

    def _of_raw_inputs(self, weights: list[Array]) -> list[Array]:
        """The same weights for inputs in their own units, which saves a pass over those."""
        scaled = [each.copy() for each in weights]
        for each in scaled:
            each[:, self._first_dense - len(self.derived) : self._first_dense + self.inputs] /= UNIT
        return scaled

    def learn(
        self, parts: list[Examples], gradient: Gradient, known: int, least_steps: int = 1
    ) -> None:
        """One pass. The penalty suits `known` distinct examples.

        Each part is in a random order already, so its minibatches are slices, which need no copy.
        """
        size, total = (
            _MINIBATCH << (self.steps >= _EARLY_STEPS) + (self.steps >= _LATE_STEPS),
            sum(map(len, parts)),
        )
        size = max(min(size, total // least_steps), 8)
        edges = (
            np.linspace(0, len(p), max(round(len(p) / size), 1) + 1).astype(int) for p in parts
        )
        batches = [
            (part, slice(*ends))
            for part, each in enumerate(edges)
            for ends in pairwise(each.tolist())
        ]
        squares = ((parts[0].dense[:, :512] * np.float32(1 / UNIT)) ** 2).mean(1)
        penalties = np.full(self.layers[-1].weights.shape[1], _OF_OTHERS, np.float32)
        penalties[: self._first_dense] = _OF_OTHERS
        penalties[: self._first_dense - len(self.derived)] = 0
        penalties[self._first_dense :][: len(squares)] = np.sqrt(squares + 0.01)
        penalties *= _PENALTY / known**0.5
        dense = [padded(part.dense, (self.inputs, len(part))) for part in parts]
        derived = [derived_inputs(each, self.derived) for each in dense]
        for place in np.random.default_rng([self.seed, self.steps]).permutation(len(batches)):
            part, rows = batches[place]
            inputs = [derived[part][:, rows], dense[part][:, rows]]
            slope = partial(_at, gradient, part, rows)
            if self.embedding is None:
                self._step(inputs, slope, penalties)
            else:
                tokens = self.embedding.matrix(parts[part].tokens.take(rows), inputs[-1].shape[1])
                back = self._step([self.embedding.read(tokens), *inputs], slope, penalties)
                self.embedding.step(tokens, back[1 : 1 + WIDTH])

    @property
    def _first_dense(self) -> int:
        return 1 + WIDTH * (self.embedding is not None) + len(self.derived)

    def _step(
        self, inputs: list[Array], gradient: Callable[[Array], Array], penalties: Array
    ) -> Array:
        """Returns the gradient at the activations."""
        self.steps, self.calm_steps = self.steps + 1, self.calm_steps + 1
        pace = self.pace * (_NARROW / max(self.inputs, _NARROW)) ** 0.5
        rate = pace * max(_RATE * min(1.0, _EARLY_STEPS / self.steps) ** 0.5, _LEAST_RATE)
        calm = min(max(_AVERAGED_SHARE * self.calm_steps, _LEAST_AVERAGED), _MOST_AVERAGED)
        averaging = 1 / max(min(_AVERAGED_SHARE * self.steps, calm), 1)
        weights = [layer.weights for layer in self.layers]
        active = _activations(inputs, weights, UNIT)
        delta = gradient(weights[-1] @ active).astype(np.float32, copy=False)
        back = np.empty_like(active)
        for depth in reversed(range(len(weights))):
            size, width = weights[depth].shape
            if depth < len(weights) - 1:
                delta = back[width : width + size]
                delta *= active[width : width + size] > 0
            needed = slice(0 if self.embedding else weights[0].shape[1], width)
            if depth == len(weights) - 1:
                np.matmul(weights[depth][:, needed].T, delta, out=back[needed])
            elif needed.start < width:
                back[needed] += weights[depth][:, needed].T @ delta
            change = delta @ active[:width].T
            change *= 1 / active.shape[1]
            noise = (float(np.vdot(delta, delta)) / active.shape[1]) ** 0.5
            norms = np.sqrt(np.einsum("ij,ij->j", weights[depth], weights[depth])) + np.float32(
                0.01
            )
            change += weights[depth] * (noise * penalties[:width] / (norms * (1 + norms / _KNEE)))
            self.layers[depth].step(change, rate, _DECAY, averaging)
        return back

    def _add_inputs(self, place: int, count: int, at_random: list[Layer]) -> None:
        for layer in self.layers:
            layer.insert(place, count, 1)
        self._draw_weights(place, count, at_random)

    def _draw_weights(self, place: int, count: int, layers: list[Layer]) -> None:
        random = np.random.default_rng([self.seed, self.steps, place, count])
        for layer in layers if count else ():
            new = random.normal(
                0,
                max(count, 4) ** -0.5 * min(1, 20 / count) ** 0.25,
                (len(layer.weights), count),
            )
            layer.weights[:, place : place + count] = layer.average[:, place : place + count] = new


def _at(gradient: Gradient, part: int, rows: slice, outputs: Array) -> Array:
    return gradient(outputs, part, rows)


@lru_cache(8)
def _zeros(shape: tuple[int, ...]) -> Array:
    """numpy's maximum is several times quicker against an array than against a number."""
    return np.zeros(shape, np.float32)


def _activations(inputs: list[Array], weights: list[Array], unit: int) -> Array:
    """Any embedded inputs, the derived and the dense: (features, examples), or stacks of tiles."""
    *tiles, _, count = inputs[-1].shape
    active = np.empty((*tiles, weights[-1].shape[1], count), np.float32)
    active[..., 0, :], start = 1, 1
    for each in inputs:
        target = active[..., start : (start := start + each.shape[-2]), :]
        target[...] = each
        if each.dtype == np.int16 and unit != 1:
            target *= np.float32(1 / unit)
    for matrix in weights[:-1]:
        size, width = matrix.shape
        hidden = active[..., width : width + size, :]
        np.matmul(matrix, active[..., :width, :], out=hidden)
        np.maximum(hidden, _zeros((size, count)), out=hidden)
    return active
