"""What Parquet, Arrow IPC and frames share: checks, and batches of a good size."""

import errno
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from streambope.formats.batch import (
    MAX_DEPTH,
    MAX_FEATURES,
    MAX_RECORD_BYTES,
    Batch,
    Position,
    ReadOptions,
    empty_batch,
)
from streambope.formats.io.row_sizes import table_sizes
from streambope.formats.io.streams import Damaged, Stream
from streambope.formats.records import TOO_LONG, TOO_WIDE, skips_of

BATCH_BYTES = 4 * 2**20
MAX_BATCH_ROWS = 32_768
_FEW_ROWS, _MANY_ROWS = 2048, 16_384
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
FAULTS = (pa.ArrowException, OSError, UnicodeError)


def gather(tables: Iterable[Any], more_soon: Callable[[], bool] = lambda: True) -> Iterator[Any]:
    """The same rows, with runs of small tables joined."""
    waiting: list[Any] = []
    rows = size = 0
    try:
        for table in tables:
            if waiting and table.schema != waiting[0].schema:
                yield _joined(waiting)
                rows = size = 0
            waiting.append(table)
            rows, size = rows + max(len(table), 1), size + plain_bytes(table)
            if rows >= _FEW_ROWS or size >= BATCH_BYTES or not more_soon():
                yield _joined(waiting)
                rows = size = 0
    except Damaged:
        if waiting:
            yield _joined(waiting)
        raise
    if waiting:
        yield _joined(waiting)


def plain_bytes(table: Any) -> int:
    """Without the dictionaries, which all slices share."""
    plain = [i for i, kind in enumerate(table.schema.types) if not pa.types.is_dictionary(kind)]
    return int(table.select(plain).nbytes + 4 * (table.num_columns - len(plain)) * len(table))


def _joined(waiting: list[Any]) -> pa.Table:
    table = pa.concat_tables(map(pa.table, waiting))
    if len(waiting) > 1:
        with suppress(pa.ArrowException):  # some dictionary types can only stay in chunks
            table = table.combine_chunks()
    waiting.clear()
    return table


def numbered(
    tables: Iterable[Any],
    source: str,
    row: int = 0,
    start: int = 0,
    stop: int | None = None,
    total: int | None = None,
    stream: Stream | None = None,
) -> Iterator[Batch]:
    """Rows `start` to `stop`, in batches of a few MB, of Arrow data that begins at `row`."""
    for table in tables:
        first = max(row, start)
        last = row + len(table) if stop is None else min(stop, row + len(table))
        for low in range(first, last, MAX_BATCH_ROWS):
            rows = pa.table(table.slice(low - row, min(MAX_BATCH_ROWS, last - low)))
            for batch in _within_limits(rows, source, low):
                done = batch.end.line / total if total else stream.share_read() if stream else None
                yield replace(batch, done=done)
        row += len(table)
        if stop is not None and row >= stop:
            return


def _within_limits(rows: pa.Table, source: str, before: int) -> Iterator[Batch]:
    """Skips the rows that are past a limit, and cuts the others into runs of bounded size."""
    features, size = (np.broadcast_to(sizes, len(rows)) for sizes in table_sizes(rows))
    too_wide = features > MAX_FEATURES
    past = too_wide | (size > MAX_RECORD_BYTES)
    starts = np.zeros(len(rows) + 1, bool)
    starts[[0, -1]] = True
    starts[1:-1] |= past[1:] != past[:-1]
    if size.sum() > 6 * BATCH_BYTES:
        starts[1:-1] |= np.diff(np.cumsum(size) // (2 * BATCH_BYTES)) > 0
    for low, high in pairwise(np.flatnonzero(starts).tolist()):
        lines, end = np.arange(before + low, before + high) + 1, Position(*[before + high] * 2)
        if past[low]:
            causes = (TOO_WIDE if wide else TOO_LONG for wide in too_wide[low:high])
            yield empty_batch(source, skips=skips_of(zip(lines, causes, strict=True)), end=end)
        else:
            yield Batch(rows.slice(low, high - low), source, lines, end=end)


def _check_limits(schema: pa.Schema) -> None:
    level, features = list(schema.types), 0
    for _ in range(MAX_DEPTH):
        features += sum(not kind.num_fields for kind in level)
        level = [kind.field(index).type for kind in level for index in range(kind.num_fields)]
    if level:
        raise Damaged(f"its columns are nested deeper than the limit of {MAX_DEPTH} levels")
    if features > MAX_FEATURES:
        raise Damaged(f"its columns are over the limit of {MAX_FEATURES:,} features in a row")


def validated(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)  # offsets and text come unchecked, and bad ones crash
        yield batch


def wanted_columns(schema: pa.Schema, options: ReadOptions) -> list[str]:
    _check_limits(schema)
    names: list[str] = schema.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if len(schema.get_all_field_indices(name)) > 1)
        raise Damaged(f"it has more than one column named {twice!r}")
    names = [name for name in names if not _UNNAMED_INDEX.fullmatch(name)] or names
    return [name for name in names if not options.wanted or options.wanted(name)] or names


def batch_rows(row_bytes: int) -> int:
    """Wide rows get more room, since each column of a batch takes time.

    It is a power of two, as the evaluator's blocks are, so that few batches are cut in two.
    """
    rows = BATCH_BYTES // max(row_bytes, 1)
    return min(1 << max(rows, min(3 * rows, _MANY_ROWS), 1).bit_length() - 1, MAX_BATCH_ROWS)


def ends_with(handle: BinaryIO, mark: bytes) -> bool:
    size = handle.seek(0, 2)
    handle.seek(max(size - len(mark), 0))
    return size > 2 * len(mark) and handle.read(len(mark)) == mark


@contextmanager
def faults_of(format: str) -> Iterator[None]:
    try:
        yield
    except FAULTS as problem:
        if getattr(problem, "errno", None) == errno.ENOSPC:
            raise OSError("the temporary folder is full; name another in TMPDIR") from problem
        detail = str(problem).strip().partition("\n")[0][:200].rstrip(".")
        if isinstance(problem, pa.ArrowNotImplementedError):
            raise Damaged(
                f"the {format} data has a type or a feature that pyarrow lacks ({detail!a})",
                remedy="write such columns as text",
            ) from problem
        raise Damaged(f"the {format} data is damaged ({detail!a})") from problem
