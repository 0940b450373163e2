"""Propensity models: how likely the logger is to take an action. Action spaces differ in form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import exp, log

import numpy as np
from scipy.special import entr

from streambope.core.arrays import Array, positions
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, Draw, TargetPairs
from streambope.learners.base import Budget, Learner, Posterior, Regressor, Sample
from streambope.learners.likelihoods import (
    ExploringSoftmax,
    Logistic,
    NormalMixture,
    negative_log_density,
)
from streambope.learners.pair_encoder import PairEncoder
from streambope.validate.distributions import label_keys

MAX_NEG_LOG_PROPENSITY = 20.0
MOST_ACTIONS_AT_START, _MOST_ACTIONS = 128, 256
_HELD_OUT = 1 / 10
_PAIRS_PER_ROW = 2  # that are learned from, however many a target has


@dataclass(frozen=True)
class PropensityPredictions:
    """What a propensity model makes of a block."""

    loss: Array  # (rows)
    blind_loss: float  # the mean loss of a model that ignores the context
    # For each target, -log E[J | context, entry]: (bandwidths, entries, rows).
    neg_log_propensity: list[Array]
    # For each target, (3, entries, rows): the entry's negative log propensity, its score, and the
    # random effects in that. These and the location have taken in the row's own action, which is
    # evidence of what the logger knew of an id that the model has seen little of.
    preference: list[Array] | None = None
    prior_preference: list[Array] | None = None  # the same without it, where that differs
    logged_propensity: Array | None = None  # (rows): the logged action's probability or density
    location: Array | None = None  # (rows): the expected continuous action, standardised


class PropensityModel(Model, ABC):
    """It never sees a reward."""

    regressors: list[Regressor]
    has_location = False

    def has_rare_actions(self) -> bool:
        """Whether actions are ids, each of which has to be learned from its own few rows."""
        return False

    def takes(self, block: Block, space: ActionSpace) -> bool:
        """Notes the block's actions. False if they have outgrown this form of model."""
        return True

    @abstractmethod
    def partial_fit(self, block: Block, space: ActionSpace) -> None: ...

    def refit(self) -> None:
        for regressor in self.regressors:
            regressor.refit()

    def fitted_location(self, block: Block) -> Array | None:
        """The location of rows that it has learned from, if it has one."""
        return None

    @abstractmethod
    def predict(self, block: Block, space: ActionSpace) -> PropensityPredictions: ...

    def predict_later(
        self, block: Block, space: ActionSpace
    ) -> Callable[[], PropensityPredictions]:
        """As `Regressor.predict_later`."""
        return lambda: self.predict(block, space)


