"""PREDICT: the propensity model and the reward model."""

from typing import Any

from streambope.core.registry import Registry

LEARNERS: "Registry[Any]" = Registry(
    "--learner", __name__, dict.fromkeys(("linear", "network", "boosted"), "base:Scorer")
)
