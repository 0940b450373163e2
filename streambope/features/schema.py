"""What the warm-up settles about a log for good: its action space and its kind of weights."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array, padded
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.features.action_features import ActionFeatureTable
from streambope.features.action_space import ActionSpace
from streambope.features.events import Events
from streambope.features.uniform import Uniform
from streambope.validate.targets import Target
from streambope.validate.validator import Validator

_ROUNDING = 1e-6  # how far above 1 a printed probability may lie


@dataclass(eq=False)
class Schema(Saved):
    """The action space, and what else decides how events become blocks."""

    space: ActionSpace
    weights: str  # the weighting's name
    kinds: list[str]  # of the targets
    uniform: Uniform | None
    action_table: ActionFeatureTable | None
    seed: int
    rows: int = 0  # those that have gone into blocks

    @classmethod
    def of(
        cls,
        warm_up: Events,
        validator: Validator,
        options: Options,
        targets: list[Target],
        weights: str,
        action_table: ActionFeatureTable | None,
    ) -> "Schema":
        logged = warm_up["action"]
        proposed = (warm_up[f"{index}.actions"][: len(logged)] for index in range(len(targets)))
        whole = (padded(a, (len(logged), *a.shape[1:]), np.nan) for a in proposed)
        pooled = np.hstack([logged, *(actions.reshape(len(logged), -1) for actions in whole)])
        space = ActionSpace(logged, pooled, validator.roles.action_type or (), options)
        uniform = None
        if options.uniform:
            actions = logged
            if options.actions is not None:
                actions = validator.reader.spelled(pa.array(options.actions), len(logged) > 1)
            uniform = Uniform(actions, space)
        kinds: list[str] = [target.kind for target in targets]
        return cls(space, weights, kinds, uniform, action_table, options.seed)

    def names_actions(self, target: int) -> bool:
        """False for a target that gives only its probability of the logged action."""
        return self.kinds[target] != "probability"

    def bad_rows(self, events: Events, needs_propensities: bool) -> dict[str, Array]:
        """By kind, the rows that only the settled action type and weights show to be bad."""
        found, targets = {}, range(len(self.kinds))
        if self.space.continuous:
            found["text_action"] = self.space.unusable(events["action"])
            texts = [self.space.unusable(events[f"{i}.actions"]).any(0) for i in targets]
            found["text_target"] = np.any(texts, axis=0)
        elif given := [events[f"{i}.probability"] for i in targets if not self.names_actions(i)]:
            found["target_probability_above_1"] = np.max(given, axis=(0, 1)) > 1 + _ROUNDING
        if needs_propensities:
            propensity = events.columns.get("propensity", np.full(len(events), np.nan))
            found["missing_propensity"] = np.isnan(propensity)
            if not self.space.continuous:
                found["propensity_above_1"] = propensity > 1 + _ROUNDING
        return found
