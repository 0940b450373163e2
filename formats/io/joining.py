"""Joins the batches of a large text log. Small ones decode best, and large ones validate best."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streambope.formats.batch import Batch

_ENOUGH_ROWS, _ENOUGH_BYTES, _ENOUGH_BATCHES = 16_384, 3 * 2**20, 6


def in_larger_batches(batches: Iterable[tuple[Batch, bool]]) -> Iterator[Batch]:
    """Each comes with whether the next one follows without a wait for input."""
    held: list[Batch] = []
    try:
        for batch, more_soon in batches:
            if held and not _continues(held[-1], batch):
                yield from _joined(held)
            held.append(batch)
            if not more_soon or _are_enough(held):
                yield from _joined(held)
    except Exception:  # what was read before a fault counts
        yield from _joined(held)
        raise
    yield from _joined(held)


def _continues(last: Batch, batch: Batch) -> bool:
    same = (last.format, last.roles, last.notes) == (batch.format, batch.roles, batch.notes)
    return same and not (last.skips or batch.skips) and last.rows.schema == batch.rows.schema


def _are_enough(held: list[Batch]) -> bool:
    return (
        len(held) >= _ENOUGH_BATCHES
        or sum(len(batch.rows) for batch in held) >= _ENOUGH_ROWS
        or sum(batch.rows.get_total_buffer_size() for batch in held) >= _ENOUGH_BYTES
    )


def _joined(held: list[Batch]) -> list[Batch]:
    """Empties the list."""
    batches, held[:] = held[:], []
    if len(batches) < 2:
        return batches
    try:
        rows = pa.concat_tables(batch.rows for batch in batches).combine_chunks()
    except pa.ArrowException:
        return batches
    lines = np.concatenate([batch.lines for batch in batches])
    return [replace(batches[-1], rows=rows, lines=lines)]
