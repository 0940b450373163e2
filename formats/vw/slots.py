"""Finds the events of CCB and slates text, each of which fills several slots."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.vw.events import TOUCHING, Events, Fault, block_bounds
from streambope.formats.vw.labels import Labels, is_action, label_fields
from streambope.formats.vw.skips import (
    MALFORMED,
    NO_ACTIONS,
    RAGGED_SLOTS,
    UNLABELLED,
    UNLABELLED_SLOT,
)
from streambope.formats.vw.words import (
    Floats,
    Index,
    Mask,
    Words,
    any_of,
    first_of,
    mask,
    numbers,
    offsets,
    ranges,
)

_SHARED, _ACTION, _SLOT = range(3)


@dataclass(frozen=True)
class _Blocks:
    """Events of a shared line, action lines and slot lines."""

    labels: Labels
    first: Index
    stop: Index
    event: Index  # of each line
    kind: Index  # of each line; -1 where it names none
    faults: list[Fault]

    @classmethod
    def of(cls, words: Words, labels: Labels, opener: str) -> "_Blocks":
        first, stop, event = block_bounds(words)
        opened = any_of(labels.line, labels.equal(opener) & (labels.place == 0), len(event))
        kind = np.full(len(event), -1)
        for code, name in enumerate(("shared", "action", "slot")):
            kind[labels.line[labels.equal(name) & (labels.place == 1) & opened[labels.line]]] = code
        line, owner = ranges(first, stop)
        early = (kind[line] < np.maximum(kind[line - 1], _ACTION)) & (line > first[owner])
        reasons = {
            f"a line that does not start with {opener} shared, action or slot": kind[line] < 0,
            "lines that are not in the order shared, actions, slots": early,
        }
        faults = [(MALFORMED, why, any_of(owner, bad, len(first))) for why, bad in reasons.items()]
        return cls(labels, first, stop, event, kind, faults)

    def lines(self, kind: int) -> Index:
        return np.flatnonzero(self.kind == kind)

    def count(self, kind: int) -> Index:
        return np.bincount(self.event[self.lines(kind)], minlength=len(self.first))

    def having(self, lines: Index) -> Mask:
        """Whether each event holds one of these lines."""
        return np.bincount(self.event[lines], minlength=len(self.first)) > 0

    def word(self, lines: Index, chosen: Mask | bool = True) -> pa.Array:
        """Each line's first chosen word after the two that name its kind, or null."""
        labels = self.labels
        found = first_of(labels.line, (labels.place > 1) & chosen, len(self.kind))[lines]
        return labels.text.take(pa.array(found, mask=found < 0))

    def crowded(self, chosen: Mask | bool = True) -> Mask:
        """Whether each event has a line with two such words."""
        lines = self.labels.line[(self.labels.place > 1) & chosen]
        return self.having(lines[1:][np.diff(lines) == 0])

    def by_slot(self, values: pa.Array | Floats | Index) -> pa.Array:
        return pa.ListArray.from_arrays(offsets(self.count(_SLOT)), values)

    def events(
        self, labelled: Mask, has_outcome: Mask, faults: list[Fault], columns: dict[str, pa.Array]
    ) -> Events:
        """`labelled` is for each slot, and `has_outcome` for each event."""
        slots, has_context = self.lines(_SLOT), self.kind[self.first] == _SHARED
        like_label = mask(pc.match_substring_regex(self.labels.tags, r"^\d+:"))[slots]
        empty = (self.count(_SLOT) == 0) | (self.count(_ACTION) == 0)
        faults = [
            *self.faults,
            (NO_ACTIONS, "an event with no action or no slot", empty),
            (MALFORMED, TOUCHING, self.having(slots[like_label & ~labelled])),
            *faults,
            (UNLABELLED, "no label with a cost", ~has_outcome),
            (UNLABELLED_SLOT, "a slot with no label", self.having(slots[~labelled])),
        ]
        slots_from = self.stop - self.count(_SLOT)
        return Events(self.first, self.stop, has_context, faults, columns, slots_from=slots_from)


