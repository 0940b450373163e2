"""From the two models' predictions to one target's weights and reward predictions."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array, positive_cells
from streambope.core.saved import Model
from streambope.features.block import TargetPairs
from streambope.learners.reward import RewardScale
from streambope.weights import BEST_LOSS, LOSSES
from streambope.weights.base import Weighting
from streambope.weights.calibrator import RewardCalibrator, regressors
from streambope.weights.classifier import DensityRatioClassifier, features, logistic_loss
from streambope.weights.scores import WeightedPairs

_MOST_EXAMPLES = 65_536  # of the classifier, at a time
_ROUGH_EXAMPLES = 16_384


@dataclass(frozen=True)
class WeightInputs:
    """What is known of one target's pairs at one bandwidth. Arrays: (entries, rows) or (rows)."""

    pairs: TargetPairs
    bandwidth: int
    neg_log_propensity: Array
    preference: Array | None  # as in PropensityPredictions
    prior_preference: Array | None
    prediction: Array  # of the standardised reward
    logged_prediction: Array
    gaps: Array  # (continuous parts, entries, rows): the logged action less the entry's
    reward: Array
    scale: RewardScale
    relative_weight: Array
    folds: Array  # of the calibrator


class WeightModel(Model):
    """The density-ratio classifier and the reward calibrator of one target at one bandwidth."""

    def __init__(self, prior: float, weighting: Weighting, loss: str, gaps: int) -> None:
        """`prior` is the log density ratio that ignores the context."""
        self.prior, self.learned = prior, weighting.learned
        names = (
            (tuple(LOSSES) if loss == BEST_LOSS else (loss,)) if weighting.has_classifier else ()
        )
        self.classifiers = [DensityRatioClassifier(name) for name in names]
        self.validation_losses = np.zeros(len(names))  # fading
        self.calibrator = RewardCalibrator(gaps)

    @property
    def classifier(self) -> DensityRatioClassifier | None:
        return self.classifiers[int(self.validation_losses.argmin())] if self.classifiers else None

    def weigh(self, inputs: WeightInputs, bound: float, memory: float | None) -> WeightedPairs:
        """Odds are cut at `bound`. Given a `memory`, it first learns from these pairs, and keeps
        that share of its earlier evidence. No reward reaches its own row's outputs."""
        pairs, shape = inputs.pairs, inputs.prediction.shape
        log_odds = (inputs.neg_log_propensity - np.float32(self.prior)).ravel()
        prediction, loss = inputs.prediction.ravel(), np.zeros(2)
        if memory is not None and self.classifiers:
            loss = self._learn_odds(inputs, log_odds, memory)
        places, rows = positive_cells(pairs.numerator[inputs.bandwidth])
        odds = self._odds(log_odds, prediction, places)
        ratio = (np.minimum(odds, bound) * np.exp(self.prior)).reshape(shape)
        numerator = pairs.numerator[inputs.bandwidth]
        weights = numerator * ratio if self.learned else numerator
        predicted, residual = self._calibrated(inputs, log_odds, weights, places, rows, memory)
        return WeightedPairs(
            weights,
            pairs.probability * ratio,
            predicted,
            residual,
            inputs.neg_log_propensity,
            (odds > bound).reshape(shape),
            loss,
            self._own_action_shift(inputs, weights),
            None if self.classifier is None else self.classifier.loss,
        )

    def _odds(self, log_odds: Array, prediction: Array, weighed: Array) -> Array:
        """Of every pair. river gives those of the pairs that are `weighed`."""
        if (classifier := self.classifier) is None:
            return np.asarray(np.exp(log_odds.astype(np.float64)))
        odds = np.empty(len(log_odds))
        for at in range(0, len(odds) if len(weighed) < len(odds) else 0, _ROUGH_EXAMPLES):
            some = slice(at, at + _ROUGH_EXAMPLES)
            odds[some] = classifier.rough_odds(
                features(log_odds[some], prediction[some], np.float32)
            )
        for at in range(0, len(weighed), _MOST_EXAMPLES):
            places = weighed[at : at + _MOST_EXAMPLES]
            odds[places] = classifier.odds(features(log_odds[places], prediction[places]))
        return odds

    def _learn_odds(self, inputs: WeightInputs, log_odds: Array, memory: float) -> Array:
        """Returns the logistic loss before it learned, and the weight of its examples."""
        pairs, step = inputs.pairs, -(-len(log_odds) // _MOST_EXAMPLES)
        positive = (pairs.positive * inputs.relative_weight).ravel()
        negative = (pairs.negative[inputs.bandwidth] * inputs.relative_weight).ravel()
        used = slice(None)
        if step > 1:  # every example of the log, and some of the target's
            positive = positive * step * (np.arange(len(positive)) % step == 0)
            used = np.flatnonzero(positive + negative)  # type: ignore[assignment]
        table = features(log_odds[used], inputs.prediction.ravel()[used])
        positive, negative, scale = positive[used], negative[used], np.exp(self.prior)
        assert self.classifier is not None
        odds = self.classifier.rough_odds(table)
        loss = logistic_loss(odds * scale, positive, negative), positive.sum() + negative.sum()
        negative = negative * scale  # so that both classes weigh the same
        if len(self.classifiers) > 1:
            half = np.arange(len(positive)) % 2
            trials = deepcopy(self.classifiers)
            for trial in trials:
                trial.learn(table, positive * half, negative * half, memory)
            found = [
                logistic_loss(t.odds(table), positive * (1 - half), negative * (1 - half))
                for t in trials
            ]
            self.validation_losses = memory * self.validation_losses + found
        for classifier in self.classifiers:
            classifier.learn(table, positive, negative, memory)
        return np.array(loss)

    def _calibrated(
        self,
        inputs: WeightInputs,
        log_odds: Array,
        weights: Array,
        places: Array,
        rows: Array,
        memory: float | None,
    ) -> tuple[Array, Array]:
        """Each pair's predicted reward, and the residual of each that matches."""
        scale, shape, preference = (
            inputs.scale,
            weights.shape,
            np.zeros((2, weights.size), np.float32),
        )
        if inputs.preference is not None:
            log_odds = inputs.preference[0].ravel() - np.float32(self.prior)
            preference = inputs.preference[1:].reshape(2, -1)
        at_entry = regressors(inputs.prediction.ravel(), log_odds, preference, None)
        gaps = inputs.gaps.reshape(len(inputs.gaps), weights.size)[:, places]
        at_logged = regressors(
            inputs.logged_prediction[rows], log_odds[places], preference[:, places], gaps
        )
        if memory is None:
            coefficients = self.calibrator.coefficients()
            predicted = coefficients[: len(at_entry)].astype(np.float32) @ at_entry
            fitted = coefficients @ at_logged
        else:
            table = np.vstack([at_logged, scale.scaled(inputs.reward[rows])], dtype=np.float64)
            emphasis = self._calibration_weights(inputs, weights.take(places), places, rows)
            by_fold = self.calibrator.learn(table, emphasis, inputs.folds[rows], memory)
            by_row = by_fold[: len(at_entry)].astype(np.float32).take(inputs.folds, 1)
            predicted = np.einsum("fr,fer->er", by_row, at_entry.reshape(-1, *shape))
            fitted = np.einsum("fr,fr->r", by_fold.take(inputs.folds[rows], 1), at_logged)
        residual = np.zeros(weights.size)
        residual[places] = inputs.reward[rows] - scale.in_units(fitted)
        return scale.in_units(predicted).reshape(shape), residual.reshape(shape)

    def _own_action_shift(self, inputs: WeightInputs, weights: Array) -> Array:
        """How far the rows' own actions move the doubly robust sum, and the rows' weight."""
        shift, coefficients = 0.0, self.calibrator.coefficients()
        if inputs.preference is not None and inputs.prior_preference is not None:
            after, before = (
                regressors(
                    inputs.prediction.ravel(), p[0].ravel() - self.prior, p[1:].reshape(2, -1), None
                )
                for p in (inputs.preference, inputs.prior_preference)
            )
            amounts = (inputs.pairs.dm_weight - weights) * inputs.relative_weight
            shift = (
                inputs.scale.spread
                * coefficients[: len(after)]
                @ (after - before)
                @ amounts.ravel()
            )
        return np.array([shift, len(inputs.reward)])

    def _calibration_weights(
        self, inputs: WeightInputs, weights: Array, places: Array, rows: Array
    ) -> Array:
        """Towards the target, though not so far that a few rows decide the fit."""
        weights, negative = (
            weights * inputs.relative_weight[rows],
            inputs.pairs.negative[inputs.bandwidth],
        )
        if not len(weights):
            return weights
        weights = np.minimum(weights, 10 * (weights @ negative.take(places)) / negative.sum())
        return np.asarray(weights * (weights.sum() / max(weights @ weights, 1e-300)))
