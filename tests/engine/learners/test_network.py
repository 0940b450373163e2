"""The network, against numerical derivatives."""

import numpy as np
from pytest import approx

from streambope.features.events import Tokens
from streambope.features.examples import Examples, quantised
from streambope.learners.nn.network import Network
from streambope.learners.nn.optimizer import Layer


def started(inputs, count, outputs):
    """A network with random weights, and examples for it."""
    random = np.random.default_rng(0)
    dense = quantised(random.normal(size=(inputs, count)))
    examples = Examples(dense, np.zeros((0, count), np.uint32), (), Tokens.none())
    network = Network((5, 4), outputs, seed=0, pace=1.0)
    network.partial_fit_inputs(examples)
    network.add_hidden()
    for layer in network.layers:
        layer.weights = layer.average = random.normal(size=layer.weights.shape).astype("f4")
    return network, examples


def test_gradients_equal_finite_differences(monkeypatch):
    (network, examples), gradients = started(3, 1, 2), {}
    monkeypatch.setattr(Layer, "step", lambda layer, g, *_: gradients.setdefault(id(layer), g))
    network.learn([examples], lambda outputs, *_: np.ones_like(outputs), known=10**18)  # no penalty
    for layer in network.layers:
        for cell in np.ndindex(layer.weights.shape):
            before = network.predict(examples).sum()
            layer.weights[cell] += 0.002
            slope = (network.predict(examples).sum() - before) / 0.002
            layer.weights[cell] -= 0.002
            assert gradients[id(layer)][cell] == approx(slope, rel=0.01, abs=0.01)


def test_tiles_do_not_change_a_prediction():
    (network, examples), some = started(4, 5000, 1), np.array([0, 300, 2047, 2048, 4999])
    assert network.predict(examples)[:, some] == approx(
        network.predict(examples.take(some)), abs=1e-4
    )
