"""What the warm-up found, as far as a report tells of it."""

import numpy as np

from streambope.accumulate.leaks import suspects
from streambope.core.saved import Model
from streambope.errors import StateError
from streambope.features.events import Events
from streambope.features.schema import Schema
from streambope.features.vocabulary import Vocabulary


class Metadata(Model):
    def __init__(self, events: Events, schema: Schema, vocabulary: Vocabulary) -> None:
        space = schema.space
        self.types, self.weights = space.types, schema.weights
        self.many_whole_numbers = space.many_whole_numbers
        self.passed_over_propensities = schema.passed_over_propensities
        self.uncatalogued = schema.uncatalogued
        self.uniform = None
        if schema.uniform is not None:
            listed = ~np.isnan(events[f"{schema.kinds.index('uniform')}.actions"][0, 0])
            self.uniform = None if listed.all() else schema.uniform.keys
        classes, rewards = schema.classes(events["action"]), events["reward"]
        found = suspects(events["context"], vocabulary.names, classes, rewards)
        self.action_suspect, self.reward_suspect = found
        self.centre = float(rewards[0] + (rewards - rewards[0]).mean())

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
