"""PREDICT: the propensity model and the reward model."""

from typing import TYPE_CHECKING

from streambope.core.registry import Registry

if TYPE_CHECKING:
    from streambope.learners.base import Learner

LEARNERS: "Registry[Learner]" = Registry(
    "--learner",
    __name__,
    {"linear": "additive:LINEAR", "network": "additive:NETWORK", "boosted": "additive:BOOSTED"},
)
