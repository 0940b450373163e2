"""Reads one event of DSJSON or of plain Vowpal Wabbit JSON, which holds one decision."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streambope.formats.batch import MAX_FEATURES
from streambope.formats.vw.json.features import NoRow, Pairs, features
from streambope.formats.vw.json.records import Fields, Record, finite, label_of, probability_of
from streambope.formats.vw.labels import MAX_ACTION
from streambope.formats.vw.skips import BAD_LABEL, MALFORMED, NO_ACTIONS, TOO_WIDE, UNLABELLED


@dataclass
class Event:
    """A labelled event, with its features and those of its actions."""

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
    record = Record.of(line)
    _refuse_non_events(record)
    fields, choices, dropped = record.fields, record.objects("_multi"), record.dropped()
    context = features(record.body, 1 + record.enveloped)
    actions = [features(choice, 3 + record.enveloped) for choice in choices]
    if len(context) + sum(map(len, actions)) > MAX_FEATURES:
        raise NoRow(TOO_WIDE)
    outcome = _continuous_outcome(fields) if continuous else _outcome(fields, choices)
    event = Event(context, actions, *outcome, 1 / (1 - dropped), record.id, record.tag)
    listed = fields.get("p")
    chosen = listed[0] if dropped and type(listed) is list and listed else None
    if type(chosen) is float and allows_for_drop(event.propensity, chosen, dropped):
        event.propensity = chosen
        event.remarks.append("vw_pdrop")
    if fields.get("_original_label_cost", event.cost) != event.cost:
        event.remarks.append("vw_apprentice")
    return event


def _refuse_non_events(record: Record) -> None:
    fields, inner = record.fields, record.inner
    if "_slots" in inner:
        raise NoRow(MALFORMED, "an event with _slots, in a log of single decisions")
    if "_multi" in inner and not (inner["_multi"] and (not record.enveloped or fields.get("a"))):
        raise NoRow(NO_ACTIONS, "an event whose a or _multi lists no action")
    if "EventId" in fields and fields.keys().isdisjoint(("c", "_multi")) and not label_of(fields):
        raise NoRow(NO_ACTIONS, "a record with no context and no actions")


def _outcome(record: Fields, choices: list[Pairs]) -> tuple[float, float, float]:
    label, index = label_of(record), record.get("_labelIndex")
    if "ca" in label:
        raise NoRow(BAD_LABEL, "a continuous label in a log of discrete actions")
    if "cost" not in label:
        inside = ((float(n), label_of(dict(choice))) for n, choice in enumerate(choices))
        index, label = next((found for found in inside if "cost" in found[1]), (None, {}))
    if not label:
        raise NoRow(UNLABELLED, "no label with a cost")
    if choices:
        action = finite(index, "_labelIndex") + 1
        if not (action.is_integer() and 1 <= action <= len(choices)):
            raise NoRow(MALFORMED, "a _labelIndex that is no place in _multi")
    else:
        action = finite(label.get("action"), "action")
        if not (action.is_integer() and 1 <= action <= MAX_ACTION):
            raise NoRow(BAD_LABEL, "an action that is not a whole number from 1")
    probability = probability_of(label.get("probability"))
    return action, finite(label["cost"], "cost"), probability


def _continuous_outcome(record: Fields) -> tuple[float, float, float]:
    label = label_of(record)
    if not label:
        raise NoRow(UNLABELLED, "no _label_ca")
    if type(label.get("ca")) is not tuple:
        raise NoRow(BAD_LABEL, "a label that is not a _label_ca object")
    parts = dict(label["ca"])
    action, cost, density = (finite(parts.get(n), n) for n in ("action", "cost", "pdf_value"))
    if density <= 0:
        raise NoRow(BAD_LABEL, "a density that is not above 0")
    return action, cost, density


def allows_for_drop(probability: Any, chosen: Any, dropped: Any) -> Any:
    """Some writers fold pdrop into the label's probability, and write pdrop as well.

    `chosen` is the first entry of `p`. The arguments are numbers, or arrays of them.
    """
    folded = chosen * (1 - dropped)
    gap = abs(probability - folded)
    near = (gap < abs(probability - chosen)) & (gap <= 1e-3 * np.maximum(probability, folded))
    return near & (chosen > 0) & (chosen <= 1)
