"""What the warm-up found, as far as a report tells of it."""

from dataclasses import dataclass, field

import numpy as np

from streambope.accumulate.leaks import LeakCandidate, leak_candidates
from streambope.core.arrays import Array, positions
from streambope.core.saved import Saved
from streambope.errors import StateError
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.features.vocabulary import Vocabulary
from streambope.validate.distributions import label_keys
from streambope.weights import WEIGHTINGS


@dataclass(eq=False)
class Metadata(Saved):
    """Findings of the warm-up that a report or a merge needs."""

    types: list[str]  # of the action's parts
    weights: str
    centre: float  # sums hold the rewards less this
    uniform: Array | None  # the keys of the uniform target's actions
    many_whole_numbers: bool
    passed_over_propensities: bool
    uncatalogued: float  # the share of logged actions that --action-features lacks
    action_suspect: LeakCandidate
    reward_suspect: LeakCandidate
    action_attribute: LeakCandidate = field(default_factory=LeakCandidate)
    further_centres: list[float] = field(default_factory=list)  # of the outcomes of --also

    def __init__(self, events: Events, schema: Schema, vocabulary: Vocabulary) -> None:
        space, table = schema.space, schema.action_table
        self.types, self.weights = space.types, schema.weights
        self.many_whole_numbers = space.many_whole_numbers
        learned = WEIGHTINGS[schema.weights].learned
        self.passed_over_propensities = learned and "propensity" in events.columns
        self.uncatalogued = 0.0
        if table is not None:
            unknown = positions(label_keys(events["action"][0]), table.keys) < 0
            self.uncatalogued = float(unknown.mean())
        self.uniform = None
        if schema.uniform is not None:
            listed = ~np.isnan(events[f"{schema.kinds.index('uniform')}.actions"][0, 0])
            self.uniform = None if listed.all() else schema.uniform.keys
        classes, rewards = space.classes(events["action"]), events["reward"]
        labels = np.unique(space.identity(events["action"]), return_inverse=True)[1]
        found = leak_candidates(events["context"], vocabulary.names, classes, labels, rewards)
        self.action_suspect, self.reward_suspect, self.action_attribute = found
        outcomes = [rewards, *events.columns.get("also", ())]
        self.centre, *self.further_centres = (float(r[0] + (r - r[0]).mean()) for r in outcomes)

    def merge(self, other: "Metadata") -> None:
        for name in ("action_suspect", "reward_suspect", "action_attribute"):
            both = getattr(self, name), getattr(other, name)
            setattr(self, name, max(both, key=lambda candidate: candidate.explained))

    def check_fits(self, other: "Metadata") -> None:
        for what, ours, theirs in (
            ("action types", self.types, other.types),
            ("kinds of weights", self.weights, other.weights),
        ):
            if ours != theirs:
                raise StateError(
                    f"The states have different {what}: {ours} and {theirs}. Evaluate the logs "
                    "with the same --action-type and --weights to merge them."
                )
        if not np.array_equal(np.asarray(self.uniform), np.asarray(other.uniform)):
            raise StateError(
                "The states' uniform targets are over different sets of actions. Evaluate the "
                "logs with the same --actions to merge them."
            )
