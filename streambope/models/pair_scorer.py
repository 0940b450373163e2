"""The scorer for any action space: it reads a context and an action together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streambope.arrays import Array
from streambope.events.choices import label_keys
from streambope.models.block import Behaviour, Block, Contrast, Outlook
from streambope.models.fitters import BoostedFitter, Fitter, NetworkFitter
from streambope.models.network import Design, Examples
from streambope.models.pairs import PairCode
from streambope.models.scorer import MOST_RARITY, Scorer
from streambope.models.space import Space

_PAIRS_AT_ONCE = 16_384


class RewardScorer(Scorer):
    """The half that predicts rewards."""

    def __init__(self, block: Block, space: Space, design: Design, boosted: bool = False):
        super().__init__()
        self.code = PairCode(block, space)
        self.rewards = _fitter(1, False, design, boosted)

    def meet(self, block: Block, space: Space) -> bool:
        return True

    def score(self, block: Block, space: Space) -> tuple[Behaviour, Outlook]:
        entries = [self._at(self.rewards, block, space, c)[0] for c in block.contrasts]
        return self.behaviour(block, space), Outlook(self.logged_rewards(block, space), entries)

    def logged_rewards(self, block: Block, space: Space) -> Array:
        return np.asarray(self.rewards.predict(self._logged_pairs(block, space))[0])

    def passes(self, rows: int) -> int:
        return 1 if isinstance(self.rewards, BoostedFitter) else super().passes(rows)

    def _learn_rewards(self, block: Block, space: Space, fresh: bool) -> None:
        self.scale.meet(block.reward, block.size)
        labels = self.scale.scaled(block.reward)[None]
        weights = (block.emphasis * block.teaches)[None]
        self.rewards.learn(self._logged_pairs(block, space), labels, weights, fresh)

    def _logged_pairs(self, block: Block, space: Space) -> Examples:
        return self.code.pairs(block, space, block.logged, block.traits, None)

    def _entry_pairs(
        self, block: Block, space: Space, contrast: Contrast, used: Array
    ) -> Iterator[tuple[Array, Array, Examples]]:
        rows, entries = np.nonzero(used.T)
        for start in range(0, len(rows), _PAIRS_AT_ONCE):
            entry, row = (index[start : start + _PAIRS_AT_ONCE] for index in (entries, rows))
            traits = None if contrast.traits is None else contrast.traits[:, entry, row]
            actions = contrast.actions[:, entry, row]
            yield entry, row, self.code.pairs(block, space, actions, traits, row)

    def _at(self, fitter: Fitter, block: Block, space: Space, contrast: Contrast) -> Array:
        outputs = np.zeros((fitter.outputs, *contrast.share.shape), np.float32)
        used = ~np.isnan(contrast.actions[0])
        for entry, row, pairs in self._entry_pairs(block, space, contrast, used):
            outputs[:, entry, row] = fitter.predict(pairs)
        return outputs


class PairScorer(RewardScorer):
    """Each target has a model of its own, which tells that target's pairs from the log's."""

    def __init__(self, block: Block, space: Space, design: Design, boosted: bool = False):
        super().__init__(block, space, design, boosted)
        self.priors = [contrast.prior()[:, None, None] for contrast in block.contrasts]
        design = replace(design, seed=design.seed + 1)
        self.odds = [_fitter(len(prior), True, design, boosted) for prior in self.priors]

    def learn(self, block: Block, space: Space, fresh: bool = True) -> None:
        self._learn_rewards(block, space, fresh)
        for contrast, prior, fitter in zip(block.contrasts, self.priors, self.odds, strict=True):
            weights = contrast.positive + contrast.negative * np.exp(prior)
            used = (weights > 0).any(0)
            for entry, row, pairs in self._entry_pairs(block, space, contrast, used):
                weight = weights[:, entry, row]
                labels = contrast.positive[entry, row] / np.maximum(weight, 1e-30)
                weight = weight * block.emphasis[row] * (used.sum() / len(block))
                fitter.learn(pairs, labels, weight, fresh)

    def behaviour(self, block: Block, space: Space) -> Behaviour:
        loss, rarities = np.zeros(len(block)), []
        available = block.events.get("available")
        for contrast, prior, fitter in zip(block.contrasts, self.priors, self.odds, strict=True):
            logit = self._at(fitter, block, space, contrast)
            losses = contrast.positive * np.logaddexp(0, -logit)
            losses = losses + contrast.negative * np.exp(prior) * np.logaddexp(0, logit)
            loss += losses.mean(0).sum(0) / len(self.odds)
            rarity = np.minimum(logit + prior, MOST_RARITY).astype(np.float32)
            if available is not None:
                offered = (label_keys(contrast.actions[0])[:, None] == label_keys(available)).any(1)
                rarity[:, ~offered & ~np.isnan(available[0])] = MOST_RARITY
            rarities.append(rarity)
        return Behaviour(loss, rarities)


def _fitter(outputs: int, logistic: bool, design: Design, boosted: bool) -> Fitter:
    if boosted:
        return BoostedFitter(outputs, logistic, design.seed)
    return NetworkFitter(outputs, logistic, design)
