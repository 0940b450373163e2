"""Byte streams that can be looked into, and that hand over what has arrived without waiting."""

import io
import select
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from streambope.errors import InputError

_PATIENCE = 0.1  # seconds for which a pipe may take to fill one read
_DISCARD_BYTES = 2**20


class Unfinished(InputError):
    """The file ends too early. If it is still being written, it can be read again later."""


class Damaged(InputError):
    """A fault in the bytes, in words that the reader completes with the file and the place."""

    def __init__(
        self, problem: str, cut_short: bool = False, remedy: str = "copy or export it again"
    ) -> None:
        super().__init__(problem)
        self.cut_short, self.remedy = cut_short, remedy


class Stream(io.RawIOBase):
    """A file or a pipe, read from its first byte."""

    def __init__(self, handle: BinaryIO) -> None:
        self.handle = handle
        self.size: int | None = None
        if handle.seekable():
            handle.seek(0, io.SEEK_END)
            self.size = handle.tell()
            handle.seek(0)
        self._ahead = b""
        self._failure: InputError | None = None

    @property
    def file(self) -> BinaryIO | None:
        """The same bytes with random access, where there is that."""
        return None if self.size is None else self.handle

    def share_read(self) -> float | None:
        if not self.size:
            return None
        return min(1.0, (self.handle.tell() - len(self._ahead)) / self.size)

    def fetch(self, size: int) -> bytes:
        """Between 1 and `size` new bytes, or none at the end."""
        return getattr(self.handle, "read1", self.handle.read)(size) or b""

    def ready(self, seconds: float) -> bool:
        """Whether more bytes, or the end, arrive within that time."""
        if self.size is not None or self._ahead:
            return True
        try:
            return bool(select.select([self.handle], [], [], seconds)[0])
        except (OSError, TypeError, ValueError):  # nothing to wait on
            return False

    def take(self, size: int) -> bytes:
        """Up to `size` bytes: fewer from a slow pipe or before a fault, none only at the end."""
        parts = [self._ahead[:size]] if self._ahead else []
        self._ahead = self._ahead[size:]
        missing = size - sum(map(len, parts))
        deadline = time.monotonic() + _PATIENCE
        while missing and not self._failure:
            if parts and not self.ready(max(0.0, deadline - time.monotonic())):
                break
            try:
                part = self.fetch(missing)
            except InputError as failure:
                self._failure = failure
                break
            if not part:
                break
            parts.append(part)
            missing -= len(part)
        if self._failure and not parts:
            raise self._failure
        return b"".join(parts)

    def put_back(self, data: bytes) -> None:
        self._ahead = data + self._ahead

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or all that are left, which stay unread."""
        data = self.read(size)
        self.put_back(data)
        return data

    def skip(self, size: int) -> None:
        if self.file:
            self.file.seek(size - len(self._ahead), io.SEEK_CUR)
            self._ahead = b""
            return
        while size and (data := self.take(min(size, _DISCARD_BYTES))):
            size -= len(data)

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return self.readall()
        parts = []
        while size and (part := self.take(min(size, 16 * _DISCARD_BYTES))):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def readinto(self, buffer: Any) -> int:
        data = self.take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readable(self) -> bool:
        return True


@contextmanager
def random_access(stream: Stream) -> Iterator[BinaryIO]:
    """For a format with its index at the end: a pipe goes to a temporary file first."""
    if stream.file:
        yield stream.file
        return
    with tempfile.TemporaryFile() as spool:
        shutil.copyfileobj(stream, spool, 2**20)
        yield spool


def enlarge_pipe(pipe: Any) -> None:
    """The usual 64 kB take many more reads, each with a wait for the interpreter lock."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError, TypeError, ValueError):  # no pipe, or over the user's allowance
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)
