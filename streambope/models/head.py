"""One target at one bandwidth: from the scorer's outputs to weights and reward predictions."""

from dataclasses import dataclass

import numpy as np

from streambope.arrays import Array
from streambope.models.calibrator import Calibrator, folds, regressors
from streambope.models.classifier import LOSSES, Classifier, features, logistic_loss
from streambope.models.evidence import Evidence
from streambope.saved import Saved


@dataclass(frozen=True)
class Weighing:
    """Each is (entries, rows), in the reward's own units."""

    weights: Array  # a row's weight is the sum of its entries'
    potential: Array  # the weight that the entry would have if it matched
    predicted: Array
    residual: Array  # the reward less its prediction, where the entry matches
    rarity: Array
    bounded: Array


class Head(Saved):
    def __init__(self, prior: float, weights: str, loss: str, gaps: int) -> None:
        self.prior, self.weights = prior, weights
        losses = (LOSSES if loss == "auto" else (loss,)) if weights in ("balanced", "paper") else ()
        self.classifiers = [Classifier(name) for name in losses]
        self.scores = np.zeros(len(losses))  # progressive validation losses, fading
        self.calibrator = Calibrator(gaps)

    @property
    def classifier(self) -> Classifier | None:
        return self.classifiers[int(self.scores.argmin())] if self.classifiers else None

    @property
    def loss(self) -> str | None:
        return None if self.classifier is None else self.classifier.loss

    def weigh(self, evidence: Evidence, bound: float, fitting: bool = False) -> Weighing:
        """`fitting` learns from these rows first; no reward reaches its own row's outputs."""
        log_odds, shape = self._log_odds(evidence), evidence.rarity.shape
        if fitting:
            self._fit_classifiers(evidence)
        logit = log_odds
        if self.classifier is not None:
            logit = self.classifier.predict(log_odds, evidence.prediction.ravel())
        odds = np.exp(np.minimum(logit, bound) + np.float32(self.prior)).reshape(shape)
        weights = evidence.reach if self.weights == "logged" else evidence.reach * odds

        places, rows = evidence.matched
        at_entry, at_logged = (
            regressors(evidence.prediction.ravel(), log_odds),
            self._at_logged(evidence),
        )
        if fitting:
            examples = self._examples(evidence, weights)
            by_fold = self.calibrator.held_out(*examples, evidence.draws[rows])[
                :, folds(evidence.draws)
            ]
            predicted = (np.tile(by_fold[: len(at_entry)], shape[0]) * at_entry).sum(0)
            fitted = (by_fold[:, rows] * at_logged).sum(0)
            self.calibrator.learn(*examples, memory=0.0)
        else:
            coefficients = self.calibrator.coefficients
            predicted = coefficients[: len(at_entry)].astype(np.float32) @ at_entry
            fitted = coefficients @ at_logged
        scale, residual = evidence.scale, np.zeros(odds.size)
        residual[places] = evidence.reward[rows] - scale.in_units(fitted)
        predicted = scale.in_units(predicted).reshape(shape)
        bounded = (logit > bound).reshape(shape)
        potential = evidence.chance * odds
        return Weighing(
            weights, potential, predicted, residual.reshape(shape), evidence.rarity, bounded
        )

    def learn(self, evidence: Evidence, weighing: Weighing, memory: float) -> None:
        self.calibrator.learn(*self._examples(evidence, weighing.weights), memory)
        table, positive, negative = self._labelled(evidence)
        if len(self.classifiers) > 1:
            losses = [logistic_loss(c.logit(table), positive, negative) for c in self.classifiers]
            self.scores = memory * self.scores + losses
        for classifier in self.classifiers:
            classifier.learn(table, positive, negative, memory)

    def validation_loss(self, evidence: Evidence) -> Array:
        """The summed logistic loss on rows not yet learned from, and the weight of its examples."""
        table, positive, negative = self._labelled(evidence)
        logit = (
            self._log_odds(evidence) if self.classifier is None else self.classifier.logit(table)
        )
        negative = negative * np.exp(-self.prior)
        loss = logistic_loss(logit + self.prior, positive, negative)
        return np.array([loss, positive.sum() + negative.sum()])

    def _fit_classifiers(self, evidence: Evidence) -> None:
        table, positive, negative = self._labelled(evidence)
        half = np.tile(evidence.draws < 0.5, len(evidence.rarity))
        for place, classifier in enumerate(self.classifiers):
            if len(self.classifiers) > 1:
                classifier.fit(table, positive * half, negative * half)
                self.scores[place] = logistic_loss(
                    classifier.logit(table), positive * ~half, negative * ~half
                )
            classifier.fit(table, positive, negative)

    def _log_odds(self, evidence: Evidence) -> Array:
        log_odds: Array = (evidence.rarity - np.float32(self.prior)).ravel()
        return log_odds

    def _labelled(self, evidence: Evidence) -> tuple[Array, Array, Array]:
        """The log's examples are scaled up, so that both classes weigh the same."""
        table = features(self._log_odds(evidence), evidence.prediction.ravel())
        negative = evidence.negative * evidence.emphasis * np.exp(self.prior)
        return table, (evidence.positive * evidence.emphasis).ravel(), negative.ravel()

    def _at_logged(self, evidence: Evidence) -> Array:
        places, rows = evidence.matched
        gaps = evidence.gaps.reshape(len(evidence.gaps), evidence.reach.size)[:, places]
        log_odds = evidence.rarity.take(places) - np.float32(self.prior)
        return regressors(evidence.logged_prediction[rows], log_odds, gaps)

    def _examples(self, evidence: Evidence, weights: Array) -> tuple[Array, Array, Array]:
        """Weighted towards the target, though not so far that a few rows decide the fit."""
        places, rows = evidence.matched
        weight = weights.take(places) * evidence.emphasis[rows]
        if len(weight):
            weight = np.minimum(
                weight, 10 * (weight @ evidence.negative.take(places)) / evidence.negative.sum()
            )
            weight *= weight.sum() / max(weight @ weight, 1e-300)
        return self._at_logged(evidence), evidence.scale.scaled(evidence.reward[rows]), weight
