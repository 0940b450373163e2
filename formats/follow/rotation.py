"""The names that rotation gives to a log, and their order in time."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streambope.formats.sources import natural_order

_ARCHIVE = re.compile(r"\.(gz|bz2|zst)$")
_STAMP = re.compile(r"\d[\d._T:-]*Z?")
_SEPARATOR = re.compile(r"[._-](?=\d)")
_MAX_COUNTER_DIGITS = 5  # a longer number is a date or a time


@dataclass(frozen=True)
class Rotation:
    base: str  # the name that the writer uses
    stamp: str  # "1" in app.log.1, "2025-01-31" in app-2025-01-31.log
    sure: bool  # False where the name could as well be that of an unrelated log

    @property
    def age_order(self) -> tuple[Any, ...]:
        """Oldest first: counters go up as files age, and dates do not."""
        if self.stamp.isdigit() and len(self.stamp) <= _MAX_COUNTER_DIGITS:
            return (0, -int(self.stamp))
        return (1, natural_order(self.stamp)) if self.stamp else (2,)


def unpacked_name(name: str) -> str:
    return _ARCHIVE.sub("", name)


def rotation_of(name: str, is_log: Callable[[str], bool]) -> Rotation | None:
    """
    >>> rotation_of("app.log.2.gz", lambda name: name == "app.log")
    Rotation(base='app.log', stamp='2', sure=True)
    """
    plain = unpacked_name(name)
    for text, ending in ((plain, ""), os.path.splitext(plain)):
        for cut in _SEPARATOR.finditer(text, len(os.path.dirname(text))):
            base, stamp = text[: cut.start()] + ending, text[cut.end() :]
            if _STAMP.fullmatch(stamp) and is_log(base):
                return Rotation(base, stamp, sure=not ending)
    return Rotation(plain, "", sure=False) if plain != name and is_log(plain) else None
