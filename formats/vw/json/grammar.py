"""Tells what a value means from the gaps before it, for events of the usual forms.

The gaps of a log recur, so each is read once in each state. Whatever is unusual is refused here,
and is then read by `events.read_event`, which is the rule that this module must agree with.
"""

import re
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

import orjson

from streambope.formats.batch import MAX_DEPTH
from streambope.formats.vw.json.tokens import FALSE, LINE_END, NULL, NUMBER, STRING, TRUE

_TOKEN = re.compile(r'("(?:[^"\\]|\\.)*") *:|[^ ]')
_SCALARS = NUMBER | STRING | TRUE | FALSE | NULL


class Role(IntEnum):
    """What a value is. An event has at most one value of each role from COST on."""

    NONE = 0
    SHARED_FEATURE = auto()
    ACTION_FEATURE = auto()
    COST = auto()
    PROBABILITY = auto()
    ACTION = auto()
    LABEL = auto()  # as text: action:cost:probability
    INDEX = auto()
    ORIGINAL_COST = auto()
    PDROP = auto()
    FIRST_P = auto()
    EVENT_ID = auto()
    TAG = auto()


class _Holds(IntEnum):
    """What an object or an array holds."""

    ENVELOPE = auto()
    PLAIN_EVENT = auto()
    BODY = auto()
    ACTIONS = auto()
    ACTION = auto()
    FEATURES = auto()
    LABEL = auto()
    CONTINUOUS_LABEL = auto()
    IDS = auto()
    PROBABILITIES = auto()
    ANYTHING = auto()


class Place(NamedTuple):
    """What may stand after a key, or in an array."""

    role: Role = Role.NONE
    kinds: int = 0  # of scalar
    object: _Holds | None = None
    array: _Holds | None = None
    name: str = ""  # of a feature
    prefix: str = ""  # of the features within


class _Frame(NamedTuple):
    """An open object or array."""

    holds: _Holds
    closer: str
    prefix: str
    role: Role  # of its features
    place: int = 0  # of the next item, where that matters


class State(NamedTuple):
    """Where a line has got to, just after a value or at its start."""

    enveloped: bool
    continuous: bool
    frames: tuple[_Frame, ...] = ()
    seen: frozenset[str] = frozenset()  # the keys that bear on the label or the form

    @property
    def in_action(self) -> bool:
        return any(frame.holds is _Holds.ACTION for frame in self.frames)


class Step(NamedTuple):
    """What a gap does."""

    state: State
    place: Place  # of the value after it
    actions: int  # how many it opens


class _Unusual(Exception):
    """The line must be parsed on its own."""


_IGNORED = Place(Role.NONE, _SCALARS, _Holds.ANYTHING, _Holds.ANYTHING)
_LABEL = {"cost": Role.COST, "probability": Role.PROBABILITY, "action": Role.ACTION}
_CONTINUOUS_LABEL = {"cost": Role.COST, "pdf_value": Role.PROBABILITY, "action": Role.ACTION}
_TOP = {
    "_labelIndex": Place(Role.INDEX, NUMBER),
    "_original_label_cost": Place(Role.ORIGINAL_COST, NUMBER),
    "_skipLearn": Place(kinds=FALSE | NULL),
}
_BODY = {"_multi": Place(array=_Holds.ACTIONS), "_tag": Place(Role.TAG, STRING | NULL)}
_ENVELOPE = {
    "c": Place(Role.SHARED_FEATURE, object=_Holds.BODY),
    "a": Place(array=_Holds.IDS),
    "p": Place(array=_Holds.PROBABILITIES),
    "pdrop": Place(Role.PDROP, NUMBER),
    "EventId": Place(Role.EVENT_ID, STRING | NULL),
}
_KEYS = {_Holds.ENVELOPE: _TOP | _ENVELOPE, _Holds.PLAIN_EVENT: _TOP | _BODY, _Holds.BODY: _BODY}
_SIGNS_OF_ENVELOPE = {"EventId", "pdrop", "_label_ca"}
_RIVALS = ({"an action's label", "the event's label"}, {"_label", "a label in parts"})


@lru_cache(2**13)
def step(state: State, gap: bytes) -> Step | None:
    """None where the line is not JSON, or not an event of a usual form."""
    try:
        return _Reading(state).through(gap.decode())
    except (_Unusual, UnicodeDecodeError, orjson.JSONDecodeError):
        return None