class SoftmaxPropensity(PropensityModel):
    """For a modest set of discrete actions. One model serves all targets."""

    def __init__(self, learner: Learner, budget: Budget, takes_in_action: bool) -> None:
        self.regressors, self.takes_in_action = (
            [learner(ExploringSoftmax(), budget)],
            takes_in_action,
        )
        self.actions = np.zeros(0)

    def takes(self, block: Block, space: ActionSpace) -> bool:
        if block.action_features is not None:
            return False
        keys = space.identity(block.logged)
        if len(new := np.unique(keys[positions(keys, self.actions) < 0])):
            if len(self.actions) + len(new) > _MOST_ACTIONS:
                return False
            self.regressors[0].add_scores(len(new), -3.0)  # a newcomer starts as a rare action
            self.actions = np.append(self.actions, new)
        return True

    def partial_fit(self, block: Block, space: ActionSpace) -> None:
        self.regressors[0].partial_fit(sample_of(block, self._labels(block, space)))

    def predict(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        return self.predict_later(block, space)()

    def predict_later(
        self, block: Block, space: ActionSpace
    ) -> Callable[[], PropensityPredictions]:
        labels = self._labels(block, space)
        posterior = self.regressors[0].posterior_later(block.examples, labels)
        return lambda: self._predictions(block, space, labels, posterior())

    def _predictions(
        self, block: Block, space: ActionSpace, labels: Array, posterior: Posterior
    ) -> PropensityPredictions:
        likelihood, rows = self.regressors[0].likelihood, np.arange(len(block))
        assert isinstance(likelihood, ExploringSoftmax)
        before = after = likelihood.parts(posterior.outputs, labels)
        scores, effects = posterior.outputs[1:], posterior.effects
        if self.takes_in_action and posterior.update is not None:
            scores += posterior.update
            effects, after = effects + posterior.update, likelihood.parts(posterior.outputs, labels)
        centre = scores.mean(0)
        squares = ((scores[:, :4096] - centre[:4096]) ** 2).mean(0)
        spread = np.float32(np.average(squares, weights=block.sample_weight[:4096]) ** 0.5 + 0.1)

        def at(place: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            cells, (softmax, exploring, floor) = place * len(block) + rows, parts
            probability = (1 - exploring) * softmax.take(cells) + floor
            found = -np.log(probability + np.float32(exp(-MAX_NEG_LOG_PROPENSITY)))
            never = place < 0 if len(labels) == 1 else (place < 0) | (labels[1:].take(cells) > 0)
            found[never] = MAX_NEG_LOG_PROPENSITY
            return found, cells, never

        found, preferences, priors = [], [], []
        for pairs in block.target_pairs:
            place = positions(space.identity(pairs.actions), self.actions)
            own, cells, never = at(place, before)
            score = np.array([scores.take(cells) - centre, effects.take(cells)]) * (~never / spread)
            found.append(own[None])
            preferences.append(
                np.concatenate(
                    [[own if after is before else at(place, after)[0]], score],
                    dtype=np.float32,
                )
            )
            if after is not before and posterior.update is not None:
                earlier = score - posterior.update.take(cells) * (~never / spread)
                priors.append(np.concatenate([[own], earlier], dtype=np.float32))
        loss = at(labels[0].astype(np.intp), before)[0]
        return PropensityPredictions(
            loss, _blind_loss(labels), found, preferences, priors or None, np.exp(-loss)
        )

    def _labels(self, block: Block, space: ActionSpace) -> Array:
        taken = positions(space.identity(block.logged), self.actions)
        available, above = block.events.get("available"), block.events.get("above")
        if (available is None and above is None) or len(block.logged) > 1:
            return taken[None].astype(np.float32)
        labels = np.zeros((len(self.actions) + 2, len(block)), np.float32)  # the last is for others
        labels[0], rows = taken, np.arange(len(block))
        if available is not None:
            labels[1:, ~np.isnan(available[0])] = 1
            labels[1:][positions(label_keys(available), self.actions), rows] = 0
        if above is not None:  # a slate's items that cannot be shown again
            labels[1:][positions(above, self.actions), rows] = 1
        return labels[:-1] if labels[1:-1].any() else labels[:1]


class MixturePropensity(PropensityModel):
    """For one continuous action. It learns from every row, however far from the target's action."""

    has_location = True

    def __init__(self, learner: Learner, budget: Budget, takes_in_action: bool) -> None:
        self.takes_in_action = takes_in_action
        # A likelihood with learned variances needs shorter steps.
        self.regressors = [learner(NormalMixture(), replace(budget, hidden=(64, 32), pace=0.35))]

    def partial_fit(self, block: Block, space: ActionSpace) -> None:
        self.regressors[0].partial_fit(sample_of(block, _standard(block.logged, space)[None]))

    def fitted_location(self, block: Block) -> Array:
        return _location(NormalMixture().components(self.regressors[0].predict(block.examples)))

    def predict(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        posterior = self.regressors[0].posterior(
            block.examples, _standard(block.logged, space)[None]
        )
        components = NormalMixture().components(posterior.outputs)
        log_shares, means, variances = (part[:, None] for part in components)
        if self.takes_in_action and posterior.update is not None:
            posterior.outputs[-1:] += posterior.update
            components = NormalMixture().components(posterior.outputs)

        def smoothed(actions: Array, deviation: float) -> Array:
            """A normal kernel adds its variance to each normal's."""
            found = negative_log_density(actions, log_shares, means, variances + deviation**2)
            return np.minimum(found, MAX_NEG_LOG_PROPENSITY)

        deviations = space.kernel_deviations(block.bandwidths)[:, 0].tolist()
        targets = [_standard(pairs.actions, space) for pairs in block.target_pairs]
        found = [np.stack([smoothed(actions, each) for each in deviations]) for actions in targets]
        loss = smoothed(_standard(block.logged, space)[None], 0.0)[0]
        density = np.exp(-loss) / space.spread[0]
        return PropensityPredictions(
            loss,
            _entropy(_standard(block.logged, space)),
            found,
            None,
            None,
            density,
            _location(components),
        )


class PairPropensity(PropensityModel):
    """For any action space. Each target has a model that tells its pairs from the log's."""

    def __init__(self, learner: Learner, budget: Budget, block: Block, space: ActionSpace) -> None:
        self.encoder = PairEncoder(block, space)
        self.priors = [pairs.prior()[:, None, None] for pairs in block.target_pairs]
        budget = replace(budget, hidden=(64, 32), memory=budget.memory / (1 + len(self.priors)))
        self.regressors = [learner(Logistic(len(prior)), budget) for prior in self.priors]

    def has_rare_actions(self) -> bool:
        return self.encoder.rare_share > 0.5

    def partial_fit(self, block: Block, space: ActionSpace) -> None:
        whole, random = sample_of(block, block.logged), np.random.default_rng(len(block))
        for pairs, prior, regressor in self._by_target(block):
            labels = self._labels(pairs, prior)
            # Pairs that match are few, and all are learned from. The others are sampled.
            matched, others = pairs.negative.any(0), pairs.positive > 0
            share = min(_PAIRS_PER_ROW * len(block) / max(others.sum(), 1), 1)
            used = matched | (others & (random.random(others.shape) < share))
            weights = np.where(matched, 1, 1 / share).astype(np.float32) * (used.sum() / len(block))
            parts = [
                Sample(
                    examples,
                    labels[:, entry, row],
                    weights[entry, row] * whole.weights[row],
                    whole.held_out[row],
                )
                for entry, row, examples in self.encoder.of_target(block, space, pairs, used, None)
            ]
            if parts:
                regressor.partial_fit(Sample.joined(parts))

    def predict(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        loss, found, available = np.zeros(len(block)), [], block.events.get("available")
        blind = 0.0
        for pairs, prior, regressor in self._by_target(block):
            labels = self._labels(pairs, prior)
            blind += log(2) * float(labels.sum()) / len(prior) / len(block) / len(self.priors)
            logit = np.zeros(pairs.negative.shape, np.float32)
            used = ~np.isnan(pairs.actions[0])
            for entry, row, examples in self.encoder.of_target(block, space, pairs, used, None):
                logit[:, entry, row] = regressor.predict(examples)
            losses = regressor.likelihood.loss(logit.reshape(len(logit), -1), labels)
            loss += losses.reshape(used.shape).sum(0) / len(self.priors)
            found.append(np.minimum(logit + prior, MAX_NEG_LOG_PROPENSITY).astype(np.float32))
            if available is not None:
                listed = (label_keys(pairs.actions[0])[:, None] == label_keys(available)).any(1)
                found[-1][:, ~listed & ~np.isnan(available[0])] = MAX_NEG_LOG_PROPENSITY
        return PropensityPredictions(loss, blind, found)

    def _by_target(self, block: Block) -> list[tuple[TargetPairs, Array, Regressor]]:
        return list(zip(block.target_pairs, self.priors, self.regressors, strict=True))

    def _labels(self, pairs: TargetPairs, prior: Array) -> Array:
        """The log's examples are scaled up, so that both classes weigh the same."""
        positive = np.broadcast_to(pairs.positive, pairs.negative.shape)
        return np.concatenate([positive, pairs.negative * np.exp(prior)], dtype=np.float32)


def sample_of(block: Block, labels: Array) -> Sample:
    held_out = block.draws(Draw.VALIDATION) < _HELD_OUT
    return Sample(block.examples, labels, block.relative_weight, held_out)


def _location(components: tuple[Array, Array, Array]) -> Array:
    return np.asarray((np.exp(components[0]) * components[1]).sum(0))


def _blind_loss(labels: Array) -> float:
    """Each action is taken as often as it is where it is available."""
    taken = labels[0].astype(np.intp)
    counts = np.bincount(taken, minlength=len(labels) - 1)
    if len(labels) == 1:
        return float(entr(counts / len(taken)).sum())
    available = 1 - labels[1:]
    rates = counts[: len(available)] / np.maximum(available.sum(1), 1)
    return float(-np.log(rates[taken] / np.maximum(rates @ available, 1e-9) + 1e-9).mean())


def _entropy(values: Array) -> float:
    """Differential, from the widths of bins that hold as many values each."""
    widths = np.diff(np.quantile(values[:4096], np.linspace(0, 1, 21)))
    return float(np.log(np.maximum(20 * widths, 0.025)).mean())


def _standard(actions: Array, space: ActionSpace) -> Array:
    return np.asarray(np.nan_to_num(space.standard(actions)[0]).clip(-1e3, 1e3), np.float32)
