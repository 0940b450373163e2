"""The scorer for one continuous action: the logger as a mixture of normals.

Unlike a model of matches, it learns from every row, however far from the target's action.
"""

from math import log, pi

import numpy as np

from streambope.core.arrays import Array
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions
from streambope.learners.base import MAX_NEG_LOG_PROPENSITY
from streambope.learners.nn.network import Hyperparameters, Network
from streambope.learners.pair_models import RewardScorer

_NORMALS = 3
_START = np.array([[-0.8], [-0.2], [0.4]], np.float32)  # log deviations; apart, or they stay alike
_LEAST_VARIANCE = 1e-4
_PACE = 0.2  # a likelihood with learned variances needs shorter steps
_OFFSET = 0.3
_HALF_LOG_TAU = 0.5 * log(2 * pi)


class MixtureScorer(RewardScorer):
    """The outputs are each normal's logit, offset and log deviation, then their common centre."""

    def __init__(self, block: Block, space: ActionSpace, design: Hyperparameters) -> None:
        super().__init__(block, space, design)
        self.network = Network(
            Hyperparameters(design.hidden, design.seed + 1, _PACE * design.pace), 3 * _NORMALS + 1
        )

    def learn(self, block: Block, space: ActionSpace, fresh: bool = True) -> None:
        self._learn_rewards(block, space, fresh)
        logged, relative_weight = _standard(block.logged, space), block.relative_weight

        def gradient(outputs: Array, rows: Array) -> Array:
            log_shares, means, variances = _normals(outputs)
            gaps = logged[rows] - means
            terms = log_shares - 0.5 * (gaps * gaps / variances + np.log(variances))
            claims = np.exp(terms - _log_sum(terms))
            pulls = (-claims * gaps / variances).clip(-8, 8)
            spreads = (claims * (1 - gaps * gaps / variances)).clip(-8, 8)
            parts = [np.exp(log_shares) - claims, _OFFSET * pulls, spreads, pulls.sum(0)[None]]
            weighted: Array = np.vstack(parts) * relative_weight[rows]
            return weighted

        self.network.learn(block.context, gradient, fresh)

    def behaviour(self, block: Block, space: ActionSpace) -> PropensityPredictions:
        log_shares, means, variances = _normals(self.network.predict(block.context))

        def neg_log_propensity(actions: Array, blur: float) -> Array:
            """A normal kernel adds its variance to each normal's."""
            gaps, blurred = actions - means[:, None], (variances + blur**2)[:, None]
            terms = log_shares[:, None] - 0.5 * (gaps * gaps / blurred + np.log(blurred))
            return np.minimum(_HALF_LOG_TAU - _log_sum(terms), MAX_NEG_LOG_PROPENSITY)

        blurs = space.blur(block.bandwidths)[:, 0].tolist()
        targets = [_standard(pairs.actions, space) for pairs in block.target_pairs]
        rarities = [
            np.stack([neg_log_propensity(actions, blur) for blur in blurs]) for actions in targets
        ]
        loss = neg_log_propensity(_standard(block.logged, space)[None], 0.0)[0]
        return PropensityPredictions(loss, rarities, np.exp(-loss) / space.spread[0])


def _standard(actions: Array, space: ActionSpace) -> Array:
    standard: Array = np.nan_to_num(space.standard(actions)[0]).clip(-1e3, 1e3).astype(np.float32)
    return standard


def _normals(outputs: Array) -> tuple[Array, Array, Array]:
    logits, offsets, log_deviations = outputs[:-1].reshape(3, _NORMALS, -1)
    variances = np.exp(2 * np.minimum(log_deviations + _START, 5)) + _LEAST_VARIANCE
    return logits - _log_sum(logits), outputs[-1] + _OFFSET * offsets, variances


def _log_sum(terms: Array) -> Array:
    most = terms.max(0)
    total: Array = most + np.log(np.exp(terms - most).sum(0))
    return total
