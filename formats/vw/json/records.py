"""Parses one line of DSJSON or of plain Vowpal Wabbit JSON, and finds its parts."""

import json
from dataclasses import dataclass
from math import isfinite
from typing import Any

from streambope.formats.batch import MAX_FEATURES, MAX_RECORD_BYTES
from streambope.formats.vw.json.features import NoRow, Pairs
from streambope.formats.vw.skips import (
    BAD_LABEL,
    CHECKPOINT,
    DANGLING_REWARD,
    MALFORMED,
    SKIP_LEARN,
    TOO_DEEP,
    TOO_LONG,
    TOO_WIDE,
)

Fields = dict[str, Any]

# Parsing takes memory for every value, so far too many of them are refused before it.
_MAX_VALUES = 8 * MAX_FEATURES
# Vowpal Wabbit takes a bare NaN or Infinity for broken JSON; `int` refuses them too.
_parse = json.JSONDecoder(object_pairs_hook=tuple, parse_int=float, parse_constant=int).decode


@dataclass(frozen=True)
class Record:
    """A line's object. DSJSON has an envelope around the features, and plain JSON has none."""

    fields: Fields
    enveloped: bool
    body: Pairs  # the shared features, `_multi` and `_slots`
    inner: Fields  # the body by key

    @classmethod
    def of(cls, line: str) -> "Record":
        """Raises NoRow for a line that is no decision."""
        pairs = _object(line)
        fields = dict(pairs)
        enveloped = _has_envelope(fields)
        if "RewardValue" in fields and not enveloped:
            raise NoRow(DANGLING_REWARD, "a reward that was not joined to a decision")
        if fields.get("_skipLearn") is True:
            raise NoRow(SKIP_LEARN, "an event marked _skipLearn")
        if enveloped:
            return cls(fields, True, fields["c"], dict(fields["c"]))
        return cls(fields, False, pairs, fields)

    @property
    def tag(self) -> str | None:
        return _text(self.inner.get("_tag"))

    @property
    def id(self) -> str | None:
        return (_text(self.fields.get("EventId")) if self.enveloped else None) or self.tag

    def objects(self, key: str) -> list[Pairs]:
        found = self.inner.get(key, [])
        if type(found) is not list or any(type(one) is not tuple for one in found):
            raise NoRow(MALFORMED, f"a {key} that is not a list of objects")
        return found

    def dropped(self) -> float:
        """The chance that sampling would have left this event out of the log."""
        dropped = (self.fields.get("pdrop") or 0.0) if self.enveloped else 0.0
        if type(dropped) is not float or not 0 <= dropped < 1:
            raise NoRow(MALFORMED, "a pdrop that is not at least 0 and below 1")
        return dropped


def label_of(fields: Fields) -> Fields:
    """The label's action, cost and probability, from any of its three spellings."""
    label = {key[7:].lower(): value for key, value in fields.items() if key[:7] == "_label_"}
    whole = fields.get("_label")
    if type(whole) is tuple:
        label.update((key.lower(), value) for key, value in whole)
    elif type(whole) is str:
        outcomes = (word.split(":") for word in whole.split() if word.count(":") > 1)
        label.update(zip(("action", "cost", "probability"), next(outcomes, ()), strict=False))
    return label


def finite(value: Any, name: str) -> float:
    try:
        if isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise NoRow(BAD_LABEL, f"a label whose {name} is missing or is not a finite number")


def probability_of(value: Any) -> float:
    if not 0 < (probability := finite(value, "probability")) <= 1:
        raise NoRow(BAD_LABEL, "a probability that is not above 0 and at most 1")
    return probability


def _object(line: str) -> Pairs:
    if line.startswith("["):
        raise NoRow(CHECKPOINT, "a line that starts with [, as checkpoints do")
    if not line.startswith("{"):
        raise NoRow(MALFORMED, "a line that does not start with {")
    if len(line) > _MAX_VALUES:
        if len(line) > MAX_RECORD_BYTES:
            raise NoRow(TOO_LONG)
        if line.count(",") > _MAX_VALUES:
            raise NoRow(TOO_WIDE)
    try:
        pairs: Pairs = _parse(line)
    except RecursionError:
        raise NoRow(TOO_DEEP) from None
    except ValueError:
        raise NoRow(MALFORMED, "not JSON") from None
    return pairs


def _has_envelope(record: Fields) -> bool:
    """In plain JSON, `c` is a namespace like any other."""
    context = record.get("c")
    return (
        type(context) is tuple
        and "_multi" not in record
        and (
            not record.keys().isdisjoint(("EventId", "_label_ca", "pdrop"))
            or type(record.get("a")) is type(record.get("p")) is list
            or any(key == "_multi" for key, _ in context)
        )
    )


def _text(value: Any) -> str | None:
    if type(value) is float:
        return repr(value).removesuffix(".0")
    return value if type(value) is str else None
