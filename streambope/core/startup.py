"""Small arrangements that save a process about a second at its start, and page faults after it."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec


def defer(package: str, module: str) -> None:
    """Lets `from package import module` succeed at once; it loads when it is first used."""
    name = f"{package}.{module}"
    if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[name] = deferred = module_from_spec(spec)
        spec.loader.exec_module(deferred)
        setattr(import_module(package), module, deferred)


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
