"""Reads one event of CCB or slates JSON, which fills several slots."""

from dataclasses import dataclass
from typing import Any

from streambope.formats.batch import MAX_FEATURES
from streambope.formats.vw.json.features import NoRow, Pairs, features
from streambope.formats.vw.json.records import Fields, Record, finite, label_of, probability_of
from streambope.formats.vw.skips import (
    BAD_LABEL,
    MALFORMED,
    NO_ACTIONS,
    RAGGED_SLOTS,
    TOO_WIDE,
    UNLABELLED,
    UNLABELLED_SLOT,
)


@dataclass(frozen=True)
class SlateEvent:
    """A labelled event. Items are the places of its actions, from 1."""

    context: dict[str, float]
    actions: list[dict[str, float]]
    slots: list[dict[str, float]]
    slot_available: list[list[int] | None]
    action: list[int]
    cost: list[float] | float
    propensity: list[float]
    sample_weight: float
    id: str | None
    tag: str | None
    remarks: list[str]  # warning codes


def read_slate(line: str, conditional: bool) -> SlateEvent:
    """CCB if `conditional`, or else slates. Raises NoRow for whatever is not a labelled event."""
    record = Record.of(line)
    choices, slots = record.objects("_multi"), record.objects("_slots")
    if not choices or not slots:
        if choices and "_slots" not in record.inner:
            raise NoRow(MALFORMED, "an event with no _slots, in a log of several slots")
        raise NoRow(NO_ACTIONS, "an event with no action or no slot")
    weight = 1 / (1 - record.dropped())
    context = features(record.body, 1 + record.enveloped)
    own = [[features(one, 3 + record.enveloped) for one in part] for part in (choices, slots)]
    if len(context) + sum(len(one) for part in own for one in part) > MAX_FEATURES:
        raise NoRow(TOO_WIDE)

    outcomes = _outcomes(record, slots)
    holders = outcomes if conditional else [record.fields]
    costs = [label_of(holder).get("cost") for holder in holders]
    if all(cost is None for cost in costs):
        raise NoRow(UNLABELLED, "no label with a cost")
    if len(outcomes) != len(slots):
        raise NoRow(RAGGED_SLOTS, f"{len(slots)} _slots, but {len(outcomes)} _outcomes")
    if None in costs or any(outcome.get("_a") in (None, []) for outcome in outcomes):
        raise NoRow(UNLABELLED_SLOT, "a slot with no label")
    numbers = [finite(cost, "cost") for cost in costs]
    action, available = (_ccb_items if conditional else _slates_items)(choices, slots, outcomes)
    changed = any(
        holder.get("_original_label_cost", cost) != cost
        for holder, cost in zip(holders, numbers, strict=True)
    )
    return SlateEvent(
        context,
        own[0],
        own[1],
        available,
        action,
        numbers if conditional else numbers[0],
        [probability_of(_first(outcome.get("_p"))) for outcome in outcomes],
        weight,
        record.id,
        record.tag,
        ["vw_apprentice"] * changed,
    )


def _outcomes(record: Record, slots: list[Pairs]) -> list[Fields]:
    """Plain JSON may hold each label in its slot."""
    outcomes = record.fields.get("_outcomes", [] if record.enveloped else slots)
    if type(outcomes) is not list or any(type(outcome) is not tuple for outcome in outcomes):
        raise NoRow(MALFORMED, "an _outcomes that is not a list of objects")
    found = list(map(dict, outcomes))
    if record.enveloped and not any(one.get("_a") not in (None, []) for one in found):
        raise NoRow(NO_ACTIONS, "an event whose _outcomes list no action")
    return found


def _ccb_items(
    choices: list[Pairs], slots: list[Pairs], outcomes: list[Fields]
) -> tuple[list[int], list[list[int] | None]]:
    action = [_place(_first(outcome["_a"]), len(choices), "_a") + 1 for outcome in outcomes]
    available: list[list[int] | None] = []
    for slot, item in zip(slots, action, strict=True):
        listed = dict(slot).get("_inc") or []
        if type(listed) is not list:
            raise NoRow(MALFORMED, "an _inc that is not a list")
        items = [_place(place, len(choices), "_inc") + 1 for place in listed]
        if items and item not in items:
            raise NoRow(BAD_LABEL, "a slot whose action is not in its _inc")
        available.append(items or None)
    return action, available


def _slates_items(
    choices: list[Pairs], slots: list[Pairs], outcomes: list[Fields]
) -> tuple[list[int], list[list[int] | None]]:
    """A label counts among the actions of its own slot."""
    available: list[list[int]] = [[] for _ in slots]
    for item, choice in enumerate(choices, 1):
        slot = dict(choice).get("_slot_id")
        if not _is_place(slot, len(slots)):
            raise NoRow(RAGGED_SLOTS, "an action whose _slot_id names none of the slots")
        available[int(slot or 0)].append(item)
    if not all(available):
        raise NoRow(RAGGED_SLOTS, "a slot that has no actions")
    action = [
        items[_place(_first(outcome["_a"]), len(items), "_a")]
        for items, outcome in zip(available, outcomes, strict=True)
    ]
    return action, [*available]


def _first(value: Any) -> Any:
    return value[0] if type(value) is list and value else value


def _is_place(value: Any, count: int) -> bool:
    return type(value) is float and value.is_integer() and 0 <= value < count


def _place(value: Any, count: int, key: str) -> int:
    if not _is_place(value, count):
        raise NoRow(BAD_LABEL, f"a slot whose {key} names none of its actions")
    return int(value)
