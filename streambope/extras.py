"""Optional dependencies."""

from importlib import import_module
from typing import Any

from streambope.errors import UsageError

_EXTRAS = {
    "plot": ("matplotlib", "--html"),
    "boost": ("lightgbm", "--learner boosted"),
    "dask": ("distributed", "--scheduler"),
}


def require(extra: str) -> Any:
    """The module that an extra installs, or an error that says how to get it."""
    module, option = _EXTRAS[extra]
    try:
        return import_module(module)
    except ImportError as problem:
        raise UsageError(
            f"{option} needs the {extra} extra. In a checkout of streambope, run: "
            f'pip install ".[{extra}]"'
        ) from problem
