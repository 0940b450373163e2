"""Off-policy evaluation in one pass and constant memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streambope.errors import InputError, StateError, StreambopeError, UsageError

if TYPE_CHECKING:
    from streambope.api import evaluate, merge, saved_report, watch
    from streambope.evaluator import Evaluator
    from streambope.report import Report

__version__ = "0.1.0"
__all__ = [
    "Evaluator",
    "InputError",
    "Report",
    "StateError",
    "StreambopeError",
    "UsageError",
    "evaluate",
    "merge",
    "saved_report",
    "watch",
]

# Imported on first use, so that `--help` does not wait for numpy, Arrow and river.
_HOMES = {
    "Evaluator": "evaluator",
    "Report": "report",
    "evaluate": "api",
    "merge": "api",
    "saved_report": "api",
    "watch": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streambope' has no attribute {name!r}")
    return getattr(import_module(f"streambope.{_HOMES[name]}"), name)
