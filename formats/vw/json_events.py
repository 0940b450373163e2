"""Reads one line of DSJSON or of plain Vowpal Wabbit JSON."""

import json
from dataclasses import dataclass, field
from math import isclose, isfinite
from typing import Any

from streambope.formats.batch import MAX_FEATURES, MAX_RECORD_BYTES
from streambope.formats.vw.json_features import NoRow, Pairs, features
from streambope.formats.vw.labels import MAX_ACTION
from streambope.formats.vw.skips import (
    BAD_LABEL,
    CHECKPOINT,
    DANGLING_REWARD,
    MALFORMED,
    NO_ACTIONS,
    SKIP_LEARN,
    TOO_DEEP,
    TOO_LONG,
    TOO_WIDE,
    UNLABELLED,
)

Fields = dict[str, Any]

# Parsing takes memory for every value, so far too many of them are refused before it.
_MAX_VALUES = 8 * MAX_FEATURES
# Vowpal Wabbit takes a bare NaN or Infinity for broken JSON; `int` refuses them too.
_parse = json.JSONDecoder(object_pairs_hook=tuple, parse_int=float, parse_constant=int).decode


@dataclass
class Event:
    context: dict[str, float]
    actions: list[dict[str, float]]
    action: float
    cost: float
    propensity: float
    sample_weight: float
    id: str | None
    tag: str | None
    remarks: list[str] = field(default_factory=list)  # warning codes


def read_event(line: str, continuous: bool) -> Event:
    """Raises NoRow for whatever is not a labelled event."""
    pairs = _object(line)
    record = dict(pairs)
    enveloped = _has_envelope(record)
    body = record["c"] if enveloped else pairs
    inner = dict(body) if enveloped else record
    choices = inner.get("_multi", [])
    _refuse_non_events(record, inner, enveloped)
    if type(choices) is not list or any(type(choice) is not tuple for choice in choices):
        raise NoRow(MALFORMED, "a _multi that is not a list of objects")
    dropped = (record.get("pdrop") or 0.0) if enveloped else 0.0
    if type(dropped) is not float or not 0 <= dropped < 1:
        raise NoRow(MALFORMED, "a pdrop that is not at least 0 and below 1")

    context = features(body, 1 + enveloped)
    actions = [features(choice, 3 + enveloped) for choice in choices]
    if len(context) + sum(map(len, actions)) > MAX_FEATURES:
        raise NoRow(TOO_WIDE)
    outcome = _continuous_outcome(record) if continuous else _outcome(record, choices)
    tag = _text(inner.get("_tag"))
    name = _text(record.get("EventId")) if enveloped else None
    event = Event(context, actions, *outcome, 1 / (1 - dropped), name or tag, tag)
    if dropped:
        _count_drop_once(event, record.get("p"), dropped)
    if record.get("_original_label_cost", event.cost) != event.cost:
        event.remarks.append("vw_apprentice")
    return event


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


def _refuse_non_events(record: Fields, inner: Fields, enveloped: bool) -> None:
    if "_slots" in inner:
        raise NoRow(MALFORMED, "an event with several slots (CCB or slates)")
    if "RewardValue" in record and not enveloped:
        raise NoRow(DANGLING_REWARD, "a reward that was not joined to a decision")
    if record.get("_skipLearn") is True:
        raise NoRow(SKIP_LEARN, "an event marked _skipLearn")
    if "_multi" in inner and not (inner["_multi"] and (not enveloped or record.get("a"))):
        raise NoRow(NO_ACTIONS, "an event whose a or _multi lists no action")
    if "EventId" in record and "c" not in record and "_multi" not in record and not _label(record):
        raise NoRow(NO_ACTIONS, "a record with no context and no actions")


def _label(record: Fields) -> Fields:
    """The label's action, cost and probability, from any of its three spellings."""
    label = {key[7:].lower(): value for key, value in record.items() if key[:7] == "_label_"}
    whole = record.get("_label")
    if type(whole) is tuple:
        label.update((key.lower(), value) for key, value in whole)
    elif type(whole) is str:
        outcomes = (word.split(":") for word in whole.split() if word.count(":") > 1)
        label.update(zip(("action", "cost", "probability"), next(outcomes, ()), strict=False))
    return label


def _outcome(record: Fields, choices: list[Pairs]) -> tuple[float, float, float]:
    label, index = _label(record), record.get("_labelIndex")
    if "ca" in label:
        raise NoRow(BAD_LABEL, "a continuous label in a log of discrete actions")
    if "cost" not in label:
        inside = ((float(n), _label(dict(choice))) for n, choice in enumerate(choices))
        index, label = next((found for found in inside if "cost" in found[1]), (None, {}))
    if not label:
        raise NoRow(UNLABELLED, "no label with a cost")
    if choices:
        action = _number(index, "_labelIndex") + 1
        if not (action.is_integer() and 1 <= action <= len(choices)):
            raise NoRow(MALFORMED, "a _labelIndex that is no place in _multi")
    else:
        action = _number(label.get("action"), "action")
        if not (action.is_integer() and 1 <= action <= MAX_ACTION):
            raise NoRow(BAD_LABEL, "an action that is not a whole number from 1")
    probability = _number(label.get("probability"), "probability")
    if not 0 < probability <= 1:
        raise NoRow(BAD_LABEL, "a probability that is not above 0 and at most 1")
    return action, _number(label["cost"], "cost"), probability


def _continuous_outcome(record: Fields) -> tuple[float, float, float]:
    label = _label(record)
    if not label:
        raise NoRow(UNLABELLED, "no _label_ca")
    if type(label.get("ca")) is not tuple:
        raise NoRow(BAD_LABEL, "a label that is not a _label_ca object")
    parts = dict(label["ca"])
    action, cost, density = (_number(parts.get(n), n) for n in ("action", "cost", "pdf_value"))
    if density <= 0:
        raise NoRow(BAD_LABEL, "a density that is not above 0")
    return action, cost, density


def _count_drop_once(event: Event, probabilities: Any, dropped: float) -> None:
    """Some writers fold pdrop into the label's probability, and write pdrop as well."""
    chosen = probabilities[0] if type(probabilities) is list and probabilities else None
    if type(chosen) is not float or not 0 < chosen <= 1:
        return
    folded = chosen * (1 - dropped)
    nearer = abs(event.propensity - folded) < abs(event.propensity - chosen)
    if nearer and isclose(event.propensity, folded, rel_tol=1e-3):
        event.propensity = chosen
        event.remarks.append("vw_pdrop")


def _number(value: Any, name: str) -> float:
    try:
        if isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise NoRow(BAD_LABEL, f"a label whose {name} is missing or is not a finite number")


def _text(value: Any) -> str | None:
    if type(value) is float:
        return repr(value).removesuffix(".0")
    return value if type(value) is str else None
