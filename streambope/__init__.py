"""Off-policy evaluation in one pass and constant memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streambope.core.version import VERSION
from streambope.errors import InputError, StateError, StreambopeError, UsageError

if TYPE_CHECKING:
    from streambope.api import evaluate, merge, saved_report, watch
    from streambope.evaluator import Evaluator
    from streambope.report import Report
    from streambope.runs.progress import Progress

__version__ = VERSION
__all__ = [
    "Evaluator",
    "InputError",
    "Progress",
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
    "Progress": "runs.progress",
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
