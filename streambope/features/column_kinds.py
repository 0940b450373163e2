"""How each context column is read: as a number, a category, both, or a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.context import DAY, HOUR, LEVEL, UnusableCells, features_of
from streambope.features.vocabulary import Vocabulary
from streambope.validate.leaves import leaves, matches

_FEW_VALUES = 32  # so few distinct numbers may be codes, even if they are not whole
_SAMPLE = 2048


@dataclass
class ContextColumn(Model):
    """A context column's slots, and what its values are taken for."""

    name: str
    slots: dict[str | None, int]  # by part; None is its number
    is_number: bool
    is_category: bool
    is_time: bool

    @property
    def kind(self) -> str:
        kinds = {"number": self.is_number, "category": self.is_category, "time": self.is_time}
        return " and ".join(kind for kind, holds in kinds.items() if holds)

    def level_keys(self, context: Array) -> Array:
        """One uint32 for each distinct value. Missing is a value too."""
        parts = [context[self.slots[part]] for part in (LEVEL, None) if part in self.slots]
        if DAY in self.slots and HOUR in self.slots:
            parts.append(context[self.slots[DAY]] + context[self.slots[HOUR]] / 24)
        values = parts[0]
        for other in parts[1:]:
            values = np.where(np.isnan(values), other, values)
        return np.where(np.isnan(values), np.float32(np.inf), values + 0).view(np.uint32)


def context_columns(
    context: Array, vocabulary: Vocabulary, categorical: Sequence[str], start: int = 0
) -> list[ContextColumn]:
    """Those of the slots from `start` on, told from the (slots, rows) values of some rows."""
    parts: dict[str, dict[str | None, int]] = {}
    for slot in range(start, len(context)):
        name, part = vocabulary.names[slot]
        if part not in (None, LEVEL, DAY, HOUR):
            name, part = f"{name}={part}", None
        parts.setdefault(name, {})[part] = slot
    found = (_column(name, slots, context, categorical) for name, slots in parts.items())
    return [column for column in found if column.kind]


def kinds_of(table: pa.Table, categorical: Sequence[str] = ()) -> dict[str, str]:
    """How the columns of these context rows would be read, by name."""
    found = [each for leaf in leaves(table) for each in features_of(leaf, None, UnusableCells())]
    vocabulary = Vocabulary()
    context, _ = vocabulary.encode(found, len(table))
    kinds = {c.name: c.kind for c in context_columns(context, vocabulary, categorical)}
    items = (name for name, part in vocabulary.names if part not in (None, LEVEL, DAY, HOUR))
    return kinds | dict.fromkeys(items, "list of categories")


def _column(
    name: str, slots: dict[str | None, int], context: Array, categorical: Sequence[str]
) -> ContextColumn:
    has_values = None in slots or LEVEL in slots
    has_times = DAY in slots and HOUR in slots
    if any(matches(name, pattern) for pattern in categorical):
        return ContextColumn(name, slots, False, has_values or has_times, False)
    numbers = context[slots[None]] if None in slots else np.zeros(0)
    present = ~np.isnan(numbers)
    if has_times:
        timed = ~np.isnan(context[slots[DAY]])
        if None not in slots or (present & ~timed).sum() <= 0.05 * timed.sum():
            # Ten digits that look like a time since 1970 may still be an id.
            return ContextColumn(name, slots, False, LEVEL in slots, True)
    numbers = numbers[present]
    numbers = numbers[:: max(len(numbers) // _SAMPLE, 1)]
    distinct = len(np.unique(numbers))
    may_be_codes = distinct > 2 and (distinct <= _FEW_VALUES or not (numbers % 1).any())
    is_category = bool(may_be_codes or LEVEL in slots)
    return ContextColumn(name, slots, None in slots, is_category, False)
