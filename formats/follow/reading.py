"""Reads on from a record, and gives with each batch the record that covers it."""

import io
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import BinaryIO, cast

import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.follow.content import TAIL_BYTES, Content, digest
from streambope.formats.follow.ledger import Record
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.streams import Damaged, Stream, Unfinished
from streambope.formats.reader import read_log

_FIRST_ROWS = 16


class Changed(Exception):
    """A file is no longer what it was a moment ago. The files must be looked at afresh."""


def read_on(
    content: Content,
    source: str,
    record: Record,
    options: ReadOptions,
    *,
    stop: int | None = None,
    growing: bool = True,
) -> Iterator[tuple[Batch | None, Record]]:
    """None stands for no batch, where only the record changes.

    Raises OSError if the file cannot be read, `Unfinished` if an archive or a Parquet file lacks
    its end, and `Changed` rather than mix two contents.
    """
    tap = _Tap(content, record.offset) if content.packed and not content.columnar else None
    handle = cast(BinaryIO, tap) if tap else content.view()
    growing = growing and content.appendable  # the others mark their own end
    batches = read_log(handle, source, options, start=record.position, stop=stop, growing=growing)
    try:
        for batch in batches:
            reached = _advanced(record, batch, content, tap)
            _check(content, record)  # last, so that it vouches for everything read above
            record = reached
            if tap:
                batch = replace(batch, done=tap.stream.share_read())
            yield batch, record
    except InputError as problem:
        if content.failure:
            raise content.failure from None
        _check(content, record)
        if isinstance(problem.__cause__, Damaged) and problem.__cause__.cut_short:
            raise Unfinished(str(problem)) from problem
        raise
    if stop is None and not content.appendable:
        yield None, replace(record, unread=False, seal=content.seal if content.packed else "")


def _advanced(record: Record, batch: Batch, content: Content, tap: "_Tap | None") -> Record:
    size = content.stored if content.columnar else batch.end.offset
    if (tail := tap.tail(size) if tap else content.tail(size)) is None:
        raise Changed
    if content.columnar and not record.offset:
        record = replace(record, first_rows=_first_rows(content))
    return replace(
        record,
        offset=batch.end.offset,
        line=batch.end.line,
        size=size,
        rungs=" ".join(content.rungs(size)),
        tail=tail,
        distinct=record.distinct or content.distinct(size),
        seal="",
        unread=not content.appendable or size < content.stored,
        passed=False,
    )


def _check(content: Content, record: Record) -> None:
    moved = content.appendable and record.tail and content.tail(record.size) != record.tail
    if moved or not content.unchanged():
        raise Changed


def _first_rows(content: Content) -> str:
    """Nothing for rows that are so much alike that another log could begin with them too."""
    try:
        # With every column, since which of them a run wants may change.
        batches = read_log(content.view(), "", ReadOptions(), stop=_FIRST_ROWS)
        texts = [repr(row) for batch in batches for row in batch.rows.to_pylist()]
    except (ValueError, OverflowError, pa.ArrowException):  # such as a date past the year 9999
        return ""
    return digest("".join(texts).encode(), 12) if len(set(texts)) > _FIRST_ROWS // 2 else ""


class _Tap(io.RawIOBase):
    """An archive's plain bytes. It keeps those that a batch's tail may need."""

    def __init__(self, content: Content, start: int) -> None:
        self._content = content
        self._kept = bytearray()
        self._end = 0  # the offset after the kept bytes
        self._needed = start - TAIL_BYTES

    @cached_property
    def stream(self) -> Stream:
        """Opened by the first read, so that the reader meets any fault and words it."""
        return plain_stream(self._content.view())

    def read(self, size: int | None = -1) -> bytes:
        data = self.stream.take(size if size and size > 0 else TAIL_BYTES)
        self._kept += data
        self._end += len(data)
        del self._kept[: max(0, self._needed - (self._end - len(self._kept)))]
        return data

    def tail(self, end: int) -> str:
        self._needed = end - TAIL_BYTES
        stop = end - (self._end - len(self._kept))
        return digest(bytes(self._kept[max(0, stop - TAIL_BYTES) : stop]))

    def readable(self) -> bool:
        return True
