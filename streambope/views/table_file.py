"""Writes Arrow tables one after another, in the format that a file's name calls for."""

import io
import os
from contextlib import ExitStack
from types import TracebackType
from typing import Any, BinaryIO, Self

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streambope.errors import InputError, UsageError

_FORMATS = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".csv": "csv",
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".arrow": "arrow",
    ".feather": "arrow",
}
_CODECS = {".gz": "gzip", ".zst": "zstd", ".bz2": "bz2"}
_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
# A Parquet writer keeps a record of every row group until it closes, so groups must not be tiny.
_ROWS_PER_GROUP = 131_072


class TableFile:
    """The file is first touched when there are rows for it. An open stream takes JSON lines."""

    def __init__(self, destination: str | os.PathLike[str] | BinaryIO) -> None:
        self._path: str | None = None
        self._sink: Any = None
        self._codec: str | None = None
        if isinstance(destination, str | os.PathLike):
            self._path = os.fspath(destination)
            self.format, self._codec = _format_of(self._path)
        else:
            self.format, self._sink = "jsonl", destination
        self._schema: pa.Schema | None = None
        self._writer: Any = None
        self._group: list[pa.Table] = []
        self._opened = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            self._opened.close()
        except OSError as problem:
            if kind is None:
                raise self._failure(problem) from problem

    @property
    def started(self) -> bool:
        return self._schema is not None

    def write(self, table: pa.Table) -> None:
        try:
            if self._schema is None:
                self._start(table.schema)
            self._append(table.cast(self._schema))
        except BrokenPipeError:
            raise
        except OSError as problem:
            raise self._failure(problem) from problem

    def _start(self, schema: pa.Schema) -> None:
        self._schema = schema
        if self._path is not None:
            self._sink = self._opened.enter_context(open(self._path, "wb"))  # noqa: SIM115
        if self._codec:
            self._sink = self._opened.enter_context(
                pa.CompressedOutputStream(self._sink, self._codec)
            )
        if self.format == "parquet":
            from pyarrow import parquet

            self._writer = self._opened.enter_context(parquet.ParquetWriter(self._sink, schema))
            self._opened.callback(self._end_group)
        elif self.format == "arrow":
            self._writer = self._opened.enter_context(pa.ipc.new_file(self._sink, schema))
        elif self.format != "jsonl":
            self._sink.write(self._delimited(schema.empty_table(), header=True))

    def _append(self, table: pa.Table) -> None:
        if self.format == "parquet":
            self._group.append(table)
            if sum(map(len, self._group)) >= _ROWS_PER_GROUP:
                self._end_group()
        elif self.format == "arrow":
            self._writer.write_table(table)
        else:
            text = _json_lines(table) if self.format == "jsonl" else self._delimited(table)
            self._sink.write(text)
            self._sink.flush()

    def _end_group(self) -> None:
        if self._group:
            self._writer.write_table(pa.concat_tables(self._group))
            self._group = []

    def _delimited(self, table: pa.Table, header: bool = False) -> bytes:
        from pyarrow import csv

        columns = [
            _json(column.combine_chunks()) if pa.types.is_nested(column.type) else column
            for column in table.columns
        ]
        names = [no_formula(name) for name in table.column_names]
        style = csv.WriteOptions(
            include_header=header, delimiter="\t" if self.format == "tsv" else ","
        )
        text = io.BytesIO()
        csv.write_csv(pa.table(columns, names), text, style)
        return text.getvalue()

    def _failure(self, problem: OSError) -> InputError:
        return InputError(
            f"{self._path or 'The output'} cannot be written: {problem.strerror or problem}."
        )


def no_formula(cell: str) -> str:
    """
    >>> no_formula("=1+1")
    "'=1+1"
    """
    return "'" + cell if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _format_of(path: str) -> tuple[str, str | None]:
    stem, suffix = os.path.splitext(path.lower())
    codec = _CODECS.get(suffix)
    format = _FORMATS.get(os.path.splitext(stem)[1] if codec else suffix)
    if format is None or (codec and format in ("parquet", "arrow")):
        raise UsageError(
            f"The name {path} does not say which format to write. End it in .parquet, .arrow, "
            ".jsonl, .csv or .tsv; the last three may be followed by .gz, .zst or .bz2."
        )
    return format, codec


def _json_lines(table: pa.Table) -> bytes:
    if not len(table):
        return b""
    records = _json(table.to_struct_array().combine_chunks())
    lines = pa.ListArray.from_arrays([0, len(records)], records)
    return bytes(pc.binary_join(lines, "\n")[0].as_buffer()) + b"\n"


def _json(values: pa.Array) -> pa.Array:
    """Each value as JSON text."""
    if pa.types.is_struct(values.type):
        pieces: list[str | pa.Array] = []
        for field, child in zip(values.type, values.flatten(), strict=True):
            pieces += [("," if pieces else "{") + _quoted(field.name) + ":", _json(child)]
        return pc.binary_join_element_wise(*pieces, "}", "")
    if pa.types.is_list(values.type):
        edges = pc.subtract(values.offsets, values.offsets[0])
        items = pc.binary_join(pa.ListArray.from_arrays(edges, _json(values.flatten())), ",")
        return pc.binary_join_element_wise("[", items, "]", "")
    if pa.types.is_string(values.type):
        coded = values.dictionary_encode()
        spellings = pa.array(map(_quoted, coded.dictionary.to_pylist()), pa.string())
        return spellings.take(coded.indices).fill_null("null")
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_finite(values), values, None)
    return values.cast(pa.string()).fill_null("null")


def _quoted(text: str) -> str:
    return orjson.dumps(text).decode()
