"""Refuses a small record batch that would unpack to a huge one, before pyarrow unpacks it."""

from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from streambope.formats.arrow.flatbuffer import FAULTS, Flat
from streambope.formats.batch import MAX_FEATURES, MAX_RATIO, MAX_RECORD_BYTES
from streambope.formats.io.streams import Damaged, Stream

_ANY_BYTES = 100 * 2**20  # a batch may unpack to this much, however small it is
_PREFIX, _TRAILER = 8, 10  # a message's mark and length; a footer's length and mark
_DICTIONARY_BATCH = 2


def check_file(handle: BinaryIO) -> None:
    def read(offset: int, size: int) -> bytes:
        handle.seek(min(max(offset, 0), end))
        return handle.read(min(max(size, 0), end))

    end = handle.seek(0, 2)
    size = int.from_bytes(read(end - _TRAILER, 4), "little")
    with suppress(*FAULTS):  # pyarrow says what is wrong
        footer = Flat.root(read(end - _TRAILER - size, size))
        for offset, length, _ in (*footer.structs(2, "qi4xq"), *footer.structs(3, "qi4xq")):
            message = Flat.root(read(offset + _PREFIX, length - _PREFIX))
            _check(message, offset + length, read)


def check_next(stream: Stream) -> None:
    """The messages up to a stream's next record batch. They stay unread."""
    taken: list[bytes] = []
    with suppress(*FAULTS):
        while True:
            taken.append(stream.read(_PREFIX))
            taken.append(stream.read(int.from_bytes(taken[-1][4:], "little")))
            message = Flat.root(taken[-1])
            is_dictionary = message.number(1, "B") == _DICTIONARY_BATCH
            if is_dictionary or _compressed_batch(message):
                taken.append(stream.read(max(message.number(3, "q"), 0)))
                _check(message, 0, lambda offset, size: taken[-1][offset : offset + size])
            if not is_dictionary:
                break
    stream.put_back(b"".join(taken))


def _compressed_batch(message: Flat) -> Flat | None:
    batch = message.table(2)
    if batch and message.number(1, "B") == _DICTIONARY_BATCH:
        batch = batch.table(1)
    return batch if batch and batch.place(3) else None


def _check(message: Flat, body: int, read: Callable[[int, int], bytes]) -> None:
    if (batch := _compressed_batch(message)) is None:
        return
    # Each compressed buffer begins with its plain length.
    heads = (read(body + offset, 8) for offset, length in batch.structs(2, "qq") if length)
    size = sum(max(int.from_bytes(head, "little", signed=True), 0) for head in heads)
    if size > max(_ANY_BYTES, MAX_RATIO * message.number(3, "q")):
        raise Damaged(
            f"a record batch unpacks to {size >> 20:,} MB, over the limit of {MAX_RATIO} times "
            "its stored size",
            remedy=f"write smaller batches, with rows of at most {MAX_FEATURES:,} features and "
            f"{MAX_RECORD_BYTES >> 20} MB",
        )
