"""Row groups with too many columns to hold a page of each in memory.

They are decoded a few columns at a time into temporary files, which are then read side by side.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

MAX_PAGE_MEMORY = 72 * 2**20
_COLUMN_MEMORY = 3 * 2**20  # a dictionary and a page of the usual 1 MB, stored and decoded
_MAX_PARTS = 200  # each is an open file


def parts_of(
    file: pq.ParquetFile, group: int, names: list[str], row_bytes: int
) -> list[list[int]] | None:
    """The stored columns to decode together, or None to decode all at once."""
    metadata = file.metadata.row_group(group)
    if 2 * metadata.total_byte_size <= MAX_PAGE_MEMORY:
        return None
    wanted, units, start = set(names), [], 0
    for field in file.schema_arrow:
        for size in unit_sizes(field.type):
            units += [range(start, start + size)] if field.name in wanted else []
            start += size
    if start != metadata.num_columns:  # a type that is stored in a way not foreseen here
        return None
    costs = [
        sum(min(2 * metadata.column(i).total_uncompressed_size, _COLUMN_MEMORY) for i in unit)
        for unit in units
    ]
    room = shutil.disk_usage(tempfile.gettempdir()).free
    if sum(costs) <= MAX_PAGE_MEMORY or 2 * row_bytes * metadata.num_rows > room:
        return None
    budget, spent = max(MAX_PAGE_MEMORY // 3, sum(costs) // _MAX_PARTS), 0
    parts: dict[int, list[int]] = {}
    for unit, cost in zip(units, costs, strict=True):
        parts.setdefault(spent // budget, []).extend(unit)
        spent += cost
    return list(parts.values())


def read_in_parts(
    file: pq.ParquetFile, group: int, parts: list[list[int]], rows: int
) -> Iterator[pa.RecordBatch]:
    with ExitStack() as files:
        readers = []
        for part in parts:
            spool = files.enter_context(tempfile.TemporaryFile())
            # Unbuffered, each column of each batch would wait for the interpreter lock.
            sink, writer = pa.BufferedOutputStream(pa.PythonFile(spool, "w"), 2**20), None
            for table in _evenly(file.reader.iter_batches(rows, [group], part, False), rows):
                writer = writer or pa.ipc.new_stream(sink, table.schema)
                writer.write_table(table.combine_chunks())
            sink.detach()
            spool.seek(0)
            readers.append(pa.ipc.open_stream(spool))
        for batches in zip(*readers, strict=True):
            named = (zip(batch.schema.names, batch.columns, strict=True) for batch in batches)
            merged = _merged(list(chain.from_iterable(named)))
            yield pa.RecordBatch.from_arrays(list(merged.values()), list(merged))


def _evenly(batches: Any, rows: int) -> Iterator[pa.Table]:
    """Tables of exactly `rows` rows but for the last, so that the parts line up."""
    waiting = None
    for batch in batches:
        table = pa.table(batch)
        waiting = pa.concat_tables([waiting, table]) if waiting else table
        while len(waiting) >= rows:
            yield waiting.slice(0, rows)
            waiting = waiting.slice(rows)
    if waiting:
        yield waiting


def _merged(columns: list[tuple[str, pa.Array]]) -> dict[str, pa.Array]:
    """A name that comes more than once is a struct whose fields were read apart."""
    shares: dict[str, list[pa.Array]] = {}
    for name, column in columns:
        shares.setdefault(name, []).append(column)
    return {name: _struct(found) if found[1:] else found[0] for name, found in shares.items()}


def _struct(shares: list[pa.Array]) -> pa.Array:
    fields = _merged([(f.name, s.field(i)) for s in shares for i, f in enumerate(s.type)])
    mask = shares[0].is_null() if shares[0].null_count else None
    return pa.StructArray.from_arrays(fields.values(), list(fields), mask=mask)


def unit_sizes(kind: pa.DataType) -> list[int]:
    """How many stored columns each piece of this type has that can be read alone."""
    inner = [size for i in range(kind.num_fields) for size in unit_sizes(kind.field(i).type)]
    return inner if pa.types.is_struct(kind) else [sum(inner) or 1]
