"""The loop that all text formats share: cut bytes into whole records, and keep the position."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from streambope.core.startup import keep_freed_memory
from streambope.formats.batch import MAX_RECORD_BYTES, Batch, Position
from streambope.formats.io.decoding import Chunk, Decoding
from streambope.formats.io.decoding_process import DecodingProcess
from streambope.formats.io.encoding import Encoding, mended
from streambope.formats.io.joining import in_larger_batches
from streambope.formats.io.streams import Stream

CHUNK_BYTES = 2 * 2**20
MAX_CHUNK_BYTES = 6 * 2**20
_MAX_STEP_BYTES = 4 * 2**20  # bounds what is read beyond the end of a long record
_FEW_ROWS, _MANY_ROWS = 1024, 16_384
_PATIENCE = 0.01  # seconds to wait for a pipe before handing over what was read from it
NEWLINE = ord("\n")


class Decoder(Protocol):
    """One text format. Its data is UTF-8 with "\\n" line ends."""

    def whole(self, data: bytes) -> int:
        """How many leading bytes are whole records, when more may follow.

        It must not depend on what `decode` has seen, which may run in another process.
        """

    def decode(self, data: bytes, first_line: int) -> Batch:
        """Whole records, or the end of the file. The caller sets `source`, `end` and `done`."""


def read_lines(
    stream: Stream,
    source: str,
    decoder: Decoder,
    encoding: Encoding,
    start: Position,
    stop: int | None,
    growing: bool,
    process: DecodingProcess | None = None,
) -> Iterator[Batch]:
    """With a `process`, the decoder's state may move there, so no one else may rely on it."""
    keep_freed_memory()
    chunks = _Chunks(stream, decoder, encoding)
    decoding = Decoding(partial(_decoded, decoder, encoding, source), source, process)

    def placed() -> Iterator[tuple[Batch, bool]]:
        for batch, chunk in decoding.batches(chunks.between(start, stop, growing)):
            lines = chunk.end.line + 1 - chunk.first_line
            if chunk.text:
                chunks.size = _chunk_bytes(len(chunk.text) // max(len(batch.rows), lines // 8, 1))
            yield replace(batch, end=chunk.end, done=chunk.done), decoding.is_ahead

    with closing(decoding):
        yield from in_larger_batches(placed())


class _Chunks:
    """Cuts a stream into chunks of about `size` bytes."""

    def __init__(self, stream: Stream, decoder: Decoder, encoding: Encoding) -> None:
        self.stream, self.decoder, self.encoding = stream, decoder, encoding
        self.size = CHUNK_BYTES // 2

    def between(self, start: Position, stop: int | None, growing: bool) -> Iterator[Chunk | None]:
        """None comes before a read that may have to wait."""
        stream, decoder, encoding = self.stream, self.decoder, self.encoding
        offset, line = max(start.offset, encoding.mark), start.line
        stream.skip(offset)
        raw, is_flowing = b"", True
        while stop is None or offset < stop:
            if not (is_flowing and stream.ready(_PATIENCE)):
                yield None
            # A long record enlarges the read, so that it is searched only a few times.
            wanted = max(self.size, min(len(raw), _MAX_STEP_BYTES))
            more = stream.take(min(wanted, MAX_RECORD_BYTES + 4 - len(raw)))
            if not more and (growing or not raw):
                return
            raw, final, is_flowing = raw + more, not more, len(more) == wanted
            del more
            text = encoding.text(raw, final)
            if size := len(text) if final else decoder.whole(text):
                if stop is not None and stop < offset + len(raw):
                    before = encoding.text(raw[: stop - offset], False)
                    size = _boundary(decoder, text[:size], before)
                is_all = final and size == len(text)
                used = len(raw) if is_all else encoding.raw_size(raw, text, size)
                raw, text = raw[used:], text[:size]
                count = count_lines(text) + (final and not text.endswith(b"\n"))
            elif len(raw) > MAX_RECORD_BYTES:
                stream.put_back(raw)
                raw, text, count = b"", b"", 1
                used, ended = _discard_line(stream, encoding)
                if growing and not ended:
                    return
            else:
                continue
            offset, line = offset + used, line + count
            end, to_come = Position(offset, line), max((stop or stream.size or 0) - offset, 0)
            yield Chunk(text, line - count + 1, end, stream.share_read(), to_come)


def _chunk_bytes(row_bytes: int) -> int:
    """Each column of a batch takes time, and each row memory, so the rows' length counts."""
    usual = min(CHUNK_BYTES, _MANY_ROWS * max(row_bytes, 1))
    return min(max(usual, _FEW_ROWS * row_bytes), MAX_CHUNK_BYTES)


def _decoded(
    decoder: Decoder, encoding: Encoding, source: str, text: bytes, first_line: int
) -> Batch:
    text, faulty = mended(text, encoding)
    batch = decoder.decode(text, first_line)
    if faulty and (kept := np.intersect1d(batch.lines, first_line + numbers(faulty))).size:
        reading = "read as Windows-1252" if encoding.name == "utf-8" else "replaced"
        note = (
            f"{source}:{kept[0]} is not {encoding.name.upper()}; its faulty bytes were {reading}. "
            "Name the file's encoding with --encoding."
        )
        return replace(batch, notes={**batch.notes, "encoding": note})
    return batch


def _boundary(decoder: Decoder, records: bytes, before: bytes) -> int:
    """The first line end between records that is not inside `before`."""
    end = max(len(before) - 1, 0)
    while end := records.find(b"\n", end) + 1:
        if decoder.whole(records[:end]) == end:
            return end
    return len(records)


def _discard_line(stream: Stream, encoding: Encoding) -> tuple[int, bool]:
    """The bytes up to the next line end, and whether there was one."""
    used, raw = 0, b""
    while more := stream.take(CHUNK_BYTES):
        raw += more
        text = encoding.text(raw, final=False)
        end = text.find(b"\n") + 1
        size = encoding.raw_size(raw, text, end or len(text))
        used, raw = used + size, raw[size:]
        if end:
            stream.put_back(raw)
            return used, True
    return used + len(raw), False


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE))


