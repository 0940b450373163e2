"""Cuts a batch at a count of records."""

from dataclasses import replace

import numpy as np

from streambope.formats.batch import Batch


def records_in(batch: Batch) -> int:
    return len(batch.lines) + sum(len(skip.lines) for skip in batch.skips)


def cut(batch: Batch, records: int) -> tuple[Batch, Batch | None]:
    """The first records, skipped ones included, and the rest, which takes the ledger along."""
    if records >= records_in(batch):
        return batch, None
    lines = np.concatenate([batch.lines, *(skip.lines for skip in batch.skips)])
    last = np.partition(lines, records - 1)[records - 1]
    if last == lines.max():  # several records on one line stay together
        return batch, None
    rows = int(np.searchsorted(batch.lines, last, side="right"))

    def part(rows: slice, first: bool) -> Batch:
        skips = (replace(s, lines=s.lines[(s.lines <= last) == first]) for s in batch.skips)
        return replace(
            batch,
            rows=batch.rows[rows],
            lines=batch.lines[rows],
            skips=tuple(skip for skip in skips if len(skip.lines)),
            ledger={} if first else batch.ledger,
        )

    return part(slice(0, rows), True), part(slice(rows, None), False)
