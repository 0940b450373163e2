"""How a join tells the evaluator what it did to a batch: by skips, and by hidden columns."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.formats.batch import Batch, Skip

JOINED = "\x00joined"  # the outcomes are attached, and the repeats are out
SHARED_IDS = "\x00shared ids"  # --on names a trait of many decisions, such as their store
NO_OUTCOME = "\x00no outcome"  # rows whose derived reward gives way to --missing-reward
# These three begin a name.
OUTCOME = "\x00outcome "  # a column of the outcomes, combined
DERIVED = "\x00derived "  # a column derived for each outcome, then combined
FAULT = "\x00fault "  # by kind, why a row is bad if --where keeps it


def marked(batch: Batch, name: str, values: pa.Array | None = None) -> Batch:
    values = pa.nulls(len(batch.rows)) if values is None else values
    return replace(batch, rows=batch.rows.append_column(name, values))


def with_fault(batch: Batch, kind: str, rows: Array, reason: str) -> Batch:
    if not rows.any():
        return batch
    reasons = pa.array([reason]).take(pa.array(np.zeros(len(rows), np.int8), mask=~rows))
    return marked(batch, FAULT + kind, reasons)


def marks(rows: pa.Table, start: str) -> dict[str, pa.ChunkedArray]:
    names = (name for name in rows.column_names if name.startswith(start))
    return {name.removeprefix(start): rows[name] for name in names}


def kept(batch: Batch, rows: Array) -> Batch:
    if rows.all():
        return batch
    return replace(batch, rows=batch.rows.filter(rows), lines=batch.lines[rows])


def with_skip(batch: Batch, kind: str, rows: Array, reason: str, bad: bool = False) -> Batch:
    """Counts these rows as skipped. It is for the caller to take them out."""
    if not rows.any():
        return batch
    return replace(batch, skips=(*batch.skips, Skip(kind, batch.lines[rows], reason, bad)))


def with_repeats(batch: Batch, rows: Array, column: str | None) -> Batch:
    return with_skip(batch, "repeated", rows, f"an earlier row has its {column!r}")
