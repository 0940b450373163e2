"""The scorer for a modest set of discrete actions: one network with two outputs for each."""

from math import exp

import numpy as np

from streambope.core.arrays import Array, positions
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, PropensityPredictions, RewardPredictions
from streambope.learners.base import MAX_NEG_LOG_PROPENSITY, Scorer
from streambope.learners.nn.network import Hyperparameters, Network
from streambope.validate.distributions import label_keys

MOST_AT_START = 128
_MOST_ACTIONS = 256
_SHARPNESS = 2.0


class SoftmaxScorer(Scorer):
    """The logger as a softmax that now and then explores evenly, as real ones do.

    The outputs are a logit for each action, a reward for each, the log-odds of exploring, and a
    reward common to all actions.
    """

    def __init__(self, design: Hyperparameters) -> None:
        super().__init__()
        self.network = Network(design, 2)
        self.actions = np.zeros(0)

    def partial_fit(self, block: Block, space: ActionSpace) -> bool:
        keys = space.identity(block.logged)
        if len(new := np.unique(keys[positions(keys, self.actions) < 0])):
            known = len(self.actions)
            if known + len(new) > _MOST_ACTIONS:
                return False
            self.network.add_outputs(2 * known, len(new))
            self.network.add_outputs(known, len(new))
            if known:
                # A newcomer starts as a rare action, not as an average one.
                last = self.network.layers[-1]
                for weights in (last.weights, last.average):
                    weights[known : known + len(new)] = weights[:known].mean(0)
                    weights[known : known + len(new), 0] -= 3
            self.actions = np.append(self.actions, new)
        return True

    def learn(self, block: Block, space: ActionSpace, fresh: bool = True) -> None:
        self.scale.partial_fit(block.reward, block.sample_weight)
        count, barred = len(self.actions), self._barred(block)
        logged = positions(space.identity(block.logged), self.actions)
        reward, relative_weight = self.scale.scaled(block.reward), block.relative_weight
        even, train_mask = self._even(barred, len(block)), block.train_mask

        def gradient(outputs: Array, rows: Array) -> Array:
            taken, each = logged[rows], np.arange(len(rows))
            error = outputs[count + taken, each] + outputs[-1] - reward[rows]
            logits = outputs[:count] if barred is None else outputs[:count] + barred[:, rows]
            chances = np.exp(_SHARPNESS * (logits - logits.max(0)))
            chances /= chances.sum(0)
            exploring = _exploring(outputs)
            meant = (1 - exploring) * chances[taken, each] + 1e-9
            meant /= meant + exploring * even[rows]
            chances[taken, each] -= 1
            outputs[:count] = chances * (meant * _SHARPNESS)
            outputs[count:] = 0
            outputs[-2] = exploring - (1 - meant)
            outputs[count + taken, each] = outputs[-1] = error.clip(-10, 10) * train_mask[rows]
            outputs *= relative_weight[rows]
            return outputs

        self.network.learn(block.context, gradient, fresh)

    def score(
        self, block: Block, space: ActionSpace
    ) -> tuple[PropensityPredictions, RewardPredictions]:
        outputs = self.network.predict(block.context)
        count, rows = len(self.actions), np.arange(len(block))
        logits, common = outputs[:count], outputs[-1]
        if (barred := self._barred(block)) is not None:
            logits += barred
        logits -= logits.max(0)
        logits *= _SHARPNESS
        chances = np.exp(np.maximum(logits, -2 * MAX_NEG_LOG_PROPENSITY, out=logits), out=logits)
        exploring = _exploring(outputs)
        meant, floor = (1 - exploring) / chances.sum(0), exploring * self._even(barred, len(block))

        def at(actions: Array) -> tuple[Array, Array]:
            place = positions(space.identity(actions), self.actions)
            cells = place * len(block) + rows
            neg_log_propensity = -np.log(
                meant * chances.take(cells) + floor + np.float32(exp(-MAX_NEG_LOG_PROPENSITY))
            )
            own = outputs[count:-2].take(cells)
            unknown = place < 0 if barred is None else (place < 0) | (barred.take(cells) < 0)
            if unknown.any():
                neg_log_propensity[unknown], own[unknown] = MAX_NEG_LOG_PROPENSITY, 0
            return neg_log_propensity, own + common

        loss, logged = at(block.logged)
        entries = [at(pairs.actions) for pairs in block.target_pairs]
        behaviour = PropensityPredictions(
            loss, [neg_log_propensity[None] for neg_log_propensity, _ in entries], np.exp(-loss)
        )
        return behaviour, RewardPredictions(logged, [reward for _, reward in entries])

    def _even(self, barred: Array | None, rows: int) -> Array:
        """Each available action's chance when the logger explores."""
        choices = np.full(rows, len(self.actions)) if barred is None else (barred == 0).sum(0)
        return np.asarray(1 / choices, np.float32)

    def _barred(self, block: Block) -> Array | None:
        """What to add to the logits, so that an action which a row does not list has no chance."""
        available = block.events.get("available")
        if available is None or len(block.logged) > 1:
            return None
        barred = np.zeros((len(self.actions) + 1, len(block)), np.float32)
        barred[:, ~np.isnan(available[0])] = -2 * MAX_NEG_LOG_PROPENSITY
        barred[positions(label_keys(available), self.actions), np.arange(len(block))] = 0
        return barred[:-1]


def _exploring(outputs: Array) -> Array:
    chance: Array = 1 / (1 + np.exp(np.minimum(1 - outputs[-2], 2 * MAX_NEG_LOG_PROPENSITY)))
    return chance
