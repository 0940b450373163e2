"""Optional dependencies."""

import shlex
import sys
from importlib import import_module
from typing import Any

from streambope.errors import UsageError

_EXTRAS = {
    "plot": ("matplotlib", "matplotlib", "--html"),
    "delta": ("deltalake", "deltalake", "A Delta table"),
    "dask": ("distributed", "dask[distributed]", "--scheduler"),
}


def require(extra: str) -> Any:
    """The module that an extra installs, or an error that says how to get it."""
    module, package, option = _EXTRAS[extra]
    try:
        return import_module(module)
    except ImportError as problem:
        # Naming this interpreter and the package works wherever streambope was installed from.
        command = shlex.join([sys.executable, "-m", "pip", "install", package])
        raise UsageError(
            f'{option} needs the {extra} extra (in a checkout, pip install ".[{extra}]"). '
            f"Install it here with: {command}"
        ) from problem
    except OSError as problem:  # a system library that it links to is missing
        raise UsageError(f"{option} needs {module}, which cannot be loaded: {problem}") from problem
