"""The likelihoods of an action, of a match and of a reward."""

from functools import lru_cache
from math import log, pi

import numpy as np
from scipy.special import expit

from streambope.core.arrays import Array
from streambope.learners.base import Likelihood

_LEAST_LOGIT = np.float32(-40)


class ExploringSoftmax(Likelihood):
    """A softmax over actions that now and then explores evenly, as real loggers do.

    The outputs are the log-odds of exploring, then a score for each action. The labels are the
    action's place, then, where rows list their actions, 1 for each action that is not available.
    """

    shape_outputs = 1
    sharpness = 2.0
    largest_effect = 3.0

    def __init__(self) -> None:
        self.scores = 0

    def parts(self, outputs: Array, labels: Array) -> tuple[Array, Array, Array]:
        """The softmax, the probability of exploring, and an action's probability when it does."""
        logits = outputs[1:] * np.float32(self.sharpness)
        even = np.float32(1 / len(logits))
        if len(barred := labels[1 : 1 + len(logits)]):
            logits[: len(barred)] += 2 * _LEAST_LOGIT * barred
            even = 1 / np.maximum(len(logits) - barred.sum(0), 1)
        logits -= logits.max(0)
        softmax = np.exp(logits.clip(_LEAST_LOGIT, np.float32(0), out=logits), out=logits)
        softmax *= 1 / softmax.sum(0)
        exploring = 1 / (1 + np.exp(np.minimum(1 - outputs[0], -_LEAST_LOGIT)))
        return softmax, exploring, exploring * even

    def loss(self, outputs: Array, labels: Array) -> Array:
        softmax, exploring, floor = self.parts(outputs, labels)
        return np.asarray(-np.log((1 - exploring) * softmax.take(_cells(labels)) + floor + 1e-9))

    def gradient(self, outputs: Array, labels: Array) -> Array:
        softmax, exploring, meant = self._posterior(outputs, labels)
        softmax.reshape(-1)[_cells(labels)] -= 1
        np.multiply(softmax, meant * np.float32(self.sharpness), out=outputs[1:])
        outputs[0] = exploring - (1 - meant)
        return outputs

    def newton(self, outputs: Array, labels: Array) -> tuple[Array, Array]:
        softmax, _, meant = self._posterior(outputs, labels)
        # Where two actions compete, a step raises one and lowers the other: twice the diagonal's.
        rivalry = np.minimum(1 + 2 * np.einsum("ij,ij->j", softmax, softmax), 2)
        curvature = softmax * (1 - softmax)
        curvature *= meant * rivalry * np.float32(self.sharpness**2)
        softmax.reshape(-1)[_cells(labels)] -= 1
        softmax *= meant * np.float32(self.sharpness)
        return softmax, curvature

    def _posterior(self, outputs: Array, labels: Array) -> tuple[Array, Array, Array]:
        """With the probability that the logged action was meant, not explored."""
        softmax, exploring, floor = self.parts(outputs, labels)
        meant = (1 - exploring) * softmax.take(_cells(labels)) + np.float32(1e-9)
        return softmax, exploring, meant / (meant + floor)


class NormalMixture(Likelihood):
    """Three normals around a location, and one apart from it, for a logger's random draws.

    The outputs are each one's logit, mean and log deviation, then the location. The label is the
    standardised action.
    """

    normals = 4
    shape_outputs = 3 * normals
    _start = np.array([[-0.9], [-0.4], [0.1], [0.3]], np.float32)  # apart, or they stay alike
    _follows = np.array([[1], [1], [1], [0]], np.float32)
    _own_mean = np.array([[0.3], [0.3], [0.3], [1]], np.float32)

    def components(self, outputs: Array) -> tuple[Array, Array, Array]:
        """Log shares, means and variances: (normals, examples) each."""
        logits, means, log_deviations = outputs[:-1].reshape(3, self.normals, -1)
        variances = np.exp(2 * np.minimum(log_deviations + self._start, 5)) + np.float32(1e-4)
        means = self._own_mean * means + self._follows * outputs[-1]
        return logits - log_sum(logits), means, variances

    def loss(self, outputs: Array, labels: Array) -> Array:
        return negative_log_density(labels[0], *self.components(outputs))

    def gradient(self, outputs: Array, labels: Array) -> Array:
        log_shares, posterior, gaps, variances = self._posterior(outputs, labels)
        slopes = (-posterior * gaps / variances).clip(-8, 8)
        spreads = (posterior * (1 - gaps * gaps / variances)).clip(-8, 8)
        shares = np.exp(log_shares) - posterior
        return np.vstack([shares, self._own_mean * slopes, spreads, self._follows.T @ slopes])

    def newton(self, outputs: Array, labels: Array) -> tuple[Array, Array]:
        _, posterior, gaps, variances = self._posterior(outputs, labels)
        precision = posterior / variances
        return self._follows.T @ (-precision * gaps), self._follows.T @ precision

    def _posterior(self, outputs: Array, labels: Array) -> tuple[Array, Array, Array, Array]:
        log_shares, means, variances = self.components(outputs)
        gaps = labels[0] - means
        terms = log_shares - 0.5 * (gaps * gaps / variances + np.log(variances))
        return log_shares, np.exp(terms - log_sum(terms)), gaps, variances