def ccb_blocks(words: Words, labels: Labels) -> Events:
    """`--ccb_explore_adf`: a slot has `action:cost:probability,...`, and may list its actions."""
    blocks = _Blocks.of(words, labels, "ccb")
    slots, is_outcome = blocks.lines(_SLOT), labels.fields > 1
    actions = blocks.count(_ACTION)[blocks.event[slots]]
    labelled, (fields, action, cost, probability) = _chosen(blocks.word(slots, is_outcome))
    lists = pc.split_pattern(blocks.word(slots, ~is_outcome), ",")
    edges, listed = lists.offsets.to_numpy(), numbers(lists.values)
    owner, unlisted = ranges(edges[:-1], edges[1:])[1], lists.is_null()
    allowed = mask(unlisted) | any_of(owner, listed == action[owner], len(slots))
    unreadable = (fields != 3) | np.isnan(cost)
    slot_faults = {
        "a slot's label that is not action:cost:probability": labelled & unreadable,
        **_unusable(labelled, action, probability, actions),
        "a slot's list that names none of the event's actions": any_of(
            owner, ~_is_place(listed, actions[owner]), len(slots)
        ),
        "a slot whose action is not in its own list": labelled & ~allowed,
    }
    crowded = blocks.crowded(is_outcome) | blocks.crowded(~is_outcome)
    faults = [(MALFORMED, "a slot with two labels or two lists", crowded)]
    faults += [(MALFORMED, why, blocks.having(slots[bad])) for why, bad in slot_faults.items()]
    available = pa.ListArray.from_arrays(edges, _from_one(listed), mask=unlisted)
    columns = {
        "action": blocks.by_slot(_from_one(action)),
        "cost": blocks.by_slot(cost),
        "propensity": blocks.by_slot(probability),
        "slot_available": blocks.by_slot(available),
    }
    return blocks.events(labelled, blocks.having(slots[labelled]), faults, columns)


def slates_blocks(words: Words, labels: Labels) -> Events:
    """`--slates`: one cost, a slot on each action, and `action:probability,...` on each slot."""
    blocks = _Blocks.of(words, labels, "slates")
    slots, actions, counts = blocks.lines(_SLOT), blocks.lines(_ACTION), blocks.count(_SLOT)
    written = blocks.word(blocks.first, blocks.kind[labels.line] == _SHARED)
    has_cost, cost = mask(written.is_valid()), numbers(written)

    event, slot_number = blocks.event[actions], numbers(blocks.word(actions))
    placed = _is_place(slot_number, counts[event])
    slot = offsets(counts)[event[placed]] + slot_number[placed].astype(np.int64)
    item = np.arange(len(actions)) - offsets(blocks.count(_ACTION))[event] + 1
    items = item[placed][np.argsort(slot, kind="stable")]
    sizes = np.bincount(slot, minlength=len(slots))
    edges = offsets(sizes)

    labelled, (fields, action, probability, _) = _chosen(blocks.word(slots))
    chosen = np.where(_is_place(action, sizes), edges[:-1] + action, -1).astype(np.int64)
    slot_faults = {
        "a slot's label that is not action:probability": labelled & (fields != 2),
        **_unusable(labelled, action, probability, sizes),
    }
    faults = [
        (MALFORMED, "two label words on one line", blocks.crowded()),
        (MALFORMED, "a cost that is not a number", has_cost & np.isnan(cost)),
        (RAGGED_SLOTS, "an action that names none of the slots", blocks.having(actions[~placed])),
        (RAGGED_SLOTS, "a slot that has no actions", blocks.having(slots[sizes == 0])),
        *((MALFORMED, why, blocks.having(slots[bad])) for why, bad in slot_faults.items()),
    ]
    columns = {
        "action": blocks.by_slot(np.append(items, 0)[chosen]),
        "cost": pa.array(cost),
        "propensity": blocks.by_slot(probability),
        "slot_available": blocks.by_slot(pa.ListArray.from_arrays(edges, items)),
    }
    return blocks.events(labelled, has_cost, faults, columns)


def _chosen(outcomes: pa.Array) -> tuple[Mask, tuple[Index, Floats, Floats, Floats]]:
    """Which slots have a label, and the fields of its first entry, which is the logged action's."""
    first = pc.list_element(pc.split_pattern(outcomes.fill_null(""), ",", max_splits=1), 0)
    return mask(outcomes.is_valid()), label_fields(first)


def _unusable(labelled: Mask, action: Floats, chance: Floats, count: Index) -> dict[str, Mask]:
    return {
        "a slot's label that names none of its actions": labelled & ~_is_place(action, count),
        "a probability that is not above 0 and at most 1": labelled
        & ~((chance > 0) & (chance <= 1)),
    }


def _is_place(number: Floats, count: Index) -> Mask:
    return np.asarray(is_action(number + 1) & (number < count))


def _from_one(place: Floats) -> Index:
    return np.where(is_action(place + 1), place + 1, 0).astype(np.int64)
