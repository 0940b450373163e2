"""What the warm-up found, as far as a report tells of it."""

import numpy as np

from streambope.errors import StateError
from streambope.events.events import Events
from streambope.events.intake import Intake
from streambope.models.setting import Setting
from streambope.saved import Saved
from streambope.stats.leaks import suspects


class Facts(Saved):
    def __init__(self, events: Events, setting: Setting, intake: Intake) -> None:
        space = setting.space
        self.types, self.weights = space.types, setting.weights
        self.many_whole_numbers = space.many_whole_numbers
        self.passed_over_propensities = setting.passed_over_propensities
        self.uncatalogued = setting.uncatalogued
        self.uniform = None
        if setting.uniform is not None:
            listed = ~np.isnan(events[f"{setting.kinds.index('uniform')}.actions"][0, 0])
            self.uniform = None if listed.all() else setting.uniform.keys
        classes, rewards = setting.classes(events["action"]), events["reward"]
        found = suspects(events["context"], intake.slots.names, classes, rewards)
        self.action_suspect, self.reward_suspect = found
        self.centre = float(rewards[0] + (rewards - rewards[0]).mean())

    def check_fits(self, other: "Facts") -> None:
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
