"""Small arrangements that save a process about a second at its start, and page faults after it."""

import sys
from functools import cache
from importlib import import_module


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def keep_arrow_from_pandas() -> None:
    """Arrow imports pandas to build its first array, unless that seems not to be installed."""
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        import_module("pyarrow").array([0])
    finally:
        sys.meta_path.remove(finder)


@cache
def keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones for reuse.

    Otherwise a quarter of the time goes to faulting in the pages of temporary arrays again.
    """
    bytes(12 * 2**20)
