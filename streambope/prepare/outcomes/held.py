"""The decisions that wait for their outcomes, in the log's order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.formats.batch import Batch
from streambope.prepare import marks
from streambope.prepare.storage import packed, unpacked

UNMATCHABLE = np.iinfo(np.int64).min // 2  # the time of a row that lacks its id or its time
_FEW_ROWS = 4096


class HeldDecisions:
    """Their rows as they were read, with each one's time and the hash of its id."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._batches = list(map(unpacked, saved.get("batches", ())))
        self.ids: Array = saved.get("ids", np.zeros(0, np.uint64))
        self.times: Array = saved.get("times", np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.times)

    def saved(self) -> dict[str, Any]:
        return {"batches": list(map(packed, self._batches)), "ids": self.ids, "times": self.times}

    @property
    def head(self) -> Batch:
        return self._batches[0]

    def add(self, batch: Batch, ids: Array, times: Array) -> None:
        if not len(batch.rows):
            return
        self.ids, self.times = np.append(self.ids, ids), np.append(self.times, times)
        batch = replace(batch, skips=(), ledger={}, notes={}, done=None)
        if self._batches and _may_join(last := self._batches[-1], batch):
            rows = pa.concat_tables([self._batches.pop().rows, batch.rows]).combine_chunks()
            batch = replace(last, rows=rows, lines=np.append(last.lines, batch.lines))
        self._batches.append(batch)

    def first(self, count: int) -> Iterator[tuple[slice, Batch]]:
        """The first rows in batches, each with its span among all that are held."""
        start = 0
        for batch in self._batches:
            if (size := min(len(batch.rows), count - start)) <= 0:
                return
            part = replace(batch, rows=batch.rows[:size], lines=batch.lines[:size])
            yield slice(start, start := start + size), part

    def remove(self, gone: Array) -> None:
        """`gone` is a mask of the first rows."""
        kept = np.append(~gone, np.ones(len(self) - len(gone), bool))
        parts = (marks.kept(batch, kept[span]) for span, batch in self.first(len(self)))
        self._batches = [batch for batch in parts if len(batch.rows)]
        self.ids, self.times = self.ids[kept], self.times[kept]


def _may_join(earlier: Batch, later: Batch) -> bool:
    """A follower reads a few rows at a time, and each batch has a cost of its own."""
    return (
        len(earlier.rows) < _FEW_ROWS
        and (earlier.source, earlier.roles) == (later.source, later.roles)
        and earlier.lines[-1] <= later.lines[0]
        and earlier.rows.schema == later.rows.schema
        and not any(map(pa.types.is_dictionary, later.rows.schema.types))
    )
