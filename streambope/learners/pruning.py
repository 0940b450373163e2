"""Tells a logger's real steps from a tree's way of following a smooth slope.

Each split that the scorer is told of costs time on every row, and adds noise if it is not real.
"""

import numpy as np
from scipy.special import softmax, xlogy

from streambope.core.arrays import Array
from streambope.features.examples import Examples
from streambope.learners.nn.network import Hyperparameters, Network
from streambope.learners.tree import Tree, by_chance

_ROWS_SEEN = 30_000


def sharp_splits(tree: Tree, inputs: Array, classes: Array) -> Array:
    """All of them if the tree beats a small network; else those that explain what it misses."""
    if not tree.parents:
        return np.zeros(0, bool)
    taken = (classes == np.arange(classes.max() + 1)[:, None]).astype(np.float32)
    network, examples = Network(Hyperparameters((32,)), len(taken)), Examples(inputs, ())
    for _ in range(min(-(-_ROWS_SEEN // len(classes)), 8)):
        network.learn(examples, lambda logits, rows: softmax(logits, 0) - taken[:, rows])
    chances = softmax(network.predict(examples), 0)

    above, leaves = tree.walk(inputs)
    counts = leaves @ taken.T
    tree_fit = xlogy(counts, counts / counts.sum(1, keepdims=True)).sum()
    if tree_fit > np.log(chances[classes, np.arange(len(classes))] + 1e-12).sum():
        return np.ones(len(above), bool)
    misses, spreads = above @ (taken - chances).T, above @ (chances * (1 - chances)).T
    sharp: Array = (misses**2 / (spreads + 1)).sum(1) > 2 * by_chance(len(taken), len(inputs))
    return sharp
