"""What the warm-up settles about a log, and how events then become a block."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array, fractions, padded, positions
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.features import pairs as pairing
from streambope.features.action_features import ActionFeatureTable
from streambope.features.action_space import ActionSpace
from streambope.features.block import Block, TargetPairs
from streambope.features.events import Events
from streambope.features.scaling import Scaler
from streambope.features.uniform import Uniform
from streambope.learners.nn.network import Examples
from streambope.learners.tree import MOST_CLASSES
from streambope.validate.distributions import ActionDistribution, label_keys
from streambope.validate.targets import Target
from streambope.validate.validator import Validator


class Schema(Model):
    def __init__(
        self,
        events: Events,
        validator: Validator,
        options: Options,
        targets: list[Target],
        action_table: ActionFeatureTable | None,
    ) -> None:
        logged = events["action"]
        proposed = [events[f"{index}.actions"] for index in range(len(targets))]
        pooled = [padded(a[: len(logged)], (len(logged), *a.shape[1:]), np.nan) for a in proposed]
        pooled = [logged, *(actions.reshape(len(logged), -1) for actions in pooled)]
        self.space = ActionSpace(
            logged, np.hstack(pooled), validator.roles.action_type or (), options
        )
        self.kinds = [target.kind for target in targets]
        self.action_table, self.seed = action_table, options.seed

        propensity = events.get("propensity")
        has_propensities = propensity is not None and np.isnan(propensity).mean() <= 0.5
        named = "propensity" in validator.roles.single
        self.weights = options.weights or ("logged" if named or has_propensities else "balanced")
        self.passed_over_propensities = propensity is not None and self.weights != "logged"

        self.uncatalogued = 0.0  # the share of logged actions that have no features
        if action_table is not None:
            self.uncatalogued = float(
                (positions(label_keys(logged[0]), action_table.keys) < 0).mean()
            )

        self.uniform = None
        if options.uniform:
            actions = logged
            if options.actions is not None:
                actions = validator.reader.spelled(pa.array(options.actions), len(logged) > 1)
            self.uniform = Uniform(actions, self.space)
        context = events["context"]
        has_steps = options.learner == "network"
        classes = self.classes(logged) if has_steps else None
        # A kernel's weights are far more sensitive to the logger's fine structure than a match's.
        self.is_detailed = has_steps and bool(self.space.continuous)
        self.inputs = Scaler(context, classes, ramped=self.is_detailed)
        self.rows = 0
        sightings = np.unique(events.tokens.hashes, return_counts=True)[1]
        # Only the actions that the targets take need to be learned.
        keys = self.space.identity(np.hstack(pooled[1:]))
        labels = len(np.unique(keys if self.uniform is None else self.space.identity(logged)))
        # About how many things a model must learn; one that is in few rows counts for less.
        tokens = float(np.minimum((sightings[sightings > 1] / 12) ** 2, 0.5).sum())
        self.complexity = self.inputs.first_count + tokens + (labels - 1) / 5
        self.has_context = bool(
            self.inputs.first_count or tokens or "action_features" in events.columns
        )

    def weights_of(self, target: int) -> str:
        """Balancing needs the target's actions, and a probability column does not name them."""
        falls_back = self.kinds[target] == "probability" and self.weights != "logged"
        return "estimated" if falls_back else self.weights

    def faults(self, events: Events) -> dict[str, Array]:
        """The rows that only the settled action type and weights show to be bad."""
        faults = {}
        if self.space.continuous:
            faults["text_action"] = self.space.unusable(events["action"])
            targets = [events[f"{index}.actions"] for index in range(len(self.kinds))]
            faults["text_target"] = np.any([self.space.unusable(a).any(0) for a in targets], axis=0)
        elif "probability" in self.kinds:
            chances = [
                events[f"{i}.probability"]
                for i, kind in enumerate(self.kinds)
                if kind == "probability"
            ]
            faults["target_probability_above_1"] = np.max(chances, axis=(0, 1)) > 1 + 1e-6
        if self.weights == "logged":
            propensity = events.columns.get("propensity", np.full(len(events), np.nan))
            faults["missing_propensity"] = np.isnan(propensity)
            if not self.space.continuous:
                faults["propensity_above_1"] = propensity > 1 + 1e-6
        return faults

    def classes(self, logged: Array) -> Array:
        """A few classes of action: the commonest labels, by quantiles of the first number."""
        space, bins = self.space, np.zeros(logged.shape[1], np.intp)
        _, label, counts = np.unique(
            space.identity(logged), return_inverse=True, return_counts=True
        )
        steps = max(2, 12 // len(counts)) if space.continuous else 1
        if space.continuous:
            numbers = np.nan_to_num(space.numbers(logged)[0])
            bins = np.searchsorted(np.quantile(numbers, np.arange(1, steps) / steps), numbers)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        classes: Array = np.minimum(ranks, MOST_CLASSES // steps - 1)[label] * steps + bins
        return classes

    def block(self, events: Events) -> Block:
        numbers = self.rows + 1.0 + np.arange(len(events))
        self.rows += len(events)
        self.space.widen(events["action"])
        if self.rows > len(events):
            self.inputs.partial_fit(events["context"])
        inputs = self.inputs.encode(events["context"])
        context = Examples(inputs, (events.tokens,))
        if self.is_detailed:
            context = Examples(inputs, (events.tokens, self.inputs.identities(inputs)))
        size = events.columns.get("sample_weight", np.ones(len(events)))
        cluster = events.get("cluster")
        keys = numbers if cluster is None else np.where(np.isnan(cluster), -numbers - 0.5, cluster)
        action_features = self._action_features(events["action"], events.get("action_features"))
        widths = self.space.widths(self.rows)
        draws, events = fractions(keys, self.seed), events.without("context")
        block = Block(events, context, [], action_features, size, widths, draws)
        targets = range(len(self.kinds))
        return replace(block, target_pairs=[self._target_pairs(block, i, numbers) for i in targets])

    def _action_features(self, actions: Array, own: Array | None) -> Array | None:
        return own if self.action_table is None else self.action_table.features_of(actions)

    def _target_pairs(self, block: Block, index: int, numbers: Array) -> TargetPairs:
        space, logged, weights = self.space, block.logged, self.weights_of(index)
        choice = ActionDistribution.stored(block.events.columns, str(index))
        if self.kinds[index] == "uniform" and self.uniform is not None:
            unlisted = np.isnan(choice.actions[0, 0])
            if unlisted.any():
                even = self.uniform.choice(logged, space, numbers)
                choice = even if unlisted.all() else choice.overlaid(even, unlisted)
        if self.kinds[index] == "probability":
            pairs = pairing.against_neighbours(block, space, choice)
        else:
            pairs = pairing.matched(
                block, space, choice, block.events.get(f"{index}.action_features")
            )
        if weights == "paper":
            pairs = pairing.literal(block, space, pairs)
        if weights == "logged":
            pairs = pairing.by_propensity(block, space, pairs)
        return replace(
            pairs, action_features=self._action_features(pairs.actions, pairs.action_features)
        )
