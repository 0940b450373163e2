"""Batches as plain data, for a state, and in a temporary file, for a log that is read twice."""

import pickle
import tempfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.errors import InputError
from streambope.formats.batch import Batch

_OF_ROWS = ("source", "lines", "format", "has_header", "roles")


def packed(batch: Batch) -> dict[str, Any]:
    """Its rows, and what is needed to evaluate them."""
    return {"rows": _bytes_of(batch.rows), **{name: getattr(batch, name) for name in _OF_ROWS}}


def unpacked(tree: Mapping[str, Any]) -> Batch:
    rows = _table_of(tree["rows"])
    rows.validate(full=True)
    return Batch(rows, **{name: tree[name] for name in _OF_ROWS})


class Spool:
    """The file has no name, so it goes when the process does, however that ends."""

    def __init__(self) -> None:
        with _disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def write(self, batch: Batch) -> None:
        with _disk():
            record = replace(batch, rows=None), _bytes_of(batch.rows)
            pickle.dump(record, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def read(self) -> Generator[Batch, None, None]:
        with _disk():
            self._file.seek(0)
        for _ in range(self._count):
            batch, data = pickle.load(self._file)
            yield replace(batch, rows=_table_of(data))

    def close(self) -> None:
        self._file.close()


def _bytes_of(rows: pa.Table) -> Array:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, rows.schema, options=options) as writer:
        writer.write_table(rows)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _table_of(data: Array) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(data)).read_all()


@contextmanager
def _disk() -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise InputError(
            f"The log cannot be kept in the temporary folder: {problem.strerror or problem}. "
            "Name another in TMPDIR."
        ) from problem
