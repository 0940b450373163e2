"""Scores each block, then learns from it. No row's reward reaches its own weight or prediction."""

from dataclasses import replace

import numpy as np

from streambope.accumulate.log_sums import action_order, is_sorted
from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block
from streambope.features.encoder import Encoder
from streambope.features.events import Events
from streambope.features.examples import LevelKind
from streambope.features.fixed_actions import FixedActions
from streambope.features.schema import Schema
from streambope.features.vocabulary import Vocabulary
from streambope.learners.base import Budget
from streambope.training.counts import pooled, split_counts
from streambope.training.cross_fitting import CrossFit, cross_fit
from streambope.training.nuisance import NuisanceModels
from streambope.training.schedule import Effort, Schedule
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import ScoredBlock, ScoredContext, Scores

MODELS_VERSION = 5  # raise it when anything that derives from Model changes
BLOCK = 32_768  # rows; the first block is the warm-up
_MOST_BLOCK_CELLS = 2**23
_DRIFT_CHECK = 4096  # rows
_LEAST_TO_CROSS_FIT = 256
_SETTLED_ROWS = 3 * BLOCK
_SMALL_LOG, _VERY_SMALL_LOG = 12_000, 6000


def block_size(trainer: "Trainer | None", vocabulary: Vocabulary) -> int:
    is_wide = trainer is not None and (vocabulary.settled or 0) * BLOCK > _MOST_BLOCK_CELLS
    return BLOCK // 2 if is_wide else BLOCK