class Logistic(Likelihood):
    """Several logistic regressions. The labels are their positive weights, then the negative."""

    def __init__(self, scores: int) -> None:
        self.scores = scores

    def loss(self, outputs: Array, labels: Array) -> Array:
        positive, negative = labels.reshape(2, self.scores, -1)
        softplus = np.maximum(outputs, 0) + np.log1p(np.exp(-abs(outputs)))
        return np.asarray(((positive + negative) * softplus - positive * outputs).mean(0))

    def gradient(self, outputs: Array, labels: Array) -> Array:
        return self.newton(outputs, labels)[0].clip(-20, 20)

    def newton(self, outputs: Array, labels: Array) -> tuple[Array, Array]:
        positive, negative = labels.reshape(2, self.scores, -1)
        weight, probability = positive + negative, expit(outputs)
        gradient = weight * probability - positive
        # The loss is straight far on the wrong side, where Newton's step would overshoot.
        return gradient, np.maximum(weight * probability * (1 - probability), abs(gradient) / 3)


class SquaredError(Likelihood):
    """The reward of one of several actions: a common output, then a score for each action.

    The labels are the action's place and the standardised reward.
    """

    shape_outputs = 1

    def __init__(self, scores: int) -> None:
        self.scores = scores

    @property
    def shares_effects(self) -> bool:  # type: ignore[override]
        return self.scores > 1

    def loss(self, outputs: Array, labels: Array) -> Array:
        return np.asarray(self._errors(outputs, labels) ** 2 / 2)

    def gradient(self, outputs: Array, labels: Array) -> Array:
        errors, gradient = self._errors(outputs, labels).clip(-10, 10), np.zeros_like(outputs)
        gradient[0] = gradient[1:].reshape(-1)[_cells(labels)] = errors
        return gradient

    def newton(self, outputs: Array, labels: Array) -> tuple[Array, Array]:
        gradient, curvature = np.zeros((2, len(outputs) - 1, outputs.shape[1]), np.float32)
        gradient.reshape(-1)[_cells(labels)] = self._errors(outputs, labels).clip(-10, 10)
        curvature.reshape(-1)[_cells(labels)] = 1
        return gradient, curvature

    def _errors(self, outputs: Array, labels: Array) -> Array:
        return np.asarray(outputs[0] + outputs[1:].take(_cells(labels)) - labels[1])


def negative_log_density(values: Array, log_shares: Array, means: Array, variances: Array) -> Array:
    gaps = values - means
    terms = log_shares - 0.5 * (gaps * gaps / variances + np.log(variances))
    return np.asarray(0.5 * log(2 * pi) - log_sum(terms))


def log_sum(terms: Array) -> Array:
    most = terms.max(0)
    return np.asarray(most + np.log(np.exp(terms - most).sum(0)))


def _cells(labels: Array) -> Array:
    """The flat place of each example's own action in a (scores, examples) array."""
    cells = labels[0].astype(np.int32).astype(np.intp)  # quicker than in one step
    cells *= len(cells)
    cells += _counted(len(cells))
    return np.asarray(cells)


_counted = lru_cache(8)(np.arange)
