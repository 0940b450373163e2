"""Scores each block, then learns from it. No row's reward reaches its own weight or prediction."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from math import log

import numpy as np

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.features.block import Block, PropensityPredictions, RewardPredictions
from streambope.features.schema import Schema
from streambope.learners.base import RewardScale, Scorer
from streambope.learners.mixture import MixtureScorer
from streambope.learners.nn.network import Hyperparameters
from streambope.learners.pair_models import PairScorer
from streambope.learners.softmax import MOST_AT_START, SoftmaxScorer
from streambope.training.cross_fitting import trained
from streambope.training.schedule import Schedule
from streambope.weights.inputs import WeightInputs, inputs_of
from streambope.weights.scores import Scores
from streambope.weights.weight_model import WeightModel

_LEAST_TO_REFIT = 256


class Trainer(Model):
    def __init__(self, schema: Schema, options: Options) -> None:
        self.schema = schema
        self.kind, self.loss, self.seed = options.learner, options.loss, options.seed
        self.scorer: Scorer | None = None
        self.heads: list[list[WeightModel]] = []  # by target and bandwidth
        least = 500_000 if schema.space.continuous else 200_000
        self.schedule = Schedule(int(np.clip(2000 * schema.complexity, least, 2_000_000)))

    def step(self, block: Block, last: bool) -> Scores:
        """After the `last` block the models are thrown away, so they need not learn from it."""
        space, scorer = self.schema.space, self.scorer
        has_news = self.schedule.meets_news(block.context)
        if scorer is None:
            return self._cross_fit(block, self._new_scorer(block), last)
        if not scorer.partial_fit(block, space):
            return self._cross_fit(block, self._new_scorer(block, pairs=True), last)
        behaviour, outlook = scorer.score(block, space)
        is_upset = self.schedule.is_upset(behaviour.loss)
        if len(block) >= _LEAST_TO_REFIT and (is_upset or has_news):
            start = self._new_scorer(block) if self.kind == "boosted" else scorer
            return replace(self._cross_fit(block, start, last), logger_changed=is_upset)

        inputs = inputs_of(block, space, behaviour, outlook, scorer.scale)
        scores = self._weigh(inputs, behaviour, outlook, scorer.scale)
        errors = (scorer.scale.scaled(block.reward) - outlook.logged) ** 2
        if not self.schedule.wants(behaviour.loss, errors):
            return scores
        scores = replace(scores, losses=self._validation_losses(inputs))
        if not last:
            for row, weighted_pairs in zip(
                self._paired(inputs), scores.weighted_pairs, strict=True
            ):
                for (head, seen), weighted in zip(row, weighted_pairs, strict=True):
                    head.learn(seen, weighted, self.schedule.memory(len(block)))
            scorer.learn(block, space)
        return scores

    def _cross_fit(self, block: Block, start: Scorer, last: bool) -> Scores:
        """Each half is scored by a scorer that learned from the other, and has heads of its own."""
        space = self.schema.space
        start.partial_fit(block, space)
        halves = [np.flatnonzero(block.draws < 0.5), np.flatnonzero(block.draws >= 0.5)]
        folds = [replace(part := block.take(rows), draws=part.draws * 2 % 1) for rows in halves]
        found = []
        for held, other in (pair for pair in (folds, folds[::-1]) if len(pair[0])):
            self.scorer, behaviour, outlook, scale = trained(deepcopy(start), other, held, space)
            self.heads = list(self._new_heads(held))
            inputs = inputs_of(held, space, behaviour, outlook, scale)
            losses = self._validation_losses(inputs)
            scores = self._weigh(inputs, behaviour, outlook, scale, fitting=True)
            found.append(replace(scores, losses=losses, experience=len(block) // 2))
        if not last and self.scorer is not None:
            self.scorer.learn(held, space)  # the second half's scorer goes on
            self.scorer.learn(block, space, fresh=False)
        scores = Scores.of_folds(found, np.argsort(np.concatenate(halves)))
        self.schedule.restart(len(block), scores.behaviour_loss)
        return scores

    def _weigh(
        self,
        inputs: list[list[WeightInputs]],
        behaviour: PropensityPredictions,
        outlook: RewardPredictions,
        scale: RewardScale,
        fitting: bool = False,
    ) -> Scores:
        bound = log(4 * self.schema.rows**0.5)  # odds are cut at this many times their average
        weighted_pairs = [
            [h.weigh(e, bound, fitting) for h, e in row] for row in self._paired(inputs)
        ]
        names = [[head.loss for head in heads] for heads in self.heads]
        predicted, experience = scale.in_units(outlook.logged), self.schedule.learned_rows
        return Scores(
            weighted_pairs,
            predicted,
            behaviour.loss,
            behaviour.logged_propensity,
            names,
            experience,
        )

    def _validation_losses(self, inputs: list[list[WeightInputs]]) -> Array:
        return np.array([[h.validation_loss(e) for h, e in row] for row in self._paired(inputs)])

    def _paired(
        self, inputs: list[list[WeightInputs]]
    ) -> list[list[tuple[WeightModel, WeightInputs]]]:
        return [list(zip(*rows, strict=True)) for rows in zip(self.heads, inputs, strict=True)]

    def _new_scorer(self, block: Block, pairs: bool = False) -> Scorer:
        space, boosted = self.schema.space, self.kind == "boosted"
        # Each number adds its own noise to a step, so wide contexts take shorter ones.
        pace = (20 / max(len(self.schema.inputs.valued), 20)) ** 0.75

        def design(*hidden: int) -> Hyperparameters:
            return Hyperparameters(hidden if self.kind == "network" else (), self.seed, pace)

        if (
            not (pairs or boosted)
            and block.action_features is None
            and self.schema.weights != "paper"
        ):
            if space.types == ["continuous"]:
                return MixtureScorer(block, space, design(96, 64))
            labels = len(np.unique(space.identity(block.logged)))
            if not space.continuous and labels <= MOST_AT_START:
                return SoftmaxScorer(design(64))
        return PairScorer(block, space, design(64, 32), boosted)

    def _new_heads(self, block: Block) -> Iterator[list[WeightModel]]:
        gaps = len(self.schema.space.continuous)
        for target, pairs in enumerate(block.target_pairs):
            weights = self.schema.weights_of(target)
            yield [WeightModel(prior, weights, self.loss, gaps) for prior in pairs.prior().tolist()]
