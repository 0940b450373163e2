"""A second process, to which the reading thread hands the text of large logs.

Decoding text is thousands of short calls. In a thread they queue with the engine's for the
interpreter lock, and the two take as long as one after the other. The process sees only whole
records, so files, pipes and followed logs use it alike, and it has no say in read positions.
"""

import os
import pickle
import select
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import pyarrow as pa

from streambope.core.startup import keep_arrow_from_pandas, keep_freed_memory
from streambope.errors import InputError, StreambopeError
from streambope.formats.batch import Batch
from streambope.formats.io.channel import Channel, shared_file

Decode = Callable[[bytes, int], Batch]  # from whole records and the number of their first line

MOST_SENT = 3  # messages that await their replies
LEAST_BYTES = 12 * 2**20  # of text in a run, before which a process costs more than it saves
START_SECONDS = 0.0  # to wait for it to start; the thread goes on decoding meanwhile
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
# With one allocator, what numpy frees is there for Arrow.
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


class DecodingProcess:
    """It starts once enough text is in sight, and holds the decoder of one log at a time."""

    def __init__(self) -> None:
        self._process: Any = None
        self._channel: Channel | None = None
        self._offered = 0
        self._is_ready = False
        self._is_free = os.name == "posix" and bool(sys.executable) and _cores() > 1

    def takes_over(self, decode: Decode, size: int, to_come: int = 0) -> bool:
        """Whether this text and what follows it are to be sent here, until `hand_back`."""
        self._offered += size
        is_due = self._process or self._offered + to_come >= LEAST_BYTES
        if not (self._is_free and is_due and self._has_started()):
            return False
        try:
            message = pickle.dumps(decode)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        self._is_free = False
        self.send(message)
        self._reply()
        return True

    def send(self, message: bytes | int | None, text: bytes = b"") -> None:
        """A pickled decoder, the number of the text's first line, or None to get the decoder."""
        assert self._channel
        try:
            self._channel.send(message, text)
        except (OSError, ValueError):
            self._process.kill()  # `receive` tells of it

    def receive(self) -> Batch:
        """The batch for the oldest text that was sent."""
        reply, rows = self._reply()
        if isinstance(reply, BaseException):
            raise reply
        batch: Batch = reply
        return replace(batch, rows=pa.ipc.open_stream(rows).read_all()) if rows else batch

    def hand_back(self, unreceived: int) -> Decode:
        """The decoder, with what it has learned. Batches that were not received are dropped."""
        for _ in range(unreceived):
            self._reply()
        self.send(None)
        decode: Decode = self._reply()[0]
        self._is_free = True
        return decode

    def close(self) -> None:
        self._is_free = False
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()
        if self._channel:
            self._channel.close()

    def _has_started(self) -> bool:
        try:
            if self._process is None:
                self._start()
            if (
                not self._is_ready
                and select.select([self._process.stdout], [], [], START_SECONDS)[0]
            ):
                self._is_ready = self._reply()[0]
        except (OSError, ValueError):  # then the thread does all the work
            self.close()
        return self._is_ready

    def _start(self) -> None:
        files = [shared_file() for _ in range(MOST_SENT)]
        numbers = [file.fileno() for file in files]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, ",".join(map(str, numbers)), *sys.path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=numbers,
            env=os.environ | _SETTINGS,
            process_group=0,  # Ctrl-C is for this process to handle
        )
        self._channel = Channel(self._process.stdout, self._process.stdin, files)
        self.send(None)  # the reply says that it is ready

    def _reply(self) -> tuple[Any, bytes]:
        assert self._channel
        try:
            return self._channel.receive()
        except (EOFError, OSError, ValueError) as problem:
            raise InputError(
                "The process that decodes the log was stopped, perhaps for lack of memory. "
                "Run again."
            ) from problem


# Set by the thread that reads ahead, for the logs that are read in it.
DECODING_PROCESS: ContextVar[DecodingProcess | None] = ContextVar("decoding", default=None)


def serve(shared: str) -> None:
    """Answers each message, until the evaluator has gone. `shared` numbers the open files."""
    keep_arrow_from_pandas()
    keep_freed_memory()
    files: list[Any] = [os.fdopen(int(number), "r+b", 0) for number in shared.split(",")]
    channel, sys.stdout = Channel(sys.stdin.buffer, sys.stdout.buffer, files), sys.stderr
    decode: Any = True
    try:
        while True:
            message, text = channel.receive()
            if isinstance(message, bytes):
                decode = pickle.loads(message)
                channel.send(True)
            else:
                channel.send(*((decode,) if message is None else _answer(decode, text, message)))
    finally:
        os._exit(0)


def _answer(decode: Decode, text: bytes, first_line: int) -> tuple[Batch | BaseException, Any]:
    try:
        return _packed(decode(text, first_line))
    except (StreambopeError, MemoryError) as problem:
        return problem, b""
    except Exception as problem:
        return RuntimeError(repr(problem)), b""


def _packed(batch: Batch) -> tuple[Batch, Any]:
    """With its rows in Arrow's format, since a pickled slice holds all that it was cut from."""
    sink = pa.BufferOutputStream()
    try:
        with pa.ipc.new_stream(sink, batch.rows.schema) as writer:
            writer.write_table(batch.rows)
    except pa.ArrowException:  # nested too deeply for it
        return batch, b""
    return replace(batch, rows=None), sink.getvalue()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
