"""Estimators of a slate's value: an assumption on its reward, which decides how slots are weighted.

item_position is from Li et al. (2018), cascade from McInerney et al. (2020), and pseudoinverse from
Swaminathan et al. (2017), for slots that are drawn independently.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class SlateEstimator:
    """An estimator of single actions, on the terms that one of `ASSUMPTIONS` gives a slate."""

    terms: str
    label: str  # a few words for the report's table
    assumption: str
    doubly_robust: bool = False

    def form(self, learned_weights: bool) -> str:
        """Its name among the estimators of single actions."""
        if not self.doubly_robust:
            return "ips"
        return "extrapolated" if learned_weights else "dr"

    def with_model(self) -> "SlateEstimator":
        return replace(self, label="the same, doubly robust", doubly_robust=True)


ITEM_POSITION = SlateEstimator(
    "item_position",
    "weights each slot by its own item",
    "A slot's reward depends on its own item and position, and not on the other items.",
)
CASCADE = SlateEstimator(
    "cascade",
    "weights each slot by the items down to it",
    "A slot's reward depends on its own item and those above it, and not on those below. "
    "One reward for the slate may depend on every item.",
)
PSEUDOINVERSE = SlateEstimator(
    "pseudoinverse",
    "weights the slate's whole reward",
    "The slate's reward is a sum of one part for each slot's item, and the logger fills each slot "
    "independently of the others.",
)
ITEM_POSITION_DR = ITEM_POSITION.with_model()
CASCADE_DR = CASCADE.with_model()
PSEUDOINVERSE_DR = PSEUDOINVERSE.with_model()
