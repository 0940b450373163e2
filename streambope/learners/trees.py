"""Boosted trees, by XGBoost, on what the rest of a model leaves unexplained."""

from typing import Any, Self

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Model
from streambope.features.examples import Examples
from streambope.learners.base import Likelihood, Sample

_MOST_INPUTS = 20
_MOST_CELLS = 2**19  # examples times scores
_BINS = 16
_SMALL = 8000  # examples; with fewer, the trees are smaller and are tried more readily
_LEAST_Z, _LEAST_Z_OF_MANY = 2.0, 3.0
_PATIENCE = 3
_LEAST_HELD_OUT = 20


class Trees(Model):
    """One run of boosting. Each leaf has a value for every score, unless the effect is shared."""

    def __init__(self, booster: Any, inputs: Array, shared: bool) -> None:
        self.inputs, self.shared, self.count = inputs, shared, booster.num_boosted_rounds()
        self.saved = np.frombuffer(booster.save_raw("ubj"), np.uint8)

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_booster"}

    def predict(self, examples: Examples, scores: int) -> Array:
        """(scores, examples), or (1, examples) if the effect is shared."""
        if not hasattr(self, "_booster"):
            import xgboost

            self._booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(self.saved))
        found = self._booster.inplace_predict(_table(examples, self.inputs), predict_type="margin")
        values: Array = found.reshape(len(examples), -1).T
        return values if self.shared else padded(values, (scores, len(examples)))


def boosted(
    sample: Sample,
    outputs: Array,
    likelihood: Likelihood,
    favoured: list[int],
    shared: bool,
    rounds: int,
) -> Trees | None:
    """Trees to add to these outputs, if they beat them on held-out examples by more than chance.

    `favoured` are dense inputs that are known to matter.
    """
    width = 1 if shared else likelihood.scores
    held, fitted = np.flatnonzero(sample.held_out), np.flatnonzero(~sample.held_out)
    fitted, held = fitted[-(_MOST_CELLS // width) :], held[-(_MOST_CELLS // 4 // width) :]
    if len(held) < _LEAST_HELD_OUT or len(fitted) < len(held):
        return None
    start = outputs.take(fitted, 1), outputs.take(held, 1)
    labels, weights = sample.labels.take(fitted, 1), sample.weights[fitted]

    def derivatives(outputs: Array) -> list[Array]:
        both = [each * weights for each in likelihood.newton(outputs, labels)]
        return [each.sum(0, keepdims=True) for each in both] if shared else both

    def losses(outputs: Array) -> Array:
        return np.asarray(likelihood.loss(outputs, sample.labels[:, held]) * sample.weights[held])

    gradient, curvature = derivatives(start[0])
    inputs = _useful_inputs(sample.examples, fitted, gradient, favoured)
    if not len(inputs):
        return None

    import xgboost  # slow to import, and a plain log never needs it

    table, typical = _table(sample.examples, inputs), float(curvature.mean())
    settings = _settings(len(fitted), width, typical)
    # Finding the bins' edges is slow, and a few rows tell them well enough.
    edges = xgboost.QuantileDMatrix(table[fitted[-16_384:]], nthread=1)
    train = xgboost.QuantileDMatrix(
        table[fitted], np.zeros((len(fitted), width)), ref=edges, nthread=1
    )
    booster, check = xgboost.Booster(settings, [train]), table[held]
    before = best = losses(start[1])
    kept, first = 0, likelihood.shape_outputs
    for count in range(1, rounds + 1):
        booster.boost(train, count - 1, grad=gradient.T, hess=curvature.T + np.float32(1e-6))
        latest = booster.inplace_predict(
            check, iteration_range=(count - 1, count), predict_type="margin"
        )
        start[1][first:] += latest.reshape(len(held), -1).T
        if (now := losses(start[1])).sum() < best.sum():
            best, kept = now, count
        elif count - kept >= _PATIENCE:
            break
        moved = start[0].copy()
        moved[first:] += booster.predict(train, output_margin=True).reshape(len(fitted), -1).T
        gradient, curvature = derivatives(moved)
    gains, least = before - best, 1 if len(fitted) < _SMALL else 2  # in standard errors
    return (
        Trees(booster[:kept], inputs, shared)
        if gains.sum() > least * np.linalg.norm(gains)
        else None
    )


def _settings(rows: int, width: int, curvature: float) -> dict[str, Any]:
    is_small = rows < _SMALL
    return {
        "tree_method": "hist",
        "multi_strategy": "multi_output_tree" if width > 1 else "one_output_per_tree",
        "num_target": width,
        "base_score": 0,
        "max_depth": 4 if is_small else 5,
        "learning_rate": 0.25 if is_small else 0.5,
        "min_child_weight": 5 * curvature,
        "reg_lambda": (20 if is_small else 60) * curvature * width**0.5,
        "nthread": 1,
        "verbosity": 0,
    }


def _useful_inputs(examples: Examples, rows: Array, gradient: Array, favoured: list[int]) -> Array:
    """Those along which the residuals differ most, and the favoured; none if none differ."""
    some = slice(-max(2**18 // len(gradient), 16_384), None)
    amounts = gradient[:, some] - gradient[:, some].mean(1, keepdims=True)
    amounts = amounts / np.sqrt((amounts**2).mean() + 1e-20).astype(np.float64)
    squares, rows = (amounts**2).sum(0), rows[some]
    z = np.full(len(examples.dense), -np.inf)
    for place in range(len(z)):
        bins = (examples.dense[place].take(rows) >> 10).clip(-_BINS // 2, _BINS // 2) + _BINS // 2
        bins = bins.astype(np.intp)
        expected = np.bincount(bins, squares) + 1e-9
        found = sum(np.bincount(bins, row) ** 2 for row in amounts) / expected
        cells = max(int(np.count_nonzero(expected > 1e-6)), 1)
        z[place] = (found.sum() - cells) / np.sqrt(2 * cells / max(len(amounts) - 1, 1))
    if not (z > (_LEAST_Z if len(rows) < _SMALL else _LEAST_Z_OF_MANY)).any():
        return np.zeros(0, np.intp)
    z[favoured] += 3
    order = np.argsort(-z, kind="stable")[:_MOST_INPUTS]
    return np.sort(order[z[order] > (-np.inf if len(rows) < _SMALL else 1.5)])


def _table(examples: Examples, inputs: Array) -> Array:
    return np.ascontiguousarray(examples.dense[inputs].T, np.float32)
