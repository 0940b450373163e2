"""Logs cut into parts that separate processes can read."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO

from streambope.errors import UsageError
from streambope.formats.batch import Batch, Position, ReadOptions
from streambope.formats.detect import columnar_format, text_format
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.encoding import Encoding
from streambope.formats.io.lines import CHUNK_BYTES, count_lines
from streambope.formats.reader import read_log
from streambope.formats.sources import open_log, with_partitions

# Numbering the lines takes one more pass, which a larger file is spared.
MAX_NUMBERED_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Split:
    """A run of whole records in one file."""

    source: str
    start: Position
    stop: int | None  # an offset; None for the end of the file
    size: int  # bytes on disk, to share out work and to show progress
    numbered: bool = True  # False where `start.line` is not known


def plan_splits(names: list[str], options: ReadOptions, count: int) -> list[Split]:
    """About `count` splits of like size, or one a file, that hold every record once, in order."""
    sizes = [_size(name) for name in names]
    goal = max(1, sum(sizes) // max(count, 1))
    splits = []
    for name, size in zip(names, sizes, strict=True):
        parts = round(size / goal)
        found = _cut(name, size, parts, options) if parts > 1 else []
        splits += found or [Split(name, Position(), None, size)]
    return splits


def read_split(split: Split, options: ReadOptions) -> Iterator[Batch]:
    place = split.source
    if not split.numbered:
        place += f" (lines counted from byte {split.start.offset})"
    with open_log(split.source) as handle:
        for batch in read_log(handle, place, options, start=split.start, stop=split.stop):
            yield with_partitions(batch, split.source)


def _size(name: str) -> int:
    with open_log(name) as handle:
        if not handle.seekable():
            raise UsageError(f"Parallel jobs need files, and {name} is a pipe. Use one job.")
        return handle.seek(0, 2)


def _cut(name: str, size: int, parts: int, options: ReadOptions) -> list[Split]:
    """Nothing for a file that has to be read from its start."""
    with open_log(name) as handle:
        try:
            stream = plain_stream(handle)
            if not stream.file:
                return []
            if format := columnar_format(stream, name, options.format):
                return _row_ranges(name, format.split(handle), size, parts)
            text = text_format(stream, name, options, growing=False)
        except (OSError, ValueError):
            return []  # reading it will say what is wrong
        if text and text.format.split(text.decoder) and text.encoding.name == "utf-8":
            return _byte_ranges(name, handle, size, parts)
    return []


def _row_ranges(name: str, edges: list[int], size: int, parts: int) -> list[Split]:
    if not edges:
        return []
    total = edges[-1]
    cuts = {min(edges, key=lambda edge: abs(edge - total * k / parts)) for k in range(parts + 1)}
    return [
        Split(name, Position(low, low), high, size * (high - low) // total)
        for low, high in pairwise(sorted(cuts))
    ]


def _byte_ranges(name: str, handle: BinaryIO, size: int, parts: int) -> list[Split]:
    cuts = {0, size, *(_next_line(handle, size * k // parts) for k in range(1, parts))}
    splits, line = [], 0
    for low, high in pairwise(sorted(cuts)):
        numbered = size <= MAX_NUMBERED_BYTES or not low
        stop = None if high == size else high
        splits.append(Split(name, Position(low, line), stop, high - low, numbered))
        if size <= MAX_NUMBERED_BYTES and stop:
            line += _lines_between(handle, low, high)
    return splits


def _next_line(handle: BinaryIO, offset: int) -> int:
    handle.seek(offset)
    while (data := handle.read(2**16)) and b"\n" not in data:
        offset += len(data)
    return offset + data.find(b"\n") + 1


def _lines_between(handle: BinaryIO, low: int, high: int) -> int:
    lines = 0
    while low < high:
        end = min(_next_line(handle, min(low + CHUNK_BYTES, high - 1)), high)
        handle.seek(low)
        lines += count_lines(Encoding().text(handle.read(end - low), final=True))
        low = end
    return lines
