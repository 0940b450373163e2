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
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import IO, Any

import pyarrow as pa

from streambope.core.startup import keep_arrow_from_pandas, keep_freed_memory
from streambope.errors import InputError, StreambopeError
from streambope.formats.batch import Batch
from streambope.formats.io.streams import enlarge_pipe

Decode = Callable[[bytes, int], Batch]  # from whole records and the number of their first line

LEAST_BYTES = 12 * 2**20  # of text in a run, before which a process costs more than it saves
START_SECONDS = 0.0  # to wait for it to start; the thread goes on decoding meanwhile
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class DecodingProcess:
    """It starts once enough text has come, and holds the decoder of one log at a time."""

    def __init__(self) -> None:
        self._process: Any = None
        self._offered = 0
        self._is_ready = False
        self._is_free = os.name == "posix" and bool(sys.executable) and _cores() > 1

    def takes_over(self, decode: Decode, size: int) -> bool:
        """Whether this text and what follows it are to be sent here, until `hand_back`."""
        self._offered += size
        if not self._is_free or self._offered < LEAST_BYTES or not self._has_started():
            return False
        try:
            message = pickle.dumps(decode)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        self._is_free = False
        self.send(message)
        return True

    def send(self, message: tuple[bytes, int] | bytes | None) -> None:
        with suppress(OSError, ValueError):  # `receive` tells of it
            _write(self._process.stdin, message)

    def receive(self) -> Batch:
        """The batch for the oldest text that was sent."""
        if isinstance(reply := self._reply(), BaseException):
            raise reply
        batch: Batch = reply[0]
        return replace(batch, rows=pa.ipc.open_stream(reply[1]).read_all()) if reply[1] else batch

    def hand_back(self) -> Decode:
        """The decoder, with what it has learned. Batches that were not received are dropped."""
        self.send(None)
        while not callable(reply := self._reply()):
            pass
        self._is_free = True
        decode: Decode = reply
        return decode

    def close(self) -> None:
        self._is_free = False
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()

    def _has_started(self) -> bool:
        try:
            if self._process is None:
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _START, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    process_group=0,  # Ctrl-C is for this process to handle
                )
                enlarge_pipe(self._process.stdin)
                enlarge_pipe(self._process.stdout)
            if (
                not self._is_ready
                and select.select([self._process.stdout], [], [], START_SECONDS)[0]
            ):
                self._is_ready = self._reply()
        except (OSError, ValueError):  # then the thread does all the work
            self.close()
        return self._is_ready

    def _reply(self) -> Any:
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as problem:
            raise InputError(
                "The process that decodes the log was stopped, perhaps for lack of memory. "
                "Run again."
            ) from problem


# Set by the thread that reads ahead, for the logs that are read in it.
DECODING_PROCESS: ContextVar[DecodingProcess | None] = ContextVar("decoding", default=None)


def serve() -> None:
    """Takes messages while it decodes, so that neither side waits for the other to write."""
    keep_arrow_from_pandas()
    keep_freed_memory()
    replies, sys.stdout = sys.stdout.buffer, sys.stderr

    def answer(decode: Any, message: tuple[bytes, int] | None) -> None:
        try:
            _write(replies, decode if message is None else _packed(decode(*message)))
        except (StreambopeError, MemoryError) as problem:
            _write(replies, problem)
        except Exception as problem:
            _write(replies, RuntimeError(repr(problem)))

    worker, decode = ThreadPoolExecutor(1), None
    try:
        _write(replies, True)
        while True:
            if isinstance(message := pickle.load(sys.stdin.buffer), bytes):
                decode = pickle.loads(message)
            else:
                worker.submit(answer, decode, message)
    finally:
        os._exit(0)  # the evaluator has gone


def _packed(batch: Batch) -> tuple[Batch, bytes]:
    """With its rows in Arrow's format, since a pickled slice holds all that it was cut from."""
    sink = pa.BufferOutputStream()
    try:
        with pa.ipc.new_stream(sink, batch.rows.schema) as writer:
            writer.write_table(batch.rows)
    except pa.ArrowException:  # nested too deeply for it
        return batch, b""
    return replace(batch, rows=None), sink.getvalue().to_pybytes()


def _write(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
