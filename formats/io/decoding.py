"""Chunks of text to batches, in order, wherever they are decoded."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from streambope.errors import InputError
from streambope.formats.batch import Batch, Position, empty_batch
from streambope.formats.io.decoding_process import MOST_SENT, Decode, DecodingProcess
from streambope.formats.records import TOO_LONG, skips_of

_MAX_SENT_BYTES = 12 * 2**20


class Chunk(NamedTuple):
    """Whole records; or no text, for a line that was too long."""

    text: bytes
    first_line: int
    end: Position
    done: float | None
    to_come: int  # bytes, as far as is known


class Decoding:
    """Decodes chunks in order: here, or in a process that is kept a few chunks ahead."""

    def __init__(self, decode: Decode, source: str, process: DecodingProcess | None) -> None:
        self._decode, self._source, self._offered_to = decode, source, process
        self._process: DecodingProcess | None = None  # while it has the decoder
        self._sent: deque[Chunk] = deque()

    def batches(self, chunks: Iterator[Chunk | None]) -> Iterator[tuple[Batch, Chunk]]:
        while True:
            try:
                chunk = next(chunks)
            except Exception as ending:  # what was read before a fault counts
                yield from self._received()
                if isinstance(ending, StopIteration):
                    return
                raise
            if chunk is None:
                yield from self._received()
            elif process := self._process_for(chunk):
                process.send(chunk.first_line, chunk.text)
                self._sent.append(chunk)
                yield from self._received(but=MOST_SENT - 1)
            else:
                yield from self._received()
                self._take_back()
                yield self._here(chunk), chunk

    @property
    def is_ahead(self) -> bool:
        """Whether further chunks are being decoded."""
        return bool(self._sent)

    def close(self) -> None:
        with suppress(InputError):  # the process is gone, and nothing more was wanted of it
            self._take_back()

    def _process_for(self, chunk: Chunk) -> DecodingProcess | None:
        if not 0 < len(chunk.text) <= _MAX_SENT_BYTES:  # a long record is held only once
            return None
        offered_to = None if self._process else self._offered_to
        if offered_to and offered_to.takes_over(self._decode, len(chunk.text), chunk.to_come):
            self._process = offered_to
        return self._process

    def _here(self, chunk: Chunk) -> Batch:
        if chunk.text:
            return self._decode(chunk.text, chunk.first_line)
        return empty_batch(self._source, skips=skips_of([(chunk.first_line, TOO_LONG)]))

    def _received(self, but: int = 0) -> Iterator[tuple[Batch, Chunk]]:
        while self._process and len(self._sent) > but:
            chunk = self._sent.popleft()
            yield self._process.receive(), chunk

    def _take_back(self) -> None:
        if process := self._process:
            self._process = None
            self._decode = process.hand_back(len(self._sent))
