"""Scores each block, then learns from it. No row's reward reaches its own weight or prediction."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from math import log

import numpy as np

from streambope.arrays import Array
from streambope.models.block import Behaviour, Block, Outlook
from streambope.models.first_fit import trained
from streambope.models.head import Evidence, Head, Weighing
from streambope.models.mixture import MixtureScorer
from streambope.models.pair_scorer import PairScorer
from streambope.models.schedule import Schedule
from streambope.models.scorer import RewardScale, Scorer
from streambope.models.setting import Setting
from streambope.models.softmax import MOST_AT_START, SoftmaxScorer
from streambope.options import Options
from streambope.saved import Saved

_LEAST_TO_REFIT = 256
_MIXTURE_LAYERS = (96, 64)


@dataclass(frozen=True)
class Scores:
    weighings: list[list[Weighing]]  # by target and bandwidth
    predicted: Array  # the logged action's reward
    logged_chance: Array | None
    losses: Array | None  # (targets, bandwidths, 2); only for blocks that are learned from
    loss_names: list[list[str | None]]
    experience: int  # the rows that the scorer had learned from
    logger_changed: bool = False


class Learner(Saved):
    def __init__(self, setting: Setting, options: Options) -> None:
        self.setting = setting
        self.kind, self.loss, self.seed = options.learner, options.loss, options.seed
        self.scorer: Scorer | None = None
        self.heads: list[list[Head]] = []
        self.schedule = Schedule(1_000_000 if setting.space.continuous else 200_000)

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

        evidence = list(self._evidence(block, behaviour, outlook, scorer.scale))
        heads = [head for row in self.heads for head in row]
        weighings = [
            head.weigh(seen, _bound(block)) for head, seen in zip(heads, evidence, strict=True)
        ]
        predicted = scorer.scale.in_units(outlook.logged)
        errors = (scorer.scale.scaled(block.reward) - outlook.logged) ** 2
        losses, experience = None, self.schedule.learned_rows
        if self.schedule.wants(behaviour.loss, errors):
            losses = np.array([h.validation_loss(e) for h, e in zip(heads, evidence, strict=True)])
        if losses is not None and not last:
            for head, seen, weighing in zip(heads, evidence, weighings, strict=True):
                head.learn(seen, weighing, self.schedule.memory(len(block)))
            scorer.learn(block, space)
        return self._scores(weighings, predicted, behaviour.logged_chance, losses, experience)

    def _cross_fit(self, block: Block, start: Scorer, last: bool) -> Scores:
        """Each half is scored by a scorer that learned from the other, and has heads of its own."""
        space = self.setting.space
        start.meet(block, space)
        halves = [np.flatnonzero(block.draws < 0.5), np.flatnonzero(block.draws >= 0.5)]
        folds = [replace(part := block.take(rows), draws=part.draws * 2 % 1) for rows in halves]
        found = []
        for held, other in (folds, folds[::-1]):
            if not len(held):
                continue
            self.scorer, behaviour, outlook, scale = trained(deepcopy(start), other, held, space)
            self.heads = self._new_heads(held)
            heads = [head for row in self.heads for head in row]
            pairs = list(zip(heads, self._evidence(held, behaviour, outlook, scale), strict=True))
            losses = np.array([head.validation_loss(seen) for head, seen in pairs])
            weighings = [head.weigh(seen, _bound(block), fitting=True) for head, seen in pairs]
            found.append((weighings, scale.in_units(outlook.logged), behaviour, losses, held))
        if not last and self.scorer is not None:
            self.scorer.learn(found[-1][-1], space)
            self.scorer.learn(block, space, fresh=False)

        order = np.argsort(np.concatenate(halves))

        def whole(parts: Iterator[Array]) -> Array:
            return np.concatenate(list(parts), axis=-1).take(order, -1)

        weighings = [
            Weighing(*(whole(vars(w)[name] for w in by_fold) for name in vars(by_fold[0])))
            for by_fold in zip(*(fold[0] for fold in found), strict=True)
        ]
        chances = [fold[2].logged_chance for fold in found if fold[2].logged_chance is not None]
        self.schedule.restart(len(block), whole(fold[2].loss for fold in found))
        predicted, losses = whole(fold[1] for fold in found), np.sum([f[3] for f in found], axis=0)
        chance = whole(iter(chances)) if chances else None
        return self._scores(weighings, predicted, chance, losses, len(block) // 2)

    def _scores(
        self,
        weighings: list[Weighing],
        predicted: Array,
        chance: Array | None,
        losses: Array | None,
        experience: int,
    ) -> Scores:
        widths = len(self.heads[0])
        by_target = [
            weighings[start : start + widths] for start in range(0, len(weighings), widths)
        ]
        names = [[head.loss for head in row] for row in self.heads]
        losses = None if losses is None else losses.reshape(len(self.heads), widths, 2)
        return Scores(by_target, predicted, chance, losses, names, experience)

    def _new_scorer(self, block: Block, pairs: bool = False) -> Scorer:
        space, deep = self.setting.space, self.kind == "network"
        if self.kind == "boosted":
            return PairScorer(block, space, None, self.seed)
        if not pairs and block.traits is None and self.setting.weights != "paper":
            if space.types == ["continuous"]:
                return MixtureScorer(block, space, _MIXTURE_LAYERS if deep else (), self.seed)
            if (
                not space.continuous
                and len(np.unique(space.identity(block.logged))) <= MOST_AT_START
            ):
                return SoftmaxScorer((64,) if deep else (), self.seed)
        return PairScorer(block, space, (64, 32) if deep else (), self.seed)

    def _new_heads(self, block: Block) -> list[list[Head]]:
        gaps = len(self.setting.space.continuous)
        return [
            [
                Head(prior, self.setting.weights_of(i), self.loss, gaps)
                for prior in c.prior().tolist()
            ]
            for i, c in enumerate(block.contrasts)
        ]

    def _evidence(
        self, block: Block, behaviour: Behaviour, outlook: Outlook, scale: RewardScale
    ) -> Iterator[Evidence]:
        space, emphasis = self.setting.space, block.emphasis
        logged = space.standard(block.logged)[:, None]
        for c, rarities, entries in zip(
            block.contrasts, behaviour.rarity, outlook.entries, strict=True
        ):
            gaps = np.nan_to_num(logged - space.standard(c.actions))
            for rarity, negative, reach in zip(rarities, c.negative, c.reach, strict=True):
                yield Evidence(
                    rarity, entries, c.chance, c.positive, negative, reach,
                    outlook.logged, gaps, block.reward, emphasis, block.draws, scale,
                )  # fmt: skip


def _bound(block: Block) -> float:
    """Odds are cut at 4 sqrt(n) times their average; this is that factor's logarithm."""
    return log(4) + log(block.seen) / 2
