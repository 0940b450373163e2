"""Scores each block, then learns from it. No row's reward reaches its own weight or prediction."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from math import log

import numpy as np

from streambope.arrays import Array
from streambope.models.block import Behaviour, Block, Outlook
from streambope.models.evidence import Evidence, evidence_of
from streambope.models.first_fit import trained
from streambope.models.head import Head
from streambope.models.mixture import MixtureScorer
from streambope.models.network import Design
from streambope.models.pair_scorer import PairScorer
from streambope.models.schedule import Schedule
from streambope.models.scorer import RewardScale, Scorer
from streambope.models.scores import Scores
from streambope.models.setting import Setting
from streambope.models.softmax import MOST_AT_START, SoftmaxScorer
from streambope.options import Options
from streambope.saved import Saved

_LEAST_TO_REFIT = 256


class Learner(Saved):
    def __init__(self, setting: Setting, options: Options) -> None:
        self.setting = setting
        self.kind, self.loss, self.seed = options.learner, options.loss, options.seed
        self.scorer: Scorer | None = None
        self.heads: list[list[Head]] = []  # by target and bandwidth
        least = 500_000 if setting.space.continuous else 200_000
        self.schedule = Schedule(int(np.clip(2000 * setting.complexity, least, 2_000_000)))

    def step(self, block: Block, last: bool) -> Scores:
        """After the `last` block the models are thrown away, so they need not learn from it."""
        space, scorer = self.setting.space, self.scorer
        has_news = self.schedule.meets_news(block.context)
        if scorer is None:
            return self._cross_fit(block, self._new_scorer(block), last)
        if not scorer.meet(block, space):
            return self._cross_fit(block, self._new_scorer(block, pairs=True), last)
        behaviour, outlook = scorer.score(block, space)
        is_upset = self.schedule.is_upset(behaviour.loss)
        if len(block) >= _LEAST_TO_REFIT and (is_upset or has_news):
            start = self._new_scorer(block) if self.kind == "boosted" else scorer
            return replace(self._cross_fit(block, start, last), logger_changed=is_upset)

        evidence = evidence_of(block, space, behaviour, outlook, scorer.scale)
        scores = self._weigh(evidence, behaviour, outlook, scorer.scale)
        errors = (scorer.scale.scaled(block.reward) - outlook.logged) ** 2
        if not self.schedule.wants(behaviour.loss, errors):
            return scores
        scores = replace(scores, losses=self._validation_losses(evidence))
        if not last:
            for row, weighings in zip(self._paired(evidence), scores.weighings, strict=True):
                for (head, seen), weighing in zip(row, weighings, strict=True):
                    head.learn(seen, weighing, self.schedule.memory(len(block)))
            scorer.learn(block, space)
        return scores

    def _cross_fit(self, block: Block, start: Scorer, last: bool) -> Scores:
        """Each half is scored by a scorer that learned from the other, and has heads of its own."""
        space = self.setting.space
        start.meet(block, space)
        halves = [np.flatnonzero(block.draws < 0.5), np.flatnonzero(block.draws >= 0.5)]
        folds = [replace(part := block.take(rows), draws=part.draws * 2 % 1) for rows in halves]
        found = []
        for held, other in (pair for pair in (folds, folds[::-1]) if len(pair[0])):
            self.scorer, behaviour, outlook, scale = trained(deepcopy(start), other, held, space)
            self.heads = list(self._new_heads(held))
            evidence = evidence_of(held, space, behaviour, outlook, scale)
            losses = self._validation_losses(evidence)
            scores = self._weigh(evidence, behaviour, outlook, scale, fitting=True)
            found.append(replace(scores, losses=losses, experience=len(block) // 2))
        if not last and self.scorer is not None:
            self.scorer.learn(held, space)  # the second half's scorer goes on
            self.scorer.learn(block, space, fresh=False)
        scores = Scores.of_folds(found, np.argsort(np.concatenate(halves)))
        self.schedule.restart(len(block), scores.behaviour_loss)
        return scores

    def _weigh(
        self,
        evidence: list[list[Evidence]],
        behaviour: Behaviour,
        outlook: Outlook,
        scale: RewardScale,
        fitting: bool = False,
    ) -> Scores:
        bound = log(4 * self.setting.rows**0.5)  # odds are cut at this many times their average
        weighings = [[h.weigh(e, bound, fitting) for h, e in row] for row in self._paired(evidence)]
        names = [[head.loss for head in heads] for heads in self.heads]
        predicted, experience = scale.in_units(outlook.logged), self.schedule.learned_rows
        return Scores(
            weighings, predicted, behaviour.loss, behaviour.logged_chance, names, experience
        )

    def _validation_losses(self, evidence: list[list[Evidence]]) -> Array:
        return np.array([[h.validation_loss(e) for h, e in row] for row in self._paired(evidence)])

    def _paired(self, evidence: list[list[Evidence]]) -> list[list[tuple[Head, Evidence]]]:
        return [list(zip(*rows, strict=True)) for rows in zip(self.heads, evidence, strict=True)]

    def _new_scorer(self, block: Block, pairs: bool = False) -> Scorer:
        space, boosted = self.setting.space, self.kind == "boosted"
        # Each number adds its own noise to a step, so wide contexts take shorter ones.
        pace = (20 / max(len(self.setting.inputs.valued), 20)) ** 0.75

        def design(*hidden: int) -> Design:
            return Design(hidden if self.kind == "network" else (), self.seed, pace)

        if not (pairs or boosted) and block.traits is None and self.setting.weights != "paper":
            if space.types == ["continuous"]:
                return MixtureScorer(block, space, design(96, 64))
            labels = len(np.unique(space.identity(block.logged)))
            if not space.continuous and labels <= MOST_AT_START:
                return SoftmaxScorer(design(64))
        return PairScorer(block, space, design(64, 32), boosted)

    def _new_heads(self, block: Block) -> Iterator[list[Head]]:
        gaps = len(self.setting.space.continuous)
        for target, contrast in enumerate(block.contrasts):
            weights = self.setting.weights_of(target)
            yield [Head(prior, weights, self.loss, gaps) for prior in contrast.prior().tolist()]
