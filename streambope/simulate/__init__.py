"""Logs whose true value is known. They load when first used, so that --help can list the kinds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streambope.simulate.logs import flat, paced, simulate, true_value
    from streambope.simulate.two_logs import with_outcomes

__all__ = ["flat", "paced", "simulate", "true_value", "with_outcomes"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "two_logs" if name == "with_outcomes" else "logs"
    return getattr(import_module(f"{__name__}.{module}"), name)
