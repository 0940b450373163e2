"""Scores each block, then learns from it. No row's reward reaches its own weight or prediction."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.features.block import Block, PropensityPredictions, RewardPredictions
from streambope.features.events import Events
from streambope.features.examples import Examples
from streambope.features.schema import Schema
from streambope.features.vocabulary import Vocabulary
from streambope.learners.base import RewardScale, Scorer
from streambope.learners.mixture import MixtureScorer
from streambope.learners.nn.network import Hyperparameters
from streambope.learners.pair_models import PairScorer
from streambope.learners.scaling import Scaler
from streambope.learners.softmax import MOST_AT_START, SoftmaxScorer
from streambope.training.cross_fitting import trained
from streambope.training.schedule import Schedule
from streambope.weights import WEIGHTINGS
from streambope.weights.density_ratio import WeightModel
from streambope.weights.inputs import WeightInputs, inputs_of
from streambope.weights.scores import Scores
from streambope.weights.selection import weighting_of

_LEAST_TO_REFIT = 256


WARM_UP = 16_384
MODELS_VERSION = 1


def block_size(trainer: "Trainer | None", vocabulary: Vocabulary) -> int:
    if trainer is None:
        return WARM_UP
    wanted = min(trainer.blocked // 16, 2**22 // (vocabulary.settled or 1))
    return min(max(1 << wanted.bit_length() - 1, 4096), 16_384)


class Trainer(Model):
    def __init__(
        self, events: Events, schema: Schema, vocabulary: Vocabulary, options: Options
    ) -> None:
        space, logged, has_steps = schema.space, events["action"], options.learner == "network"
        self.kind, self.loss, self.seed = options.learner, options.loss, options.seed
        self.scorer: Scorer | None = None
        self.heads: list[list[WeightModel]] = []  # by target and bandwidth
        self.is_detailed, self.blocked = has_steps and bool(space.continuous), 0
        self.inputs = Scaler(
            events["context"], space.classes(logged) if has_steps else None, self.is_detailed
        )
        sightings = np.unique(events.tokens.hashes, return_counts=True)[1]
        proposed = [events[f"{i}.actions"][: len(logged)] for i in range(len(schema.kinds))]
        pooled = [
            padded(a, (len(logged), *a.shape[1:]), np.nan).reshape(len(logged), -1)
            for a in proposed
        ]
        labels = len(
            np.unique(space.identity(np.hstack(pooled) if schema.uniform is None else logged))
        )
        tokens = float(np.minimum((sightings[sightings > 1] / 12) ** 2, 0.5).sum())
        self.complexity = self.inputs.first_count + tokens + (labels - 1) / 5
        self.has_context = bool(
            self.inputs.first_count or tokens or "action_features" in events.columns
        )
        least = 500_000 if space.continuous else 200_000
        self._lessons: list[Callable[[], None]] = []
        self.schedule = Schedule(int(np.clip(2000 * self.complexity, least, 2_000_000)))

    def score(self, block: Block, schema: Schema, vocabulary: Vocabulary) -> Scores:
        self._schema, self._lessons, scaler = schema, [], self.inputs
        if self.blocked:
            scaler.partial_fit(block.events["context"])
        self.blocked += len(block)
        dense, tokens = scaler.encode(block.events["context"]), block.events.tokens
        context = Examples(
            dense, (tokens, scaler.identities(dense)) if self.is_detailed else (tokens,)
        )
        scores = self._score(
            replace(block, context=context, events=block.events.without("context"))
        )
        if self.has_context or schema.action_table is not None:
            needed = 40 * max(self.complexity, 25)
            scores = replace(
                scores, inexperience=len(block) * min(needed / max(scores.experience, 1), 2)
            )
        if scores.losses is None:
            return scores
        names = [vocabulary.label(slot) for slot in scaler.valued]
        names += [
            vocabulary.label(s) + (" present" if vocabulary.names[s][1] is None else "")
            for s in scaler.flagged
        ]
        return replace(
            scores, features=(names, dense[np.append(scaler.value_rows, scaler.flag_rows)])
        )

    def learn(self, schema: Schema) -> None:
        while self._lessons:
            self._lessons.pop(0)()

    def _score(self, block: Block) -> Scores:
        space, scorer = self._schema.space, self.scorer
        has_news = self.schedule.meets_news(block.context)
        if scorer is None:
            return self._cross_fit(block, self._new_scorer(block))
        if not scorer.partial_fit(block, space):
            return self._cross_fit(block, self._new_scorer(block, pairs=True))
        behaviour, outlook = scorer.score(block, space)
        is_upset = self.schedule.is_upset(behaviour.loss)
        if len(block) >= _LEAST_TO_REFIT and (is_upset or has_news):
            start = self._new_scorer(block) if self.kind == "boosted" else scorer
            return replace(self._cross_fit(block, start), logger_changed=is_upset)

        inputs = inputs_of(block, space, behaviour, outlook, scorer.scale)
        scores = self._weigh(inputs, behaviour, outlook, scorer.scale)
        errors = (scorer.scale.scaled(block.reward) - outlook.logged) ** 2
        if not self.schedule.wants(behaviour.loss, errors):
            return scores
        for row, weighted_pairs in zip(self._paired(inputs), scores.weighted_pairs, strict=True):
            for (head, seen), weighted in zip(row, weighted_pairs, strict=True):
                self._lessons.append(
                    partial(head.learn, seen, weighted, self.schedule.memory(len(block)))
                )
        self._lessons.append(partial(scorer.learn, block, space))
        return replace(scores, losses=self._validation_losses(inputs))

    def _cross_fit(self, block: Block, start: Scorer) -> Scores:
        """Each half is scored by a scorer that learned from the other, and has heads of its own."""
        space = self._schema.space
        start.partial_fit(block, space)
        halves = [np.flatnonzero(block.fold_key < 0.5), np.flatnonzero(block.fold_key >= 0.5)]
        folds = [
            replace(part := block.take(rows), fold_key=part.fold_key * 2 % 1) for rows in halves
        ]
        found = []
        for held, other in (pair for pair in (folds, folds[::-1]) if len(pair[0])):
            self.scorer, behaviour, outlook, scale = trained(deepcopy(start), other, held, space)
            self.heads = list(self._new_heads(held))
            inputs = inputs_of(held, space, behaviour, outlook, scale)
            losses = self._validation_losses(inputs)
            scores = self._weigh(inputs, behaviour, outlook, scale, fitting=True)
            found.append(replace(scores, losses=losses, experience=len(block) // 2))
        if self.scorer is not None:
            self._lessons.append(partial(self.scorer.learn, held, space))
            self._lessons.append(partial(self.scorer.learn, block, space, fresh=False))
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
        bound = log(4 * self._schema.rows**0.5)  # odds are cut at this many times their average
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
        space, boosted = self._schema.space, self.kind == "boosted"
        # Each number adds its own noise to a step, so wide contexts take shorter ones.
        pace = (20 / max(len(self.inputs.valued), 20)) ** 0.75

        def design(*hidden: int) -> Hyperparameters:
            return Hyperparameters(hidden if self.kind == "network" else (), self.seed, pace)

        if (
            not (pairs or boosted)
            and block.action_features is None
            and not WEIGHTINGS[self._schema.weights].on_logged_pair
        ):
            if space.types == ["continuous"]:
                return MixtureScorer(block, space, design(96, 64))
            labels = len(np.unique(space.identity(block.logged)))
            if not space.continuous and labels <= MOST_AT_START:
                return SoftmaxScorer(design(64))
        return PairScorer(block, space, design(64, 32), boosted)

    def _new_heads(self, block: Block) -> Iterator[list[WeightModel]]:
        gaps = len(self._schema.space.continuous)
        for target, pairs in enumerate(block.target_pairs):
            weights = weighting_of(self._schema, target)
            yield [WeightModel(prior, weights, self.loss, gaps) for prior in pairs.prior().tolist()]
