"""Fits a scorer on half of a block, in several passes, and scores the other half."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions, RewardPredictions
from streambope.learners.base import RewardScale, Scorer

_LEAST_TO_WITHHOLD = 400
_WITHHELD = 1 / 8
_PATIENCE = 3


def trained(
    scorer: Scorer, rows: Block, held: Block, space: ActionSpace
) -> tuple[Scorer, PropensityPredictions, RewardPredictions, RewardScale]:
    """The best pass for the logger is told by the held-out half's actions.

    That half's rewards may not tell anything, so a few of our own choose the best pass for rewards.
    """
    passes = scorer.passes(len(rows)) if len(rows) else 0
    check = None
    if (
        passes > 1
        and len(rows) >= _LEAST_TO_WITHHOLD
        and (withheld := rows.fold_key < _WITHHELD).any()
    ):
        check = replace(rows.take(np.flatnonzero(withheld)), target_pairs=[])
        rows = replace(rows, withheld=withheld)
    knows_logger, behaviour = deepcopy(scorer), scorer.behaviour(held, space)
    knows_rewards, least_error, last_gain = scorer, np.inf, 0
    for number in range(passes):
        scorer.learn(rows, space, fresh=number == 0)
        latest = scorer.behaviour(held, space)
        error = 0.0 if check is None else scorer.reward_error(check, space)
        if latest.loss @ held.sample_weight < behaviour.loss @ held.sample_weight:
            knows_logger, behaviour, last_gain = deepcopy(scorer), latest, number
        if error <= least_error:
            knows_rewards = scorer if check is None else deepcopy(scorer)
            least_error, last_gain = error, number
        if number - last_gain >= _PATIENCE:
            break
    knows_logger.scale = scorer.scale
    return knows_logger, behaviour, knows_rewards.score(held, space)[1], scorer.scale
