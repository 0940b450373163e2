"""What a file holds at one moment, and the digests by which that is known again."""

import hashlib
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, BinaryIO, cast

from streambope.formats.batch import Batch
from streambope.formats.detect import binary_marks
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.streams import Damaged

HEAD_BYTES = 2**16
TAIL_BYTES = 2**12
# The start of a file is hashed up to each of these lines, so that a shorter copy is known too.
RUNG_LINES = (1, 2, 4, 16, 64)
_STEP = 2**20
_SEAL_SAMPLES = 32
_DISTINCT_BYTES = 300  # compressed; logs that share this much did not start alike by chance
_KEPT_TAILS = 64
_latest_tails: dict[tuple[str, int], bytes] = {}  # spares unpacking an archive more than once


def digest(data: bytes, length: int = 24) -> str:
    return hashlib.sha256(data).hexdigest()[:length]


class Content:
    """Later appends are out of its sight. Offsets count bytes after decompression."""

    def __init__(self, handle: BinaryIO) -> None:
        self.handle = handle
        self.failure: OSError | None = None  # kept here, since decoders reword what they meet
        self.cut_short = False  # known once `size` is
        end = handle.seek(0, io.SEEK_END)
        self.hole = _leading_zeros(handle, end)
        self.stored = end - self.hole
        self.head, self.packed = b"", True
        with suppress(Damaged):  # reading it will say what is wrong
            stream = plain_stream(self.view())
            self.packed = stream.file is None
            while len(self.head) < HEAD_BYTES and (
                more := stream.take(HEAD_BYTES - len(self.head))
            ):
                self.head += more
        self.columnar = self.head.startswith(tuple(binary_marks()))

    def read(self, offset: int, size: int) -> bytes:
        """Bytes as they are stored."""
        try:
            self.handle.seek(self.hole + offset)
            return self.handle.read(max(0, min(size, self.stored - offset)))
        except OSError as failure:
            self.failure = failure
            raise

    def view(self) -> BinaryIO:
        return cast(BinaryIO, _View(self))

    @property
    def appendable(self) -> bool:
        return not (self.packed or self.columnar)

    @cached_property
    def seal(self) -> str:
        """A digest of the whole file, from samples if it is large."""
        size = self.stored
        spread = (size * step // _SEAL_SAMPLES for step in range(_SEAL_SAMPLES))
        parts = [self.read(offset, TAIL_BYTES) for offset in spread]
        ends = self.read(0, HEAD_BYTES) + self.read(max(0, size - HEAD_BYTES), HEAD_BYTES)
        return digest(b"".join([str(size).encode(), ends, *parts]))

    @cached_property
    def size(self) -> int:
        return sum(map(len, self._chunks())) if self.packed and not self.columnar else self.stored

    def left_after(self, batch: Batch) -> int:
        """How many stored bytes are still to be read; a guess, unless the file is plain text."""
        if self.appendable:
            return self.stored - batch.end.offset
        return round(self.stored * (1 - (batch.done or 0)))

    def rungs(self, size: int = HEAD_BYTES) -> list[str]:
        """Digests of ever longer starts, within the first `size` bytes."""
        if self.columnar:
            return [self.seal]
        return [rung for end, rung in self._rungs if end <= size]

    def tail(self, end: int) -> str | None:
        """A digest of the bytes just before `end`, or None if there are not that many."""
        if self.columnar:
            return self.seal
        start = max(0, end - TAIL_BYTES)
        data = self._unpacked(end) if self.packed else self.read(start, end - start)
        return digest(data) if len(data) == end - start else None

    def agrees(self, other: "Content") -> bool:
        """Whether one of the two is the start of the other."""
        if not (self.head.startswith(other.head) or other.head.startswith(self.head)):
            return False
        shared = min(self.size, other.size)
        return self.tail(shared) == other.tail(shared)

    def distinct(self, size: int = HEAD_BYTES) -> bool:
        """Whether the first `size` bytes, a header apart, are varied enough to identify a log."""
        start = self.head[: min(size, HEAD_BYTES // 4)]
        below_header = start.partition(b"\n")[2] if b"\n" in start else start
        return self.columnar or len(zlib.compress(below_header)) >= _DISTINCT_BYTES

    def unchanged(self) -> bool:
        """Whether the file still starts as it did: a truncation would have wiped that."""
        start = self.head[:TAIL_BYTES]
        return self.packed or self.read(0, len(start)) == start

    @cached_property
    def _rungs(self) -> list[tuple[int, str]]:
        ends, end = [], 0
        for line in range(1, RUNG_LINES[-1] + 1):
            if not (end := self.head.find(b"\n", end) + 1):
                if len(self.head) == HEAD_BYTES and HEAD_BYTES not in ends:
                    ends.append(HEAD_BYTES)
                break
            if line in RUNG_LINES:
                ends.append(end)
        return [(end, digest(self.head[:end], 12)) for end in ends]

    def _unpacked(self, end: int) -> bytes:
        if (known := _latest_tails.get((self.seal, end))) is not None:
            return known
        data, reached = b"", 0
        for chunk in self._chunks():
            data = (data + chunk[: end - reached])[-TAIL_BYTES:]
            if (reached := reached + len(chunk)) >= end:
                if len(_latest_tails) >= _KEPT_TAILS:
                    _latest_tails.clear()
                _latest_tails[self.seal, end] = data
                return data
        return b""

    def _chunks(self) -> Iterator[bytes]:
        try:
            stream = plain_stream(self.view())
            while chunk := stream.take(_STEP):
                yield chunk
        except Damaged:
            self.cut_short = True


class _View(io.RawIOBase):
    """A file object with a position of its own."""

    def __init__(self, content: Content) -> None:
        self.content = content
        self.position = 0

    def read(self, size: int | None = -1) -> bytes:
        wanted = self.content.stored if size is None or size < 0 else size
        data = self.content.read(self.position, wanted)
        self.position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.content.stored)[whence]
        return self.position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def _leading_zeros(handle: BinaryIO, end: int) -> int:
    """The hole that a writer leaves when it keeps its old offset in a truncated file."""
    handle.seek(0)
    if handle.read(4) != bytes(4):  # UTF-32 may begin with three
        return 0
    zeros = 4
    while zeros < end and (chunk := handle.read(min(_STEP, end - zeros))):
        rest = len(chunk.lstrip(b"\0"))
        zeros += len(chunk) - rest
        if rest:
            break
    return zeros
