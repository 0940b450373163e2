"""A second process, to which the reading thread hands the text of large logs.

Decoding text is thousands of short calls. In a thread they queue with the engine's for the
interpreter lock, and the two take as long as one after the other. The process sees only whole
records, so files, pipes and followed logs use it alike, and it has no say in read positions.
"""

import pickle
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import pyarrow as pa

from streambope.core.channel import Channel
from streambope.core.child_process import ChildProcess
from streambope.core.startup import keep_arrow_from_pandas
from streambope.errors import StreambopeError
from streambope.formats.batch import Batch

Decode = Callable[[bytes, int], Batch]  # from whole records and the number of their first line

MOST_SENT = 3  # messages that await their replies
LEAST_BYTES = 12 * 2**20  # of text in a run, before which a process costs more than it saves
START_SECONDS = 0.0  # to wait for it to start; the thread goes on decoding meanwhile


class DecodingProcess:
    """It starts once enough text is in sight, and holds the decoder of one log at a time."""

    def __init__(self) -> None:
        self._child = ChildProcess(serve, MOST_SENT, "decodes the log")
        self._offered = 0
        self._is_free = True

    def takes_over(self, decode: Decode, size: int, to_come: int = 0) -> bool:
        """Whether this text and what follows it are to be sent here, until `hand_back`."""
        self._offered += size
        is_due = self._child.is_started or self._offered + to_come >= LEAST_BYTES
        if not (self._is_free and is_due and self._child.is_ready(START_SECONDS)):
            return False
        try:
            message = pickle.dumps(decode)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        self._is_free = False
        self.send(message)
        self._child.receive()
        return True

    def send(self, message: bytes | int | None, text: bytes = b"") -> None:
        """A pickled decoder, the number of the text's first line, or None to get the decoder."""
        self._child.send(message, text)

    def receive(self) -> Batch:
        """The batch for the oldest text that was sent."""
        reply, rows = self._child.receive()
        if isinstance(reply, BaseException):
            raise reply
        batch: Batch = reply
        return replace(batch, rows=pa.ipc.open_stream(rows).read_all()) if rows else batch

    def hand_back(self, unreceived: int) -> Decode:
        """The decoder, with what it has learned. Batches that were not received are dropped."""
        for _ in range(unreceived):
            self._child.receive()
        self.send(None)
        decode: Decode = self._child.receive()[0]
        self._is_free = True
        return decode

    def close(self) -> None:
        self._child.close()


# Set by the thread that reads ahead, for the logs that are read in it.
DECODING_PROCESS: ContextVar[DecodingProcess | None] = ContextVar("decoding", default=None)


def serve(channel: Channel) -> None:
    keep_arrow_from_pandas()
    decode: Any = None
    while True:
        message, text = channel.receive()
        if isinstance(message, bytes):
            decode = pickle.loads(message)
            channel.send(True)
        else:
            channel.send(*((decode,) if message is None else _answer(decode, text, message)))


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
