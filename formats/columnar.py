"""Parquet and Arrow IPC. Their positions count rows."""

import errno
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate, groupby, islice, pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES, Batch, Position, ReadOptions
from streambope.formats.streams import Damaged, Stream
from streambope.formats.wide_parquet import parts_of, read_in_parts

PARQUET_MARK = b"PAR1"
ARROW_FILE_MARK = b"ARROW1"
ARROW_STREAM_MARK = b"\xff\xff\xff\xff"
BATCH_BYTES = 4 * 2**20
MAX_BATCH_ROWS = 32_768
_FEW_ROWS = 2048
_PATIENCE = 0.001  # seconds to wait for the next record batch of a pipe
_PANDAS_INDEX = "__index_level_0__"
_COLUMN_BUFFER_BYTES = 2**16
_FAULTS = (pa.ArrowException, OSError, UnicodeError)


def read_parquet(
    stream: Stream, source: str, options: ReadOptions, start: int, stop: int | None
) -> Iterator[Batch]:
    with _random_access(stream) as handle, _faults("Parquet"):
        if not _ends_with(handle, PARQUET_MARK):
            raise Damaged("the Parquet file is cut short: it has no footer", cut_short=True)
        file = pq.ParquetFile(
            handle,
            pre_buffer=False,
            buffer_size=_COLUMN_BUFFER_BYTES,
            page_checksum_verification=True,
        )
        names = _wanted(file.schema_arrow, options)
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        edges = [0, *accumulate(group.num_rows for group in groups)]
        chosen = [
            index
            for index, (low, high) in enumerate(pairwise(edges))
            if high > start and (stop is None or low < stop)
        ]
        if not chosen:
            return
        tables = _validated(_row_groups(file, chosen, names))
        yield from numbered(tables, source, "parquet", edges[chosen[0]], start, stop, edges[-1])


def _row_groups(file: pq.ParquetFile, chosen: list[int], names: list[str]) -> Iterator[Any]:
    groups = map(file.metadata.row_group, chosen)
    row_bytes = max(group.total_byte_size // max(group.num_rows, 1) for group in groups)
    row_bytes = max(row_bytes, 8 * file.metadata.num_columns)
    layouts = [parts_of(file, index, names, row_bytes) for index in chosen]
    if not any(layouts):
        # Long values that repeat take far more room than is stored, which only a sample shows.
        for sample in islice(file.iter_batches(64, chosen, names, use_threads=False), 1):
            row_bytes = max(row_bytes, sample.nbytes // max(len(sample), 1))
    rows = _batch_rows(row_bytes)
    for parts, run in groupby(zip(layouts, chosen, strict=True), lambda pair: pair[0]):
        indices = [index for _, index in run]
        if parts is None:
            yield from file.iter_batches(rows, indices, names, use_threads=False)
        else:
            for index in indices:
                yield from read_in_parts(file, index, parts, rows)


def read_arrow(
    stream: Stream, source: str, options: ReadOptions, start: int, stop: int | None
) -> Iterator[Batch]:
    tables = (table.select(_wanted(table.schema, options)) for table in _arrow_batches(stream))
    gathered = gather(tables, lambda: stream.ready(_PATIENCE))
    yield from numbered(gathered, source, "arrow", 0, start, stop, stream=stream)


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
            rows, size = rows + max(len(table), 1), size + table.nbytes
            if rows >= _FEW_ROWS or size >= BATCH_BYTES or not more_soon():
                yield _joined(waiting)
                rows = size = 0
    except Damaged:
        if waiting:
            yield _joined(waiting)
        raise
    if waiting:
        yield _joined(waiting)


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
    format: str,
    row: int = 0,
    start: int = 0,
    stop: int | None = None,
    total: int | None = None,
    stream: Stream | None = None,
) -> Iterator[Batch]:
    """Rows `start` to `stop`, in batches of a few MB, of Arrow data that begins at `row`."""
    for table in tables:
        size = max(len(table), 1)
        if size > MAX_BATCH_ROWS or table.get_total_buffer_size() > 4 * BATCH_BYTES:
            size = _batch_rows(table.nbytes // size)
        end = row + len(table) if stop is None else min(stop, row + len(table))
        for low in range(max(row, start), end, size):
            high = min(low + size, end)
            rows = pa.table(table.slice(low - row, high - low))
            done = high / total if total else stream.share_read() if stream else None
            lines = np.arange(low + 1, high + 1)
            yield Batch(rows, source, lines, end=Position(high, high), format=format, done=done)
        row += len(table)
        if stop is not None and row >= stop:
            return


def check_limits(schema: pa.Schema) -> None:
    level, features = list(schema.types), 0
    for _ in range(MAX_DEPTH):
        features += sum(not kind.num_fields for kind in level)
        level = [kind.field(index).type for kind in level for index in range(kind.num_fields)]
    if level:
        raise Damaged(f"its columns are nested deeper than the limit of {MAX_DEPTH} levels")
    if features > MAX_FEATURES:
        raise Damaged(f"its columns are over the limit of {MAX_FEATURES:,} features in a row")


def _arrow_batches(stream: Stream) -> Iterator[pa.RecordBatch]:
    with _faults("Arrow"):
        if stream.peek(len(ARROW_FILE_MARK)) == ARROW_FILE_MARK:
            with _random_access(stream) as handle:
                if not _ends_with(handle, ARROW_FILE_MARK):
                    raise Damaged("the Arrow file is cut short: it has no footer", cut_short=True)
                file = pa.ipc.open_file(handle)
                yield from _validated(map(file.get_batch, range(file.num_record_batches)))
            return
        while stream.peek(1):  # streams may follow one another
            try:
                yield from _validated(pa.ipc.open_stream(stream))
            except _FAULTS as problem:
                if stream.peek(1):
                    raise
                raise Damaged("the Arrow stream is cut short", cut_short=True) from problem


def _validated(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)  # offsets and text come unchecked, and bad ones crash
        yield batch


def _wanted(schema: pa.Schema, options: ReadOptions) -> list[str]:
    check_limits(schema)
    names: list[str] = schema.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if len(schema.get_all_field_indices(name)) > 1)
        raise Damaged(f"it has more than one column named {twice!r}")
    names = [name for name in names if name != _PANDAS_INDEX] or names
    return [name for name in names if not options.wanted or options.wanted(name)] or names


def _batch_rows(row_bytes: int) -> int:
    """Wide rows get twice the room, since each column of a batch takes time."""
    rows = BATCH_BYTES // max(row_bytes, 1)
    return min(max(rows, min(2 * rows, _FEW_ROWS), 1), MAX_BATCH_ROWS)


def _ends_with(handle: BinaryIO, mark: bytes) -> bool:
    size = handle.seek(0, 2)
    handle.seek(max(size - len(mark), 0))
    return size > 2 * len(mark) and handle.read(len(mark)) == mark


@contextmanager
def _random_access(stream: Stream) -> Iterator[BinaryIO]:
    """The index of these formats is at their end, so a pipe goes to a temporary file first."""
    if stream.file:
        yield stream.file
        return
    with tempfile.TemporaryFile() as spool:
        shutil.copyfileobj(stream, spool, 2**20)
        yield spool


@contextmanager
def _faults(format: str) -> Iterator[None]:
    try:
        yield
    except _FAULTS as problem:
        if getattr(problem, "errno", None) == errno.ENOSPC:
            raise OSError("the temporary folder is full; name another in TMPDIR") from problem
        detail = str(problem).strip().partition("\n")[0][:200].rstrip(".")
        raise Damaged(f"the {format} data is damaged ({detail!a})") from problem
