"""WEIGH: importance weights, from the models' predictions or the log's propensities."""

from typing import TYPE_CHECKING

from streambope.core.registry import Registry

if TYPE_CHECKING:
    from streambope.weights.base import Weighting
    from streambope.weights.losses import ProperLoss

WEIGHTINGS: "Registry[Weighting]" = Registry(
    "--weights",
    __name__,
    {
        "balanced": "balanced:BALANCED",
        "logged": "logged:LOGGED",
        "estimated": "estimated:ESTIMATED",
        "paper": "paper:PAPER",
    },
)
LOSSES: "Registry[ProperLoss]" = Registry(
    "--loss",
    __name__,
    {
        name: f"losses:{name.upper()}"
        for name in ("logistic", "exponential", "squared", "kliep", "lsif")
    },
)
BEST_LOSS = "auto"
