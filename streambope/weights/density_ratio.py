"""One target at one bandwidth: from the scorer's outputs to weights and reward predictions."""

from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.weights import BEST_LOSS, LOSSES
from streambope.weights.base import Weighting
from streambope.weights.calibrator import RewardCalibrator, folds, regressors
from streambope.weights.classifier import DensityRatioClassifier, features, logistic_loss
from streambope.weights.inputs import WeightInputs


@dataclass(frozen=True)
class WeightedPairs:
    """Each is (entries, rows), in the reward's own units."""

    weights: Array  # a row's weight is the sum of its entries'
    potential: Array  # the weight that the entry would have if it matched
    predicted: Array
    residual: Array  # the reward less its prediction, where the entry matches
    neg_log_propensity: Array
    bounded: Array


class WeightModel(Model):
    def __init__(self, prior: float, weighting: Weighting, loss: str, gaps: int) -> None:
        self.prior, self.learned = prior, weighting.learned
        losses = (
            (tuple(LOSSES) if loss == BEST_LOSS else (loss,)) if weighting.has_classifier else ()
        )
        self.classifiers = [DensityRatioClassifier(name) for name in losses]
        self.scores = np.zeros(len(losses))  # progressive validation losses, fading
        self.calibrator = RewardCalibrator(gaps)

    @property
    def classifier(self) -> DensityRatioClassifier | None:
        return self.classifiers[int(self.scores.argmin())] if self.classifiers else None

    @property
    def loss(self) -> str | None:
        return None if self.classifier is None else self.classifier.loss

    def weigh(self, inputs: WeightInputs, bound: float, fitting: bool = False) -> WeightedPairs:
        """`fitting` learns from these rows first; no reward reaches its own row's outputs."""
        log_odds, shape = self._log_odds(inputs), inputs.neg_log_propensity.shape
        if fitting:
            self._fit_classifiers(inputs)
        logit = log_odds
        if self.classifier is not None:
            logit = self.classifier.predict(log_odds, inputs.prediction.ravel())
        odds = np.exp(np.minimum(logit, bound) + np.float32(self.prior)).reshape(shape)
        weights = inputs.numerator * odds if self.learned else inputs.numerator

        places, rows = inputs.matched
        at_entry, at_logged = (
            regressors(inputs.prediction.ravel(), log_odds),
            self._at_logged(inputs),
        )
        if fitting:
            examples = self._examples(inputs, weights)
            by_fold = self.calibrator.held_out(*examples, inputs.fold_key[rows])[
                :, folds(inputs.fold_key)
            ]
            predicted = (np.tile(by_fold[: len(at_entry)], shape[0]) * at_entry).sum(0)
            fitted = (by_fold[:, rows] * at_logged).sum(0)
            self.calibrator.learn(*examples, memory=0.0)
        else:
            coefficients = self.calibrator.coefficients
            predicted = coefficients[: len(at_entry)].astype(np.float32) @ at_entry
            fitted = coefficients @ at_logged
        scale, residual = inputs.scale, np.zeros(odds.size)
        residual[places] = inputs.reward[rows] - scale.in_units(fitted)
        predicted = scale.in_units(predicted).reshape(shape)
        bounded = (logit > bound).reshape(shape)
        potential = inputs.probability * odds
        return WeightedPairs(
            weights,
            potential,
            predicted,
            residual.reshape(shape),
            inputs.neg_log_propensity,
            bounded,
        )

    def learn(self, inputs: WeightInputs, weighted: WeightedPairs, memory: float) -> None:
        self.calibrator.learn(*self._examples(inputs, weighted.weights), memory)
        table, positive, negative = self._labelled(inputs)
        if len(self.classifiers) > 1:
            losses = [logistic_loss(c.logit(table), positive, negative) for c in self.classifiers]
            self.scores = memory * self.scores + losses
        for classifier in self.classifiers:
            classifier.learn(table, positive, negative, memory)

    def validation_loss(self, inputs: WeightInputs) -> Array:
        """The summed logistic loss on rows not yet learned from, and the weight of its examples."""
        table, positive, negative = self._labelled(inputs)
        logit = self._log_odds(inputs) if self.classifier is None else self.classifier.logit(table)
        negative = negative * np.exp(-self.prior)
        loss = logistic_loss(logit + self.prior, positive, negative)
        return np.array([loss, positive.sum() + negative.sum()])

    def _fit_classifiers(self, inputs: WeightInputs) -> None:
        table, positive, negative = self._labelled(inputs)
        half = np.tile(inputs.fold_key < 0.5, len(inputs.neg_log_propensity))
        for place, classifier in enumerate(self.classifiers):
            if len(self.classifiers) > 1:
                classifier.fit(table, positive * half, negative * half)
                self.scores[place] = logistic_loss(
                    classifier.logit(table), positive * ~half, negative * ~half
                )
            classifier.fit(table, positive, negative)

    def _log_odds(self, inputs: WeightInputs) -> Array:
        log_odds: Array = (inputs.neg_log_propensity - np.float32(self.prior)).ravel()
        return log_odds

    def _labelled(self, inputs: WeightInputs) -> tuple[Array, Array, Array]:
        """The log's examples are scaled up, so that both classes weigh the same."""
        table = features(self._log_odds(inputs), inputs.prediction.ravel())
        negative = inputs.negative * inputs.relative_weight * np.exp(self.prior)
        return table, (inputs.positive * inputs.relative_weight).ravel(), negative.ravel()

    def _at_logged(self, inputs: WeightInputs) -> Array:
        places, rows = inputs.matched
        gaps = inputs.gaps.reshape(len(inputs.gaps), inputs.numerator.size)[:, places]
        log_odds = inputs.neg_log_propensity.take(places) - np.float32(self.prior)
        return regressors(inputs.logged_prediction[rows], log_odds, gaps)

    def _examples(self, inputs: WeightInputs, weights: Array) -> tuple[Array, Array, Array]:
        """Weighted towards the target, though not so far that a few rows decide the fit."""
        places, rows = inputs.matched
        weight = weights.take(places) * inputs.relative_weight[rows]
        if len(weight):
            weight = np.minimum(
                weight, 10 * (weight @ inputs.negative.take(places)) / inputs.negative.sum()
            )
            weight *= weight.sum() / max(weight @ weight, 1e-300)
        return self._at_logged(inputs), inputs.scale.scaled(inputs.reward[rows]), weight
