"""Parquet, a few megabytes at a time. Its positions count rows."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate, groupby, islice, pairwise
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.format import BinaryFormat
from streambope.formats.io.columnar import (
    batch_rows,
    ends_with,
    faults_of,
    numbered,
    random_access,
    validated,
    wanted_columns,
)
from streambope.formats.io.streams import Damaged, Stream
from streambope.formats.parquet.wide import parts_of, read_in_parts

_MARK = b"PAR1"
# Over a long row group Arrow slowly enlarges small column buffers, which fragments the heap.
_BUFFER_BYTES, _LEAST_COLUMN_BUFFER, _MOST_COLUMN_BUFFER = 24 * 2**20, 2**16, 2**20
_LONG_GROUP_ROWS = 500_000


def read_parquet(
    stream: Stream, source: str, options: ReadOptions, start: int, stop: int | None
) -> Iterator[Batch]:
    with random_access(stream) as handle, faults_of("Parquet"):
        if not ends_with(handle, _MARK):
            raise Damaged("the Parquet file is cut short: it has no footer", cut_short=True)
        file = _open(handle)
        schema = file.schema_arrow
        names = wanted_columns(schema, options)
        coded = any(_has_dictionary(schema.field(name).type) for name in names)
        if coded:  # each batch would carry every category that its row group has had so far
            file = _open(handle, _without_arrow_types(file.metadata))
        edges = _edges(file.metadata)
        chosen = [
            index
            for index, (low, high) in enumerate(pairwise(edges))
            if high > start and (stop is None or low < stop)
        ]
        if not chosen:
            return
        tables = validated(_row_groups(file, chosen, names))
        if coded:
            tables = (_retyped(table, schema) for table in tables)
        yield from numbered(tables, source, edges[chosen[0]], start, stop, edges[-1])


def _edges(metadata: pq.FileMetaData) -> list[int]:
    """The row at which each row group starts, and then the number of rows."""
    return [0, *accumulate(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))]


def _open(handle: BinaryIO, metadata: pq.FileMetaData | None = None) -> pq.ParquetFile:
    metadata = metadata or pq.read_metadata(handle)
    is_long = metadata.num_rows >= _LONG_GROUP_ROWS * metadata.num_row_groups
    share = _BUFFER_BYTES // max(metadata.num_columns, 1) if is_long else 0
    return pq.ParquetFile(
        handle,
        metadata=metadata,
        pre_buffer=False,
        buffer_size=min(max(share, _LEAST_COLUMN_BUFFER), _MOST_COLUMN_BUFFER),
        page_checksum_verification=True,
    )


def _has_dictionary(kind: pa.DataType) -> bool:
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_dictionary(kind) or any(map(_has_dictionary, inner))


def _without_arrow_types(metadata: pq.FileMetaData) -> pq.FileMetaData:
    """pyarrow has no option to ignore a file's Arrow schema, so its key is renamed."""
    footer = pa.BufferOutputStream()
    metadata.write_metadata_file(footer)
    renamed = footer.getvalue().to_pybytes().replace(b"ARROW:schema", b"ARROW:unused")
    return pq.read_metadata(pa.BufferReader(renamed))


def _retyped(table: Any, schema: pa.Schema) -> Any:
    """The stored Arrow types again, such as durations, but for dictionaries."""
    for place, name in enumerate(table.schema.names):
        kind = schema.field(name).type
        if kind != table[place].type and not _has_dictionary(kind):
            with suppress(pa.ArrowNotImplementedError):  # the plain type holds the same values
                table = table.set_column(place, name, table[place].cast(kind))
    return table


def _row_groups(file: pq.ParquetFile, chosen: list[int], names: list[str]) -> Iterator[Any]:
    groups = map(file.metadata.row_group, chosen)
    row_bytes = max(group.total_byte_size // max(group.num_rows, 1) for group in groups)
    row_bytes = max(row_bytes, 8 * file.metadata.num_columns)
    layouts = [parts_of(file, index, names, row_bytes) for index in chosen]
    if not any(layouts):
        # Long values that repeat take far more room than is stored, which only a sample shows.
        for sample in islice(file.iter_batches(64, chosen, names, use_threads=False), 1):
            row_bytes = max(row_bytes, sample.nbytes // max(len(sample), 1))
    rows = batch_rows(row_bytes)
    for parts, run in groupby(zip(layouts, chosen, strict=True), lambda pair: pair[0]):
        indices = [index for _, index in run]
        if parts is None:
            yield from file.iter_batches(rows, indices, names, use_threads=False)
        else:
            for index in indices:
                yield from read_in_parts(file, index, parts, rows)


FORMAT = BinaryFormat(
    name="parquet",
    marks=(_MARK,),
    read=read_parquet,
    split=lambda handle: _edges(pq.read_metadata(handle)),
    has_header=True,
)
