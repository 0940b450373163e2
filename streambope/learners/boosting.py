"""Boosts trees on what the rest of a model leaves unexplained. XGBoost finds their splits."""

from collections.abc import Iterator
from itertools import count
from math import ceil
from typing import Any

import numpy as np
import orjson

from streambope.core.arrays import Array, sums_by_cell
from streambope.core.startup import load_xgboost
from streambope.learners.base import Likelihood, Sample
from streambope.learners.trees import Node, Trees, leaves_of

_MOST_INPUTS = 20
_MOST_CELLS = 2**19  # examples times scores
_BINS = 16
_HISTOGRAM_CELLS = 2048  # bins times scores, which XGBoost keeps for each input of each node
_SMALL = 8000  # examples; with fewer, the trees are smaller and are tried more readily
_LEAST_Z, _LEAST_Z_OF_MANY = 2.0, 3.0
_PATIENCE = 3
_LEAST_HELD_OUT = 20


def boosted(
    sample: Sample,
    outputs: Array,
    likelihood: Likelihood,
    favoured: list[int],
    shared: bool,
    rounds: int,
    least_share: float = 0.0,
) -> Trees | None:
    """Trees to add to these outputs, if they beat them on held-out examples by more than chance.

    `favoured` are dense inputs that are known to matter. Trees are not worth their time for less
    than the `least_share` of the loss.
    """
    width = 1 if shared else likelihood.scores
    held, fitted = np.flatnonzero(sample.held_out), np.flatnonzero(~sample.held_out)
    fitted, held = fitted[-(_MOST_CELLS // width) :], held[-(_MOST_CELLS // 4 // width) :]
    if len(held) < _LEAST_HELD_OUT or len(fitted) < len(held):
        return None
    start = outputs.take(fitted, 1), outputs.take(held, 1)
    labels, weights = sample.labels.take(fitted, 1), sample.weights[fitted]

    def derivatives() -> list[Array]:
        both = (each * weights for each in likelihood.newton(start[0], labels))
        return [np.ascontiguousarray((a.sum(0, keepdims=True) if shared else a).T) for a in both]

    def losses() -> Array:
        return np.asarray(likelihood.loss(start[1], sample.labels[:, held]) * sample.weights[held])

    gradient, curvature = derivatives()
    inputs = _useful_inputs(sample.examples.dense, fitted, gradient, favoured, least_share)
    if not len(inputs):
        return None
    dense = [sample.examples.dense[inputs].take(rows, 1) for rows in (fitted, held)]
    grower = Grower(dense[0], width, float(curvature.mean()))
    before = best = losses()
    roots, values, kept = [], [], 0
    for grown in range(1, rounds + 1):
        root, own, leaves = grower.grow(gradient, curvature)
        roots.append(root)
        values.append(own)
        for moved, reached in zip(start, (leaves, leaves_of(root, dense[1])), strict=True):
            moved[likelihood.shape_outputs :] += own.take(reached, 0).T
        if (now := losses()).sum() < best.sum() - least_share * abs(before.sum()):
            best, kept = now, grown
        elif grown - kept >= _PATIENCE:
            break
        gradient, curvature = derivatives()
    gains, least = before - best, 1 if len(fitted) < _SMALL else 2  # in standard errors
    is_clear = gains.sum() > least * np.linalg.norm(gains)
    return Trees(inputs, roots[:kept], values[:kept], shared) if is_clear else None


class Grower:
    """Grows one tree after another on the same (inputs, examples)."""

    def __init__(self, dense: Array, width: int, curvature: float) -> None:
        """`curvature` is an example's usual one."""
        xgboost, table = load_xgboost(), np.ascontiguousarray(dense.T, np.float32)
        is_small = len(table) < _SMALL
        self.dense, self.grown = dense, 0
        self.rate = 0.25 if is_small else 0.5
        self.ridge = (20 if is_small else 60) * curvature * width**0.5
        bins = min(max(min(_HISTOGRAM_CELLS // width, len(table) // 8), 64), 256)
        settings = {
            "max_bin": bins,
            "tree_method": "hist",
            "multi_strategy": "multi_output_tree" if width > 1 else "one_output_per_tree",
            "num_target": width,
            "base_score": 0,
            "max_depth": 4 if is_small else 5,
            "learning_rate": self.rate,
            "min_child_weight": 5 * curvature,
            "reg_lambda": self.ridge,
            "nthread": 1,
            "verbosity": 0,
        }
        # Finding the bins' edges is slow, and a few rows tell them well enough.
        edges = xgboost.QuantileDMatrix(table[-8192:], max_bin=bins, nthread=1)
        self.matrix = xgboost.QuantileDMatrix(
            table, np.zeros((len(table), width)), ref=edges, max_bin=bins, nthread=1
        )
        self.booster = xgboost.Booster(settings, [self.matrix])

    def grow(self, gradient: Array, curvature: Array) -> tuple[Node, Array, Array]:
        """From (examples, scores): a tree, its leaves' values, and each example's leaf."""
        curvature = curvature + np.float32(1e-6)
        self.booster.boost(self.matrix, self.grown, grad=gradient, hess=curvature)
        saved = orjson.loads(memoryview(self.booster[self.grown : self.grown + 1].save_raw("json")))
        self.grown += 1
        numbers = count()
        root = self._node(saved["learner"]["gradient_booster"]["model"]["trees"][0], 0, numbers)
        leaves, size = leaves_of(root, self.dense), next(numbers)
        slopes, bends = (sums_by_cell(leaves, size, a) for a in (gradient, curvature))
        return root, np.asarray(-self.rate * slopes / (bends + self.ridge), np.float32), leaves

    def _node(self, tree: dict[str, Any], at: int, leaves: Iterator[int]) -> Node:
        """From XGBoost's JSON."""
        if (left := tree["left_children"][at]) < 0:
            return next(leaves)
        sides = [self._node(tree, side, leaves) for side in (left, tree["right_children"][at])]
        return tree["split_indices"][at], ceil(tree["split_conditions"][at]), sides[0], sides[1]


def _useful_inputs(
    dense: Array, rows: Array, gradient: Array, favoured: list[int], least_share: float
) -> Array:
    """Those along which the residuals differ most, and the favoured; none if none differ."""
    scores, is_small = gradient.shape[1], len(rows) < _SMALL
    some = slice(-max(2**18 // scores, 16_384), None)
    amounts, rows = gradient[some] - gradient[some].mean(0), rows[some]
    amounts /= np.sqrt((amounts**2).mean() + 1e-20)
    table = np.hstack([amounts, np.einsum("ij,ij->i", amounts, amounts)[:, None]], dtype="f4")
    excess, z = np.zeros((2, len(dense)))
    for place, values in enumerate(dense):
        bins = (values.take(rows) >> 10).clip(np.int16(-_BINS // 2), np.int16(_BINS // 2))
        bins += _BINS // 2
        sums = sums_by_cell(bins, _BINS + 1, table)
        cells = max(int(np.count_nonzero(sums[:, -1] > 1e-6)), 1)
        excess[place] = ((sums[:, :-1] ** 2).sum(1) / (sums[:, -1] + 1e-9)).sum() - cells
        z[place] = excess[place] / np.sqrt(2 * cells / max(scores - 1, 1))
    clear = z > (_LEAST_Z if is_small else _LEAST_Z_OF_MANY)
    if excess[clear].sum() <= least_share * len(rows):
        return np.zeros(0, np.intp)
    z[favoured] += 3
    order = np.argsort(-z, kind="stable")[:_MOST_INPUTS]
    return np.sort(order[z[order] > (-np.inf if is_small else 1.5)])
