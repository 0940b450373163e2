"""The network and the tree, against numerical derivatives and a known rule."""

import numpy as np
from pytest import approx

from streambope.features.examples import Examples
from streambope.learners.nn.network import Hyperparameters, Network
from streambope.learners.nn.optimizer import Layer
from streambope.learners.pruning import sharp_splits
from streambope.learners.tree import Tree


def test_gradients_equal_finite_differences(monkeypatch):
    random = np.random.default_rng(0)
    examples = Examples(random.normal(size=(3, 1)).astype("f4"), ())
    network, gradients = Network(Hyperparameters((5, 4)), 2), {}
    network.learn(examples, lambda outputs, rows: 0 * outputs)
    for layer in network.layers:
        layer.weights = layer.average = random.normal(size=layer.weights.shape).astype("f4")
    monkeypatch.setattr(Layer, "step", lambda layer, g, *_: gradients.setdefault(id(layer), g))
    network.learn(examples, lambda outputs, rows: np.ones_like(outputs))
    for layer in network.layers:
        for cell in np.ndindex(layer.weights.shape):
            before = network.predict(examples).sum()
            layer.weights[cell] += 0.002
            slope = (network.predict(examples).sum() - before) / 0.002
            layer.weights[cell] -= 0.002
            assert gradients[id(layer)][cell] == approx(slope, rel=0.01, abs=0.01)


def test_tiles_do_not_change_a_prediction():
    examples = Examples(np.random.default_rng(0).normal(size=(4, 5000)).astype("f4"), ())
    network = Network(Hyperparameters((8,)), 1)
    network.learn(examples, lambda outputs, rows: outputs - abs(examples.dense[:1, rows]))
    some = np.array([0, 300, 2047, 2048, 4999])
    assert network.predict(examples)[:, some] == approx(
        network.predict(examples.take(some)), abs=1e-5
    )


def test_the_tree_finds_a_rules_thresholds_and_nothing_in_noise():
    random = np.random.default_rng(0)
    inputs, noise = random.normal(size=(5, 8000)).astype("f4"), random.integers(3, size=8000)
    rule = np.where(inputs[1] > 0.37, 2, inputs[3] > -0.81)
    tree = Tree(inputs, np.where(random.random(8000) < 0.7, rule, noise))
    assert (tree.features, tree.thresholds) == ([1, 3], approx([0.37, -0.81], abs=0.01))
    assert Tree(inputs, noise).features == []


def test_splits_that_only_follow_a_slope_are_dropped():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(6, 8000)).astype("f4")
    classes = (inputs.sum(0) + random.logistic(size=8000) > 0) * 1
    tree = Tree(inputs, classes)
    assert len(tree.features) > 20 and not sharp_splits(tree, inputs, classes).any()
