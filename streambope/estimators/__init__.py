"""ESTIMATE: values and intervals, from the running sums."""

from typing import TYPE_CHECKING

from streambope.core.registry import Registry

if TYPE_CHECKING:
    from streambope.estimators.base import Estimator
    from streambope.estimators.slates import SlateEstimator

# In the order of a report's table.
ESTIMATORS: "Registry[Estimator]" = Registry(
    "--estimator",
    __name__,
    {
        "replay": "replay:REPLAY",
        "ips": "ips:IPS",
        "snis": "ips:SNIS",
        "dm": "direct_method:DM",
        "dr": "doubly_robust:DR",
        "sndr": "doubly_robust:SNDR",
        "extrapolated": "extrapolation:EXTRAPOLATED",
        "switch": "switch:SWITCH",
        "switch_dr": "switch:SWITCH_DR",
        "cressie_read": "cressie_read:CRESSIE_READ",
    },
)
SLATE_ESTIMATORS: "Registry[SlateEstimator]" = Registry(
    "--estimator",
    __name__,
    {
        "item_position": "slates:ITEM_POSITION",
        "item_position_dr": "slates:ITEM_POSITION_DR",
        "cascade": "slates:CASCADE",
        "cascade_dr": "slates:CASCADE_DR",
        "pseudoinverse": "slates:PSEUDOINVERSE",
        "pseudoinverse_dr": "slates:PSEUDOINVERSE_DR",
    },
)