class _Reading:
    """The reading of one gap."""

    def __init__(self, state: State) -> None:
        self.state, self.frames, self.seen = state, list(state.frames), set(state.seen)
        self.actions = 0

    def through(self, gap: str) -> Step:
        place, last = None, "value"
        if not self.frames:
            if not gap.startswith("{") or self.seen:
                raise _Unusual
            top = _Holds.ENVELOPE if self.state.enveloped else _Holds.PLAIN_EVENT
            place, last = Place(Role.SHARED_FEATURE, object=top), ":"
        for found in _TOKEN.finditer(gap):
            token, frame = found[0], self.frames[-1] if self.frames else None
            if token in ("{", "[") and last != "value":
                self._open(place or self._item(), token)
                place, last = None, token
            elif frame and token == frame.closer and last in ("value", "{", "["):
                self.frames.pop()
                last = "value"
            elif frame and token == "," and last == "value":
                last = token
            elif frame and found[1] and frame.closer == "}" and last in ("{", ","):
                place, last = self._member(orjson.loads(found[1])), ":"
            else:
                raise _Unusual
        if last != "value":
            place = place or self._item()
        elif self.frames or not self._is_event():
            raise _Unusual
        state = self.state._replace(frames=tuple(self.frames), seen=frozenset(self.seen))
        return Step(state, place or Place(kinds=LINE_END), self.actions)

    def _open(self, place: Place, bracket: str) -> None:
        holds = place.object if bracket == "{" else place.array
        if holds is None or len(self.frames) >= MAX_DEPTH:
            raise _Unusual
        self.actions += holds is _Holds.ACTION
        self.frames.append(_Frame(holds, "}" if bracket == "{" else "]", place.prefix, place.role))

    def _item(self) -> Place:
        frame = self.frames[-1]
        if frame.closer != "]":
            raise _Unusual
        if frame.holds is _Holds.FEATURES:
            self.frames[-1] = frame._replace(place=frame.place + 1)
            name = f"{frame.prefix}{frame.place}"
            return Place(frame.role, NUMBER | NULL, _Holds.FEATURES, None, name, frame.prefix)
        if frame.holds is _Holds.ACTIONS:
            self.seen.add("an action")
            return Place(Role.ACTION_FEATURE, object=_Holds.ACTION)
        if frame.holds is _Holds.IDS:
            self.seen.add("an id")
        if frame.holds is _Holds.PROBABILITIES and not frame.place:
            self.frames[-1] = frame._replace(place=1)
            return Place(Role.FIRST_P, NUMBER)
        return _IGNORED

    def _member(self, key: str) -> Place:
        frame = self.frames[-1]
        holds = frame.holds
        if holds is _Holds.ANYTHING:
            return _IGNORED
        if holds is _Holds.LABEL:
            return self._label_part(key.lower(), _LABEL)
        if holds is _Holds.CONTINUOUS_LABEL:
            return self._label_part(key, _CONTINUOUS_LABEL)
        if key in _KEYS.get(holds, ()):
            self._once(key)
            return _KEYS[holds][key]
        has_label = holds in (_Holds.ENVELOPE, _Holds.PLAIN_EVENT, _Holds.ACTION)
        if has_label and (key == "_label" or key.startswith("_label_")):
            self.seen.add("an action's label" if holds is _Holds.ACTION else "the event's label")
            return self._label(key)
        if key in ("_multi", "_slots", "_text") or "\0" in key:
            raise _Unusual
        if holds is _Holds.ENVELOPE or key.startswith("_"):
            return _IGNORED
        if holds is _Holds.PLAIN_EVENT and (key in _ENVELOPE or key == "RewardValue"):
            self.seen.add(key)
        features = _Holds.FEATURES
        return Place(frame.role, _SCALARS, features, features, frame.prefix + key, key + "^")

    def _label(self, key: str) -> Place:
        if self.state.continuous != (key == "_label_ca"):
            raise _Unusual
        if key not in ("_label", "_label_ca"):
            self.seen.add("a label in parts")
            return self._label_part(key[7:].lower(), _LABEL)
        self._once(key)
        if self.state.continuous:
            return Place(object=_Holds.CONTINUOUS_LABEL)
        return Place(Role.LABEL, STRING, _Holds.LABEL)

    def _label_part(self, name: str, roles: dict[str, Role]) -> Place:
        if name == "ca":
            raise _Unusual
        if name not in roles:
            return _IGNORED
        self._once(name)
        return Place(roles[name], NUMBER)

    def _once(self, key: str) -> None:
        if key in self.seen:
            raise _Unusual
        self.seen.add(key)

    def _is_event(self) -> bool:
        seen, enveloped = self.seen, self.state.enveloped
        self.seen.add("the end")
        if any(seen >= keys for keys in _RIVALS):
            return False
        if "_multi" in seen:
            listed = "an action" in seen and ("an id" in seen or not enveloped)
            return listed and not self.state.continuous and "RewardValue" not in seen
        looks_enveloped = "c" in seen and bool(seen & _SIGNS_OF_ENVELOPE or seen >= {"a", "p"})
        return looks_enveloped == enveloped and "RewardValue" not in seen
