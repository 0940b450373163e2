"""Messages between two processes, of which one asks and the other replies in order.

They lie in shared files, and pipes carry only their sizes. So no one waits to write, and a
megabyte takes one call, where a pipe takes many that each wait for the interpreter lock.
"""

import os
import pickle
import struct
import sys
import tempfile
from contextlib import suppress
from itertools import cycle
from typing import IO, Any

import numpy as np

_SIZES = struct.Struct("QQ")
_LARGE, _MOST_LARGE = 2**16, 512  # bytes of an array that is written as it lies, and how many


class Channel:
    """One end. The files are used in turn, and a reply takes the place of its message.

    So no more messages may await their replies than there are files.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], files: list[IO[bytes]]) -> None:
        self._incoming, self._outgoing, self._files = incoming, outgoing, files
        self._to_write, self._to_read = cycle(files), cycle(files)

    def send(self, message: Any, data: Any = b"") -> None:
        """`data` is bytes that go with the message, as they are."""
        arrays: list[memoryview] = []

        def is_copied(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _LARGE or len(arrays) == _MOST_LARGE:
                return True
            arrays.append(buffer.raw())
            return False

        pickled = pickle.dumps(message, pickle.HIGHEST_PROTOCOL, buffer_callback=is_copied)
        head = pickle.dumps((pickled, [len(array) for array in arrays]))
        parts = [data, head, *arrays]
        if os.pwritev(next(self._to_write).fileno(), parts, 0) < sum(map(len, parts)):
            raise OSError("no room for the message")
        self._outgoing.write(_SIZES.pack(len(data), len(head)))
        self._outgoing.flush()

    def receive(self) -> tuple[Any, bytes]:
        if len(sizes := self._incoming.read(_SIZES.size)) < _SIZES.size:
            raise EOFError
        (size, head), file = _SIZES.unpack(sizes), next(self._to_read).fileno()
        pickled, lengths = pickle.loads(os.pread(file, head, size))
        arrays = [np.empty(length, np.uint8).data for length in lengths]
        if arrays:
            os.preadv(file, arrays, size + head)
        return pickle.loads(pickled, buffers=arrays), os.pread(file, size, 0)

    def close(self) -> None:
        for file in self._files:
            file.close()


def shared_file() -> IO[bytes]:
    """It has no name, and is in memory where the system offers that."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            return os.fdopen(os.memfd_create("streambope"), "r+b", 0)
    return tempfile.TemporaryFile(buffering=0)
