"""The ids of a log's latest rows, by which --distinct works where the log has no end."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.prepare.ids import hashes_of, present

WINDOW = 1_000_000  # rows


@dataclass(eq=False)
class RecentIds(Saved):
    """A row is a repeat if one of the `WINDOW` rows before it has its id."""

    hashes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))  # sorted
    last_rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    rows: int = 0

    def repeats(self, ids: pa.Array) -> Array:
        """Which of the next rows are repeats. One that has no id never is."""
        repeated, places = np.zeros(len(ids), bool), np.flatnonzero(present(ids))
        hashes = hashes_of(ids)[places]
        order = np.argsort(hashes, kind="stable")
        hashes, places = hashes[order], places[order]
        rows, self.rows = self.rows + places, self.rows + len(ids)
        if not len(places):
            return repeated
        is_first = np.append(True, hashes[1:] != hashes[:-1])
        distinct, latest = hashes[is_first], rows[np.roll(is_first, -1)]
        at = np.searchsorted(self.hashes, distinct)
        known = at < len(self.hashes)
        known[known] = self.hashes[at[known]] == distinct[known]

        before = np.where(is_first, -WINDOW - 1, np.roll(rows, 1))
        before[np.flatnonzero(is_first)[known]] = self.last_rows[at[known]]
        repeated[places] = rows - before <= WINDOW

        self.last_rows[at[known]] = latest[known]
        self.hashes = np.insert(self.hashes, at[~known], distinct[~known])
        self.last_rows = np.insert(self.last_rows, at[~known], latest[~known])
        if len(self.hashes) > 1.125 * WINDOW:
            kept = self.last_rows >= self.rows - WINDOW
            self.hashes, self.last_rows = self.hashes[kept], self.last_rows[kept]
        return repeated
