"""Data that is already in memory: frames, Arrow data and dicts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import Batch, Position
from streambope.formats.io.columnar import MAX_BATCH_ROWS, gather, numbered
from streambope.formats.io.lines import numbers
from streambope.formats.records import column_of, over_limit, skips_of, table_of

SOURCE = "data"
_RECORDS_PER_BATCH = 4096
_COLUMN_MARKS = ("__array__", "__arrow_c_array__", "__arrow_c_stream__")


def read_frames(data: Any) -> Iterator[Batch]:
    """pandas, polars, DuckDB or Arrow data, a dict of columns, or an iterable of those or dicts."""
    if _is_frame(data) or isinstance(data, Mapping):
        data = [data] if _is_frame(data) or not _holds_columns(data) else [_Columns(data)]
    elif isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise InputError(
            f"Rows cannot be read from a value of type {type(data).__name__}. Give a data frame, "
            "Arrow data, a dict of columns, or an iterable of dicts."
        )
    row = 0
    for are_frames, items in groupby(data, _is_frame):
        if are_frames:
            tables = (table for frame in items for table in _tables(frame))
            batches = numbered(gather(tables), SOURCE, row)
        else:
            batches = _record_batches(items, row)
        for batch in batches:
            row = batch.end.line
            yield replace(batch, format="arrow")


class _Columns(dict[Any, Any]):
    """A dict of columns, as opposed to a record."""


def _is_frame(data: Any) -> bool:
    return type(data) is not dict and (
        isinstance(data, _Columns) or hasattr(data, "__arrow_c_stream__") or _is_lazy(data)
    )


def _is_lazy(data: Any) -> bool:
    return hasattr(data, "collect_batches")  # a polars LazyFrame


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    return all(
        isinstance(value, list | tuple | range)
        or (hasattr(value, "__len__") and any(hasattr(value, mark) for mark in _COLUMN_MARKS))
        for value in data.values()
    ) and not any(isinstance(value, str) for value in data.values())


def _tables(frame: Any) -> Iterator[Any]:
    if _is_lazy(frame):
        for part in frame.collect_batches():
            yield from _tables(part)
    elif isinstance(frame, _Columns):
        yield from _column_tables(list(frame.items()))
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        # pandas's own export fails on mixed columns, and turns a filtered index into a column.
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        yield from _column_tables(list(frame.items()))
    else:
        if type(frame).__module__.startswith("polars.dataframe"):
            long = (column for column in frame if str(column.dtype).endswith("Int128"))
            frame = frame.with_columns(column.cast(str) for column in long)  # pyarrow lacks them
        try:
            yield from pa.RecordBatchReader.from_stream(frame)
        except (pa.ArrowException, OSError) as problem:
            raise InputError(
                f"The {type(frame).__name__} cannot be read as a table: {problem}"
            ) from problem


def _column_tables(columns: list[tuple[Any, Any]]) -> Iterator[pa.Table]:
    lengths = {len(values): name for name, values in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise InputError(f"The columns must be equally long, but {sizes}.")
    names = [str(name) for name, _ in columns]
    for start in range(0, max(lengths, default=0), MAX_BATCH_ROWS):
        rows = slice(start, start + MAX_BATCH_ROWS)
        yield pa.table([_column(getattr(v, "iloc", v)[rows]) for _, v in columns], names)


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1]:
        return pa.FixedSizeListArray.from_arrays(_column(values.ravel()), values.shape[1])
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if str(getattr(values, "dtype", "object")) != "object":
        try:
            return values.to_arrow() if hasattr(values, "to_arrow") else pa.array(values)
        except (pa.ArrowException, TypeError):
            pass
    # pandas marks a missing text or object with NaN.
    return column_of([None if type(v) is float and v != v else v for v in values])


def _record_batches(items: Iterator[Any], row: int) -> Iterator[Batch]:
    while chunk := list(islice(items, _RECORDS_PER_BATCH)):
        records, lines, faults = [], [], []
        for line, item in enumerate(chunk, row + 1):
            record = item._asdict() if hasattr(item, "_asdict") else item
            if not isinstance(record, Mapping):
                faults.append((line, ("malformed", f"of type {type(item).__name__}, not a dict")))
            elif fault := over_limit(record):
                faults.append((line, fault))
            else:
                records.append(dict(record))
                lines.append(line)
        row += len(chunk)
        yield Batch(table_of(records), SOURCE, numbers(lines), skips_of(faults), Position(row, row))
