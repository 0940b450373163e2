"""The nuisance models of a run: the propensity model, the reward model and the weight models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, Draw
from streambope.features.schema import Schema
from streambope.learners import LEARNERS
from streambope.learners.base import Budget, Regressor
from streambope.learners.propensity import (
    MOST_ACTIONS_AT_START,
    MixturePropensity,
    PairPropensity,
    PropensityModel,
    PropensityPredictions,
    SoftmaxPropensity,
)
from streambope.learners.remote import LEARNING_PROCESS, RemoteRegressor
from streambope.learners.reward import ActionRewards, PairRewards, RewardModel, RewardPredictions
from streambope.weights import WEIGHTINGS
from streambope.weights.calibrator import FOLDS
from streambope.weights.density_ratio import WeightInputs, WeightModel
from streambope.weights.scores import Scores
from streambope.weights.selection import weighting_of

Fit = Callable[[], None]

TWIN_SHARE = 1 / 4
_TWIN_CAPACITY = 1 / 2
_TWIN_SAMPLE = 1 / 8, 1 / 4  # of the rows without a weight: the least and the most
_FEWEST_TWIN_ROWS = 1024


class NuisanceModels(Model):
    """They score rows and learn from them, in separate steps.

    Where the weights are learned they have a twin: smaller models that learn from one row in four.
    How far the twin's estimate lies from theirs measures the bias that is left.
    """

    def __init__(self, block: Block, schema: Schema, options: Options, budget: Budget) -> None:
        """The block's actions choose the models' form; nothing is learned from it."""
        space, learner = schema.space, LEARNERS[options.learner]
        weighting = WEIGHTINGS[schema.weights]
        needs_pairs = block.action_features is not None or weighting.on_logged_pair
        labels = len(np.unique(space.identity(block.logged)))
        self.propensity: PropensityModel
        self.reward: RewardModel
        if not (needs_pairs or space.continuous) and labels <= MOST_ACTIONS_AT_START:
            self.propensity = SoftmaxPropensity(learner, budget, weighting.learned)
            self.reward = ActionRewards(learner, budget)
        else:
            self.reward = PairRewards(learner, budget, block, space)
            if not needs_pairs and space.types == ["continuous"]:
                self.propensity = MixturePropensity(learner, budget, weighting.learned)
            else:
                self.propensity = PairPropensity(learner, budget, block, space)
        self.weight_models = [  # by target and bandwidth
            [
                WeightModel(
                    prior, weighting_of(schema, target), options.loss, len(space.continuous)
                )
                for prior in pairs.prior().tolist()
            ]
            for target, pairs in enumerate(block.target_pairs)
        ]
        self.twin, self.shows_bias = None, False
        if weighting.learned and budget.capacity == 1:
            smaller = replace(
                budget, seed=budget.seed + 1, memory=TWIN_SHARE, capacity=_TWIN_CAPACITY
            )
            self.twin = NuisanceModels(block, schema, options, smaller)

    @property
    def regressors(self) -> list[Regressor]:
        return [*self.propensity.regressors, self.reward.regressor]

    def takes(self, block: Block, schema: Schema) -> bool:
        """Notes the block's actions, never its rewards. False if they outgrow these models."""
        fits = self.propensity.takes(block, schema.space)
        return fits and (self.twin is None or self.twin.takes(block, schema))

    def partial_fit(self, block: Block, schema: Schema) -> None:
        if not len(block):
            return
        self._move_regressors(block)
        self._fit_both(*self._fits(block, schema.space), in_order=self.propensity.has_location)
        if self.twin is not None and len(some := block.take(_twin_rows(block))):
            self._share_form(self.twin)
            for fit in self.twin._fits(some, schema.space):
                fit()

    def refit(self) -> None:
        self._fit_both(self.propensity.refit, self.reward.regressor.refit, in_order=False)
        if self.twin is not None:
            self._share_form(self.twin)
            for regressor in self.twin.regressors:
                regressor.refit()

    def has_linear_logger(self) -> bool:
        return all(regressor.is_linear() for regressor in self.propensity.regressors)

    def set_effort(self, frozen: bool, shows_bias: bool, drifted: bool) -> None:
        """`shows_bias` is what the twin's gap says."""
        self.shows_bias = shows_bias
        for regressor in self.regressors:
            regressor.set_effort(frozen, drifted)
        if self.twin is not None:
            self.twin.set_effort(frozen, shows_bias, drifted)

    def _fits(self, block: Block, space: ActionSpace) -> tuple[Fit, Fit]:
        return (
            lambda: self.propensity.partial_fit(block, space),
            lambda: self.reward.partial_fit(block, space, self.propensity.fitted_location(block)),
        )

    def _fit_both(self, propensity: Fit, reward: Fit, in_order: bool) -> None:
        """The reward model goes first if it can, since it may be at work in another process."""
        in_order = in_order or self._spares_reward_model()
        if in_order:
            propensity()
        self.reward.regressor.set_sparing(self._spares_reward_model())
        reward()
        if not in_order:
            propensity()

    def _spares_reward_model(self) -> bool:
        """A linear logger is learned so well that the reward model has little bias to remove."""
        return self.has_linear_logger() and not self.shows_bias

    def _move_regressors(self, block: Block) -> None:
        """About half of the work goes to the run's second process, once that is ready."""
        process, twin = LEARNING_PROCESS.get(), self.twin
        if process is None or isinstance(self.reward.regressor, RemoteRegressor):
            return
        if isinstance(self.propensity, PairPropensity) or "slot" in block.events.columns:
            return  # their memory is hard to foresee
        outputs = self.propensity.regressors[0].likelihood.outputs
        if not (process.has_room(block.examples, outputs) and process.is_ready()):
            return
        self.reward.regressor = RemoteRegressor.of(self.reward.regressor, process)
        if twin is not None:
            twin.reward.regressor = RemoteRegressor.of(twin.reward.regressor, process)
            if isinstance(twin.propensity, SoftmaxPropensity):  # the others would wait for it
                regressors = twin.propensity.regressors
                regressors[0] = RemoteRegressor.of(regressors[0], process)

    def _share_form(self, twin: "NuisanceModels") -> None:
        """One table that the twin had missed would make its gap jump, and tell nothing of ours."""
        for ours, theirs in zip(self.regressors, twin.regressors, strict=True):
            theirs.imitate(ours)
        twin.reward.regressor.set_sparing(self._spares_reward_model())

    def score(self, block: Block, schema: Schema, memory: float | None) -> Scores:
        """Given a `memory`, the weight models learn from the block, as `WeightModel.weigh` says."""
        logger, rewards = self._predict_later(block, schema.space)
        if self.twin is None:
            return self._weigh(block, schema, logger(), rewards(), memory)
        rows, chances = _twin_sample(block) if memory is None else (None, np.zeros(0))
        some = block
        if rows is not None:
            some = block.take(rows)
            some = replace(some, sample_weight=some.sample_weight / chances)
        twin_logger, twin_rewards = self.twin._predict_later(some, schema.space)
        scores = self._weigh(block, schema, logger(), rewards(), memory)
        twin = self.twin._weigh(some, schema, twin_logger(), twin_rewards(), memory)
        return replace(
            scores, twin=twin if rows is None else scores.shifted_to(twin, rows, chances)
        )

    def _predict_later(
        self, block: Block, space: ActionSpace
    ) -> tuple[Callable[[], PropensityPredictions], Callable[[], RewardPredictions]]:
        if self.propensity.has_location:
            logger = self.propensity.predict(block, space)
            return lambda: logger, self.reward.predict_later(block, space, logger.location)
        later = self.propensity.predict_later(block, space)
        return later, self.reward.predict_later(block, space, None)

    def _weigh(
        self,
        block: Block,
        schema: Schema,
        logger: PropensityPredictions,
        rewards: RewardPredictions,
        memory: float | None,
    ) -> Scores:
        space, weighted = schema.space, []
        logged, relative_weight = space.standard(block.logged)[:, None], block.relative_weight
        folds = np.zeros(0) if memory is None else block.draws(Draw.INNER_FOLD) * FOLDS
        bound = 4 * max(schema.rows, len(block)) ** 0.5  # times the average odds
        for target, (pairs, models) in enumerate(
            zip(block.target_pairs, self.weight_models, strict=True)
        ):
            prediction = rewards.entries[target]
            preference = None if logger.preference is None else logger.preference[target]
            prior = None if logger.prior_preference is None else logger.prior_preference[target]
            gaps = np.nan_to_num(logged - space.standard(pairs.actions))
            by_bandwidth = (
                WeightInputs(
                    pairs, bandwidth, propensities, preference, prior, prediction, rewards.logged,
                    gaps, block.reward, rewards.scale, relative_weight, folds.astype(np.intp),
                )
                for bandwidth, propensities in enumerate(logger.neg_log_propensity[target])
            )  # fmt: skip
            both = zip(models, by_bandwidth, strict=True)
            weighted.append([model.weigh(inputs, bound, memory) for model, inputs in both])
        predicted = rewards.scale.in_units(rewards.logged)
        losses = (block.reward - predicted) ** 2, logger.loss
        return Scores(weighted, predicted, *losses, logger.blind_loss, logger.logged_propensity)


def _twin_rows(block: Block) -> Array:
    return np.flatnonzero(block.draws(Draw.TWIN) < TWIN_SHARE)


def _twin_sample(block: Block) -> tuple[Array | None, Array]:
    """The rows that have a weight, and some others; with each one's chance of being taken.

    The others only add the predicted reward to the twin's estimate. None stands for every row.
    """
    matched = np.zeros(len(block), bool)
    for pairs in block.target_pairs:
        matched |= pairs.numerator.any((0, 1))
    share = float(np.clip(matched.mean(), *_TWIN_SAMPLE))
    draws = np.random.default_rng([block.seed, abs(int(block.units[0]))]).random(len(block))
    rows = np.flatnonzero(matched | (draws < share))
    if not _FEWEST_TWIN_ROWS <= len(rows) <= 0.8 * len(block):
        return None, np.zeros(0)
    return rows, np.where(matched[rows], 1, share)
