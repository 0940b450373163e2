"""Counts the rows that are read, and those that are skipped."""

from dataclasses import dataclass, field

import numpy as np

from streambope.core.arrays import Array, groups_of
from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.validate.signs.rows import RowSigns

_ACTION_BITS = 5
_ACTION_GROUPS = 2**_ACTION_BITS
_RECENT_ROWS = 256


@dataclass(frozen=True)
class BadRows:
    """The rows of one batch that are skipped for one reason."""

    kind: str
    line: int  # of the first such row
    count: int
    reason: str
    bad: bool = True


@dataclass(eq=False)
class SkipCounts(Saved):
    """How many rows were read, how many were skipped and why, and notes on the reading."""

    read: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    set_aside: dict[str, bool] = field(default_factory=dict)  # kinds that are no fault of the log
    places: dict[str, str] = field(default_factory=dict)  # each kind's first row, and its fault
    notes: dict[str, str] = field(default_factory=dict)  # by warning code
    infinite: int = 0
    # Rows without a reward, and with one, by a hash of the action.
    rewarded_by_action: Array = field(default_factory=lambda: np.zeros((2, _ACTION_GROUPS)))
    recently_unrewarded: Array = field(default_factory=lambda: np.zeros(0, bool))
    signs: RowSigns = field(default_factory=RowSigns)
    _first_bad: tuple[int, str] | None = field(default=None, metadata={"saved": False})

    def count(self, faults: list[BadRows], source: str) -> None:
        faults = sorted(faults, key=lambda fault: fault.line)
        for fault in [fault for fault in faults if fault.bad][:1]:
            place = (fault.line, f"{source}:{fault.line} ({fault.reason})")
            self._first_bad = min(self._first_bad or place, place)
        for fault in faults:
            self.places.setdefault(fault.kind, f"{source}:{fault.line} ({fault.reason})")
            self.skip(fault.kind, fault.count)
            if not fault.bad:
                self.set_aside[fault.kind] = True

    def take_first_bad(self) -> str | None:
        """The place of the first bad row that was counted since the last call."""
        first, self._first_bad = self._first_bad, None
        return first and first[1]

    def skip(self, kind: str, count: int) -> None:
        self.skipped[kind] = self.skipped.get(kind, 0) + count

    def watch_rewards(self, actions: Array, missing: Array) -> None:
        group = groups_of(actions, _ACTION_BITS)
        cells = np.bincount(group + _ACTION_GROUPS * ~missing, minlength=2 * _ACTION_GROUPS)
        self.rewarded_by_action += cells.reshape(2, -1)
        self.recently_unrewarded = np.append(self.recently_unrewarded, missing[-_RECENT_ROWS:])
        self.recently_unrewarded = self.recently_unrewarded[-_RECENT_ROWS:]

    def merge(self, other: "SkipCounts") -> None:
        self.read += other.read
        self.infinite += other.infinite
        for kind, count in other.skipped.items():
            self.skip(kind, count)
        self.signs.merge(other.signs)
        self.set_aside |= other.set_aside
        self.places = other.places | self.places
        self.notes = other.notes | self.notes
        self.rewarded_by_action += other.rewarded_by_action
        recent = np.append(self.recently_unrewarded, other.recently_unrewarded)
        self.recently_unrewarded = recent[-_RECENT_ROWS:]


def refusal(place: str) -> InputError:
    return InputError(f"Bad row at {place}. Mend it, or pass --bad-rows skip to leave it out.")
