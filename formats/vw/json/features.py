"""The features of Vowpal Wabbit JSON, named as they are in its text."""

from typing import Any

from streambope.formats.batch import MAX_DEPTH
from streambope.formats.vw.skips import MALFORMED, PAST_LIMIT, TOO_DEEP

# An object is kept as its pairs, since keys may repeat and each of them counts.
Pairs = tuple[tuple[str, Any], ...]

_SEPARATORS = str.maketrans(" \t|:", "____")


class NoRow(Exception):
    """A record gives no row."""

    def __init__(self, kind: str, reason: str | None = None) -> None:
        self.kind, self.reason = kind, reason or PAST_LIMIT[kind]


def features(pairs: Pairs, depth: int) -> dict[str, float]:
    """
    >>> features((("age", 31.0), ("page", (("dept", "toys"), ("_id", 7.0)))), depth=1)
    {'age': 31.0, 'page^dept=toys': 1.0}
    """
    found: dict[str, float] = {}
    _add_object(found, pairs, "", depth)
    return found


def _add_object(found: dict[str, float], pairs: Pairs, prefix: str, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise NoRow(TOO_DEEP)
    for key, value in pairs:
        kind = type(value)
        if key[:1] == "_":
            if key == "_text" and kind is str:
                _add_object(found, tuple((word, 1.0) for word in value.split()), prefix, depth)
        elif kind is float or value is True:
            name = prefix + key
            found[name] = found.get(name, 0.0) + value
        elif kind is str:
            name = f"{prefix}{key}={value.translate(_SEPARATORS)}"
            found[name] = found.get(name, 0.0) + 1.0
        elif kind is tuple:
            _add_object(found, value, key + "^", depth + 1)
        elif kind is list:
            _add_array(found, value, key + "^", depth + 1)


def _add_array(found: dict[str, float], items: list[Any], prefix: str, depth: int) -> None:
    for place, item in enumerate(items):
        if type(item) is float:
            name = f"{prefix}{place}"
            found[name] = found.get(name, 0.0) + item
        elif type(item) is tuple:
            _add_object(found, item, prefix, depth + 1)
        elif item is not None:
            raise NoRow(MALFORMED, "an array of features that holds neither numbers nor objects")
