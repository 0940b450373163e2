"""Arrangements that save a process time at its start, and memory and page faults after it."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from threading import Event
from types import ModuleType

_PROCESS_IS_OURS = Event()
# river's loads scipy.stats, and scipy imports all that numpy has.
_SELDOM_USED = ("river.proba", "numpy.f2py", "numpy.testing")


def take_over_process() -> None:
    """For the command and its workers. A program that imports us keeps its process as it is."""
    _PROCESS_IS_OURS.set()
    gc.set_threshold(20_000)  # imports make many objects, and next to no garbage
    atexit.register(gc.freeze)  # nor is any worth seeking at the end
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # to reuse what numpy frees
    sys.meta_path.insert(0, _Deferrer())


def is_process_ours() -> bool:
    return _PROCESS_IS_OURS.is_set()


class _Deferrer:
    """An import hook by which some modules load only when they are first used."""

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        if name not in _SELDOM_USED or not (spec := PathFinder.find_spec(name, path)):
            return None
        spec.loader = spec.loader and LazyLoader(spec.loader)
        return spec


class _Hider:
    """An import hook that refuses one package."""

    def __init__(self, package: str) -> None:
        self.package = package

    def find_spec(self, name: str, *_: object) -> None:
        if name == self.package:
            raise ModuleNotFoundError(name)


@contextmanager
def _hidden(package: str) -> Iterator[None]:
    """The package seems not to be installed, unless it is loaded already."""
    sys.meta_path.insert(0, finder := _Hider(package))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def keep_arrow_from_pandas() -> None:
    """Arrow imports pandas to build its first array, if it can."""
    with _hidden("pandas"):
        import_module("pyarrow").array([0])


@cache
def load_xgboost() -> ModuleType:
    """It imports scikit-learn if it can. A policy that needs both has run before any tree."""
    with _hidden("sklearn" if is_process_ours() else ""):
        return import_module("xgboost")


@cache
def keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones for reuse.

    Otherwise a quarter of the time goes to faulting in the pages of temporary arrays again.
    """
    bytes(12 * 2**20)


def resident_bytes() -> int:
    """This process's memory, or 0 where the system does not tell."""
    try:
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def return_freed_memory() -> None:
    """Before work whose large arrays would not fit the holes that small ones have left."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
