"""Parquet, a few megabytes at a time. Its positions count rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain, groupby, islice, pairwise
from operator import itemgetter
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.format import BinaryFormat
from streambope.formats.io.columnar import (
    BATCH_BYTES,
    batch_rows,
    ends_with,
    faults_of,
    gather,
    numbered,
    plain_bytes,
    validated,
    wanted_columns,
)
from streambope.formats.io.streams import Damaged, Stream, random_access
from streambope.formats.parquet.footer import (
    long_integers,
    read_metadata,
    with_integers,
    without_arrow_types,
)
from streambope.formats.parquet.limits import MAX_VALUES, longest_row
from streambope.formats.parquet.wide import parts_of, read_in_parts, unit_sizes

_MARK = b"PAR1"
# Over a long row group Arrow slowly enlarges small column buffers, which fragments the heap.
_BUFFER_BYTES, _LEAST_COLUMN_BUFFER, _MOST_COLUMN_BUFFER = 24 * 2**20, 2**16, 2**20
_LONG_GROUP_ROWS = 500_000
_SMALL_DICTIONARY_BYTES = 2**20  # Arrow copies a dictionary for each batch
_REDUNDANT = 15  # text that compresses this well may be a few very long values


def read_parquet(
    stream: Stream, source: str, options: ReadOptions, start: int, stop: int | None
) -> Iterator[Batch]:
    with random_access(stream) as handle, faults_of("Parquet"):
        if not ends_with(handle, _MARK):
            raise Damaged("the Parquet file is cut short: it has no footer", cut_short=True)
        metadata = read_metadata(handle)
        schema = _open(handle, metadata).schema_arrow
        names = wanted_columns(schema, options)
        signs = long_integers(metadata)
        coded = any(_has_dictionary(schema.field(name).type) for name in names)
        if coded:  # each batch would carry every category that its row group has had so far
            metadata = without_arrow_types(handle)
        edges = _edges(metadata)
        chosen = [
            index
            for index, (low, high) in enumerate(pairwise(edges))
            if high > start and (stop is None or low < stop)
        ]
        if not chosen:
            return
        stored = _stored_columns(schema, metadata)
        columns = [index for name in names for index in stored[name]]
        tables = validated(_row_groups(handle, metadata, chosen, names, columns))
        if coded:
            tables = (_retyped(table, schema) for table in tables)
        if signs:
            tables = (_with_integers(table, stored, signs) for table in tables)
        yield from numbered(tables, source, edges[chosen[0]], start, stop, edges[-1])


def _stored_columns(schema: pa.Schema, metadata: pq.FileMetaData) -> dict[str, range]:
    """The places of the stored columns that make up each top-level one."""
    ends = [0, *accumulate(sum(unit_sizes(kind)) for kind in schema.types)]
    if ends[-1] != metadata.num_columns:  # a type that is stored in a way not foreseen here
        return dict.fromkeys(schema.names, range(metadata.num_columns))
    return {name: range(*span) for name, span in zip(schema.names, pairwise(ends), strict=True)}


def _edges(metadata: pq.FileMetaData) -> list[int]:
    """The row at which each row group starts, and then the number of rows."""
    return [0, *accumulate(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))]


def _open(handle: BinaryIO, metadata: pq.FileMetaData, coded: Sequence[int] = ()) -> pq.ParquetFile:
    is_long = metadata.num_rows >= _LONG_GROUP_ROWS * metadata.num_row_groups
    share = _BUFFER_BYTES // max(metadata.num_columns, 1) if is_long else 0
    return pq.ParquetFile(
        handle,
        metadata=metadata,
        read_dictionary=list(coded),
        pre_buffer=False,
        buffer_size=min(max(share, _LEAST_COLUMN_BUFFER), _MOST_COLUMN_BUFFER),
        page_checksum_verification=True,
    )


def _has_dictionary(kind: pa.DataType) -> bool:
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_dictionary(kind) or any(map(_has_dictionary, inner))


def _retyped(table: Any, schema: pa.Schema) -> Any:
    """The stored Arrow types again, such as durations, but for dictionaries."""
    for place, name in enumerate(table.schema.names):
        kind = schema.field(name).type
        if kind != table[place].type and not any(map(_has_dictionary, (kind, table[place].type))):
            with suppress(pa.ArrowNotImplementedError):  # the plain type holds the same values
                table = table.set_column(place, name, table[place].cast(kind))
    return table


def _with_integers(table: Any, stored: dict[str, range], signs: list[bool | None]) -> Any:
    table = pa.table(table)
    for place, name in enumerate(table.column_names):
        own = signs[stored[name].start : stored[name].stop]
        if any(sign is not None for sign in own):
            column = with_integers(table[place].combine_chunks(), iter(own))
            table = table.set_column(place, name, column)
    return table


def _row_groups(
    handle: BinaryIO,
    metadata: pq.FileMetaData,
    chosen: list[int],
    names: list[str],
    columns: list[int],
) -> Iterator[Any]:
    """Groups that are read alike are read together, so that small ones share a batch."""
    texts = [i for i in columns if metadata.schema.column(i).physical_type == "BYTE_ARRAY"]
    stored = (metadata.schema.column(i).physical_type for i in range(metadata.num_columns))
    least_bytes = sum(4 if kind in ("FLOAT", "INT32", "BOOLEAN") else 8 for kind in stored)
    repeating = [_repeating(metadata.row_group(group), texts) for group in chosen]
    for coded, run in groupby(zip(repeating, chosen, strict=True), itemgetter(0)):
        file, groups = _open(handle, metadata, coded), [group for _, group in run]
        row_bytes = max(least_bytes, *map(_row_bytes, map(metadata.row_group, groups)))
        layouts = (
            (parts_of(file, group, names, row_bytes), longest_row(handle, metadata, group, columns))
            for group in groups
        )
        for (parts, longest), alike in groupby(zip(layouts, groups, strict=True), itemgetter(0)):
            indices = [group for _, group in alike]
            rows = batch_rows(max(row_bytes, longest * BATCH_BYTES // MAX_VALUES))
            if texts and not parts:
                # Long values that repeat take far more room than is stored, which a sample shows.
                sample = file.reader.iter_batches(min(rows, 16), indices[:1], texts, False)
                for first in islice(sample, 1):
                    rows = min(rows, batch_rows(plain_bytes(first) // max(len(first), 1)))
            if parts:
                for index in indices:
                    yield from read_in_parts(file, index, parts, rows)
            elif coded:  # a batch cannot span two dictionaries
                each = (file.iter_batches(rows, [i], names, use_threads=False) for i in indices)
                yield from gather(chain.from_iterable(each))
            else:
                yield from file.iter_batches(rows, indices, names, use_threads=False)


def _row_bytes(group: Any) -> int:
    return int(group.total_byte_size // max(group.num_rows, 1))


def _repeating(group: Any, texts: list[int]) -> list[int]:
    """The text columns to keep dictionary-encoded: that is faster, and long values stay small."""
    chunks = ((index, group.column(index)) for index in texts)
    return [
        index
        for index, chunk in chunks
        if any("DICTIONARY" in encoding for encoding in chunk.encodings)
        and (
            chunk.total_uncompressed_size < 3 * chunk.num_values + _SMALL_DICTIONARY_BYTES
            or chunk.total_uncompressed_size > _REDUNDANT * chunk.total_compressed_size
        )
    ]


FORMAT = BinaryFormat(
    name="parquet",
    marks=(_MARK,),
    read=read_parquet,
    split=lambda handle: _edges(read_metadata(handle)),
    has_header=True,
)
