"""Decision ids that occur in more than one row."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.validate.cells import BLANK_WORDS, MISSING_WORDS
from streambope.validate.strings import id_hashes

_SAMPLED_IDS = 2048


@dataclass(eq=False)
class IdSample(Saved):
    """The ids with the smallest hashes, each with all of its rows counted (a bottom-k sample).

    Which ids those are does not depend on the order of the rows, so neither does any result.
    """

    hashes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))  # ascending
    rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    actions: Array = field(default_factory=lambda: np.zeros(0))  # NaN where an id's rows differ

    def add(self, ids: pa.Array, actions: Array) -> None:
        """Takes each row's id, as text, and its action's key."""
        hashes = id_hashes(ids := ids.fill_null(""))
        last = self.hashes[-1] if len(self.hashes) == _SAMPLED_IDS else np.iinfo(np.uint64).max
        rows = np.flatnonzero(hashes <= last)
        words = pc.ascii_lower(pc.ascii_trim_whitespace(ids.take(rows)))
        rows = rows[~pc.is_in(words, pa.array(MISSING_WORDS + BLANK_WORDS)).to_numpy(False)]
        self.merge(IdSample(hashes[rows], np.ones(len(rows), np.int64), actions[rows]))

    def merge(self, other: "IdSample") -> None:
        if not len(other.hashes):
            return
        hashes = np.append(self.hashes, other.hashes)
        order = np.argsort(hashes)
        distinct, starts = np.unique(hashes[order], return_index=True)
        actions = np.append(self.actions, other.actions)[order]
        low, high = np.minimum.reduceat(actions, starts), np.maximum.reduceat(actions, starts)
        self.hashes = distinct[:_SAMPLED_IDS].copy()
        self.rows = np.add.reduceat(np.append(self.rows, other.rows)[order], starts)[:_SAMPLED_IDS]
        self.actions = np.where(low == high, low, np.nan)[:_SAMPLED_IDS]

    def repeated_share(self, is_decision_id: bool) -> float:
        """The share of rows that repeat an earlier decision.

        A doubtful name may be a user's or a request's id. Then only what a join or a retry leaves
        behind counts: few copies of an id, all with one action.
        """
        repeated = self.rows > 1
        if not repeated.any():
            return 0.0
        is_copied = np.isnan(self.actions[repeated]).mean() < 0.05 and self.rows.mean() < 2.5
        return float(1 - 1 / self.rows.mean()) if is_decision_id or is_copied else 0.0
