"""The scorer for any action space: it reads a context and an action together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions, RewardPredictions, TargetPairs
from streambope.features.examples import Examples
from streambope.learners.base import MAX_NEG_LOG_PROPENSITY, Scorer
from streambope.learners.nn.network import Hyperparameters
from streambope.learners.pair_encoder import PairEncoder
from streambope.learners.regressors import BoostedRegressor, NetworkRegressor, Regressor
from streambope.validate.distributions import label_keys

_PAIRS_AT_ONCE = 16_384


class RewardScorer(Scorer):
    """The half that predicts rewards."""

    def __init__(
        self, block: Block, space: ActionSpace, design: Hyperparameters, boosted: bool = False
    ):
        super().__init__()
        self.code = PairEncoder(block, space)
        self.rewards = _fitter(1, False, design, boosted)

    def partial_fit(self, block: Block, space: ActionSpace) -> bool:
        return True

    def score(
        self, block: Block, space: ActionSpace
    ) -> tuple[PropensityPredictions, RewardPredictions]:
        entries = [self._at(self.rewards, block, space, c)[0] for c in block.target_pairs]
        return self.behaviour(block, space), RewardPredictions(
            self.logged_rewards(block, space), entries
        )

    def logged_rewards(self, block: Block, space: ActionSpace) -> Array:
        return np.asarray(self.rewards.predict(self._logged_pairs(block, space))[0])

    def passes(self, rows: int) -> int:
        return 1 if isinstance(self.rewards, BoostedRegressor) else super().passes(rows)

    def _learn_rewards(self, block: Block, space: ActionSpace, fresh: bool) -> None:
        self.scale.partial_fit(block.reward, block.sample_weight)
        labels = self.scale.scaled(block.reward)[None]
        weights = (block.relative_weight * block.train_mask)[None]
        self.rewards.learn(self._logged_pairs(block, space), labels, weights, fresh)

    def _logged_pairs(self, block: Block, space: ActionSpace) -> Examples:
        return self.code.pairs(block, space, block.logged, block.action_features, None)

    def _entry_pairs(
        self, block: Block, space: ActionSpace, pairs: TargetPairs, used: Array
    ) -> Iterator[tuple[Array, Array, Examples]]:
        rows, entries = np.nonzero(used.T)
        for start in range(0, len(rows), _PAIRS_AT_ONCE):
            entry, row = (index[start : start + _PAIRS_AT_ONCE] for index in (entries, rows))
            action_features = (
                None if pairs.action_features is None else pairs.action_features[:, entry, row]
            )
            actions = pairs.actions[:, entry, row]
            yield entry, row, self.code.pairs(block, space, actions, action_features, row)

    def _at(self, fitter: Regressor, block: Block, space: ActionSpace, pairs: TargetPairs) -> Array:
        outputs = np.zeros((fitter.outputs, *pairs.dm_weight.shape), np.float32)
        used = ~np.isnan(pairs.actions[0])
        for entry, row, examples in self._entry_pairs(block, space, pairs, used):
            outputs[:, entry, row] = fitter.predict(examples)
        return outputs


class PairScorer(RewardScorer):
    """Each target has a model of its own, which tells that target's pairs from the log's."""

    def __init__(
        self, block: Block, space: ActionSpace, design: Hyperparameters, boosted: bool = False
    ):
        super().__init__(block, space, design, boosted)
        self.priors = [pairs.prior()[:, None, None] for pairs in block.target_pairs]
        design = replace(design, seed=design.seed + 1)
        self.odds = [_fitter(len(prior), True, design, boosted) for prior in self.priors]

    def learn(self, block: Block, space: ActionSpace, fresh: bool = True) -> None:
        self._learn_rewards(block, space, fresh)
        for pairs, prior, fitter in zip(block.target_pairs, self.priors, self.odds, strict=True):
            weights = pairs.positive + pairs.negative * np.exp(prior)
            used = (weights > 0).any(0)
            for entry, row, examples in self._entry_pairs(block, space, pairs, used):
                weight = weights[:, entry, row]
                labels = pairs.positive[entry, row] / np.maximum(weight, 1e-30)
                weight = weight * block.relative_weight[row] * (used.sum() / len(block))
                fitter.learn(examples, labels, weight, fresh)

    def behaviour(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        loss, rarities = np.zeros(len(block)), []
        available = block.events.get("available")
        for pairs, prior, fitter in zip(block.target_pairs, self.priors, self.odds, strict=True):
            logit = self._at(fitter, block, space, pairs)
            losses = pairs.positive * np.logaddexp(0, -logit)
            losses = losses + pairs.negative * np.exp(prior) * np.logaddexp(0, logit)
            loss += losses.mean(0).sum(0) / len(self.odds)
            neg_log_propensity = np.minimum(logit + prior, MAX_NEG_LOG_PROPENSITY).astype(
                np.float32
            )
            if available is not None:
                offered = (label_keys(pairs.actions[0])[:, None] == label_keys(available)).any(1)
                neg_log_propensity[:, ~offered & ~np.isnan(available[0])] = MAX_NEG_LOG_PROPENSITY
            rarities.append(neg_log_propensity)
        return PropensityPredictions(loss, rarities)


def _fitter(outputs: int, logistic: bool, design: Hyperparameters, boosted: bool) -> Regressor:
    if boosted:
        return BoostedRegressor(outputs, logistic, design.seed)
    return NetworkRegressor(outputs, logistic, design)