def line_bounds(data: bytes) -> NDArray[np.int64]:
    """Where each line of `data`, which ends with a line end, starts; and then its length."""
    is_end = np.frombuffer(data, np.uint8) == NEWLINE
    bits = np.packbits(is_end, bitorder="little")  # an eighth as much to search
    near = np.flatnonzero(bits != 0)
    if (np.bitwise_count(bits := bits[near]) > 1).any():
        return np.concatenate(([0], np.flatnonzero(is_end) + 1))
    return np.concatenate(([0], 8 * near + np.bitwise_count(bits - 1) + 1))


def pieces(data: Any, bounds: NDArray[np.integer]) -> pa.Array:
    """The text between consecutive bounds, without copying it."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(bounds, np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(bounds) - 1, buffers)


def slices(data: Any, starts: NDArray[Any], ends: NDArray[Any]) -> pa.Array:
    """A copy of the text from each start to its end, in any order.

    >>> slices(b"abcde", np.array([3, 0]), np.array([5, 1])).to_pylist()
    ['de', 'a']
    """
    bounds = np.empty(2 * starts.size + 2, np.int32)
    bounds[0], bounds[-1] = 0, len(data)
    bounds[1:-1:2], bounds[2::2] = starts.ravel(), ends.ravel()
    # The pieces between an end and the next start may run backwards, but they are never touched.
    chosen = np.arange(1, 2 * starts.size, 2, dtype=np.int32)
    return pc.take(pieces(data, bounds), chosen, boundscheck=False)


def offsets_of(texts: pa.Array) -> NDArray[np.int32]:
    """Where each value of a string array starts in its data buffer, and then where they end."""
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def joined(texts: pa.Array) -> pa.Buffer:
    """All values of a string array, end to end."""
    offsets = offsets_of(texts)
    return texts.buffers()[2][offsets[0] : offsets[-1]]


def translated(codes: NDArray[np.uint8], table: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """As `table[codes]`, in half the time."""
    return np.frombuffer(bytearray(codes).translate(table.data), np.uint8).reshape(codes.shape)


def numbers(values: ArrayLike) -> NDArray[np.int64]:
    return np.asarray(values, dtype=np.int64)