class Trainer(Model):
    """Cross-fits a block that is learned from, and scores any other with the models as they are."""

    def __init__(
        self, warm_up: Events, schema: Schema, vocabulary: Vocabulary, options: Options
    ) -> None:
        self.whole_clusters = _is_assigned_by_cluster(warm_up, schema.space)
        cluster = None if self.whole_clusters else options.cluster
        self.encoder = Encoder(warm_up, vocabulary, options.categorical, cluster)
        self.models: NuisanceModels | None = None
        self.fixed_actions: FixedActions | None = None
        self.schedule = Schedule()

    def score(
        self, block: Block, schema: Schema, vocabulary: Vocabulary, options: Options, is_last: bool
    ) -> ScoredBlock:
        """Nothing is learned from the last block, so that is cross-fitted only if it must be.

        It takes the context out of the block's events, to free the room for the models.
        """
        events, encoder = block.events, self.encoder
        has_news = encoder.partial_fit(events, vocabulary)
        context = encoder.encode(events, _positions(block, schema.space))
        missing = encoder.missing_numbers(events.columns.pop("context"))
        block = replace(block, context=context)
        self.fixed_actions = self.fixed_actions or FixedActions(block, schema.space)
        block = self.fixed_actions.simplified(block, schema.space)
        if self.whole_clusters:
            cluster = events["cluster"]
            block = replace(block, units=np.where(np.isnan(cluster), -block.units - 0.5, cluster))
        pieces = None
        if "count" in events.columns:
            block, pieces = split_counts(block, self.whole_clusters)

        scores, self._fit, self._changed = self._scores(block, schema, options, has_news, is_last)
        checked = None
        if self._fit is not None:
            folds = None if pieces is not None or self.whole_clusters else self._fit.folds
            names = [*encoder.flag_names, *encoder.dense_names]
            checked = ScoredContext(
                context.dense, names, context.flags, context.levels, encoder.level_names, folds
            )
        scores = scores if pieces is None else pooled(scores, pieces)
        uses_cluster, recur = encoder.cluster is not None, encoder.contexts_recur
        models = self._fit.models if self._fit else self.models
        is_linear = models is not None and models.has_linear_logger()
        return ScoredBlock(scores, checked, self._changed, missing, uses_cluster, recur, is_linear)

    def learn(self, schema: Schema) -> None:
        """From the block that was scored last, if it was cross-fitted."""
        fit, self._fit = self._fit, None
        if fit is not None:
            self.models = fit.models
            self.models.partial_fit(fit.unlearned, schema)
            if self.schedule.wants_refit(self._changed):
                self.models.refit()

    def _scores(
        self, block: Block, schema: Schema, options: Options, has_news: bool, is_last: bool
    ) -> tuple[Scores, CrossFit | None, bool]:
        """The scores, their cross-fit if there is one, and whether the logger has changed."""
        models, schedule = self.models, self.schedule
        if models is None or not models.takes(block, schema):
            models = NuisanceModels(block, schema, options, Budget(options.seed))
            models.takes(block, schema)
            folds, repeats = _splits(block, WEIGHTINGS[schema.weights].learned)
            fit = cross_fit(models, block, schema, 0.0, folds, repeats, refit=True)
            schedule.note(block, fit.scores, Effort.EVERYTHING, drifted=False)
            return fit.scores, fit, False

        kinds = {kind for each in models.propensity.regressors for kind in each.level_kinds()}
        drifts = schedule.has_periods = LevelKind.PERIOD in kinds
        schedule.has_tables = bool(kinds)
        schedule.has_ids = bool(kinds) or models.propensity.has_rare_actions()
        effort, scores = Effort.EVERYTHING if has_news else schedule.effort(is_last), None
        if effort:
            some = block.take(np.arange(0, len(block), max(len(block) // _DRIFT_CHECK, 1)))
            loss = models.propensity.predict(some, schema.space).loss
        else:
            scores = models.score(block, schema, None)
            loss = scores.propensity_loss
        changed = schedule.has_changed(loss) and not has_news
        drifted = has_news or (schedule.has_drifted(loss) and not drifts)
        effort = Effort.EVERYTHING if drifted else effort
        if not effort or len(block) < _LEAST_TO_CROSS_FIT:
            scores = scores or models.score(block, schema, None)
            schedule.note(block, scores, Effort.NOTHING, drifted)
            return scores, None, False
        memory = (
            0.0
            if changed or has_news
            else schedule.memory(len(block), drifted or schedule.has_reward_drifted)
        )
        is_moving = drifted or drifts or schedule.has_reward_drifted
        # Half a block more teaches settled models too little to pay for a second fit.
        is_settled = models.has_linear_logger() or schedule.learned_rows >= _SETTLED_ROWS
        folds = 1 if is_settled and not is_moving else 2
        models.set_effort(effort == Effort.TABLES, schedule.need() > 1, is_moving)
        fit = cross_fit(
            models, block, schema, memory, folds, refit=has_news or (changed and not drifts)
        )
        schedule.note(block, fit.scores, effort, drifted)
        return fit.scores, fit, changed


def _splits(block: Block, learns_weights: bool) -> tuple[int, int]:
    """The folds and repeats of a first fit. More pay where rows are few for their inputs."""
    context = block.examples
    inputs = len(context.dense) - context.flags + context.flags / 4
    if not learns_weights or len(block) > _SMALL_LOG or inputs < 4:
        return 2, 1
    return 3, 1 + (len(block) <= _VERY_SMALL_LOG)


def _positions(block: Block, space: ActionSpace) -> Array | None:
    """The rows' numbers, unless their order says nothing of time, or gives away a label."""
    labels = action_order(block.logged, space), block.reward
    if "count" in block.events.columns or any(map(is_sorted, labels)):
        return None
    return block.units.astype(np.uint32)


def _is_assigned_by_cluster(events: Events, space: ActionSpace) -> bool:
    """Whether rows of one cluster all but always share their action, as in a test split by user.

    Then a cluster's id would give the action away, so it is no context, and folds keep it whole.
    """
    cluster = events.get("cluster")
    if cluster is None:
        return False
    order = np.argsort(cluster, kind="stable")
    actions = np.nan_to_num(events["action"][:, order])
    paired = np.diff(cluster[order]) == 0
    if paired.sum() < 20:
        return True
    within = (np.diff(actions) != 0).any(0)[paired].mean()
    between = (actions != np.roll(actions, len(order) // 2, 1)).any(0).mean()
    return bool(within <= 0.05 * between)
