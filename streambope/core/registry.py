"""Named variants of one thing, each in a module of its own."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Generic, TypeVar

from streambope.errors import UsageError

T = TypeVar("T")


class Registry(Mapping[str, T], Generic[T]):
    """Maps a name to the object at `module:attribute`, within a package.

    A module is imported when its variant is first used, so `--help` can list the names quickly.
    """

    def __init__(self, option: str, package: str, places: dict[str, str]) -> None:
        self._option, self._package, self._places = option, package, places

    def __getitem__(self, name: str) -> T:
        self.check(name)
        module, _, attribute = self._places[name].partition(":")
        variant: T = getattr(import_module(f"{self._package}.{module}"), attribute)
        return variant

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def check(self, name: str) -> None:
        if name not in self._places:
            raise UsageError(f"{self._option} takes {', '.join(self)}, not {name!r}.")
