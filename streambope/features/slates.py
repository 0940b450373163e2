"""Slates, as runs of rows with one for each slot."""

from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array
from streambope.features.events import Events


@dataclass(frozen=True)
class Slates:
    """Which slate each row belongs to. Amounts have rows, or slates, along their last axis."""

    slots: Array  # (rows), from 0
    owners: Array  # (rows)
    starts: Array  # (slates)
    sizes: Array  # (slates)

    @classmethod
    def of(cls, events: Events) -> "Slates":
        slots = events["slot"].astype(np.intp)
        starts = np.flatnonzero(slots == 0)
        return cls(slots, np.cumsum(slots == 0) - 1, starts, np.diff(starts, append=len(slots)))

    @property
    def longest(self) -> int:
        return int(self.sizes.max())

    @property
    def ends(self) -> Array:
        return np.asarray(self.starts + self.sizes - 1)

    def rows_of(self, slot: int) -> Array:
        return np.asarray(self.starts[self.sizes > slot] + slot)

    def sum(self, amounts: Array) -> Array:
        return np.asarray(np.add.reduceat(amounts, self.starts, axis=-1, dtype=np.float64))

    def mean(self, amounts: Array) -> Array:
        return np.asarray(self.sum(amounts) / self.sizes)

    def above(self, amounts: Array, combine: np.ufunc) -> Array:
        """For each row, the sum or the product of the amounts in the slots above it."""
        found = np.full(len(amounts), combine.identity, np.float64)
        for rows in map(self.rows_of, range(1, self.longest)):
            found[rows] = combine(found[rows - 1], amounts[rows - 1])
        return found

    def items_above(self, items: Array) -> Array:
        """(longest - 1, rows), the nearest first, and then NaN."""
        found = np.full((max(self.longest - 1, 1), len(items)), np.nan)
        for gap, row in enumerate(found, 1):
            row[gap:] = np.where(self.slots[gap:] >= gap, items[:-gap], np.nan)
        return found

    def repeats(self, items: Array) -> Array:
        """The rows whose item is also in a slot above."""
        return np.asarray((self.items_above(items) == items).any(0))
