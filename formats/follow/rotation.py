"""The names that rotation gives to a log, and their order in time."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streambope.formats.io.locations import natural_order

_ARCHIVE = re.compile(r"\.(gz|bz2|zst|xz|lz4|zip)$")
_STAMP = re.compile(r"\d[\d._T:-]*Z?")
_SEPARATOR = re.compile(r"[._-](?=\d)")
_ADDED_EXTENSIONS = (".old", ".bak", ".backup", ".rotated")
_MAX_COUNTER_DIGITS = 5  # a longer number is a date or a time


@dataclass(frozen=True)
class Rotation:
    """What a file's name says about the log that it once was."""

    base: str  # the name that the writer uses
    stamp: str  # "1" in app.log.1, "2025-01-31" in app-2025-01-31.log
    sure: bool  # False where the name could as well be that of an unrelated log

    @property
    def counter(self) -> int | None:
        is_counter = self.stamp.isdigit() and len(self.stamp) <= _MAX_COUNTER_DIGITS
        return int(self.stamp) if is_counter else None

    @property
    def age_order(self) -> tuple[Any, ...]:
        """Oldest first: counters go up as files age, and dates do not."""
        if self.counter is not None:
            return (0, -self.counter)
        return (1, natural_order(self.stamp)) if self.stamp else (2,)


def unpacked_name(name: str) -> str:
    return _ARCHIVE.sub("", name)


def rotation_of(name: str, is_log: Callable[[str], bool]) -> Rotation | None:
    """
    >>> rotation_of("app.log.2.gz", lambda name: name == "app.log")
    Rotation(base='app.log', stamp='2', sure=True)
    """
    plain = unpacked_name(name)
    stem, extension = os.path.splitext(plain)
    # The stamp is last, or before the log's own extension, or before one that rotation added.
    added = [(stem, "")] if extension in _ADDED_EXTENSIONS else []
    for text, ending in ((plain, ""), (stem, extension), *added):
        for cut in _SEPARATOR.finditer(text, len(os.path.dirname(text))):
            base, stamp = text[: cut.start()] + ending, text[cut.end() :]
            if _STAMP.fullmatch(stamp) and is_log(base):
                return Rotation(base, stamp, sure=not ending)
    return Rotation(plain, "", sure=False) if plain != name and is_log(plain) else None
