"""JSON objects however they are laid out: in an array, indented, or back to back."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streambope.errors import InputError
from streambope.formats.batch import MAX_RECORD_BYTES, Batch
from streambope.formats.io.lines import (
    MAX_CHUNK_BYTES,
    NEWLINE,
    joined,
    line_bounds,
    numbers,
    pieces,
)
from streambope.formats.io.streams import Damaged
from streambope.formats.json.lines import JsonLines, has_more, outside_strings
from streambope.formats.records import TOO_LONG, TOO_WIDE

REMARK = rb'(?://|#|```)[^\n"{}]*+'  # a comment, or the fence of a pasted block
_REMEDY = "write one record a line, so that a bad record costs only itself"
_BETWEEN = re.compile(rb"(?:[\[\], \t\n\0\x1a]++|%s(?:\n|\Z))*+" % REMARK)


class JsonArray:
    """Rewrites the objects one to a line. Only braces are counted, so no state is needed."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._lines = JsonLines(source)

    def whole(self, data: bytes) -> int:
        if len(data) > 2 * MAX_CHUNK_BYTES and has_more(data, b"{}", len(data) // 8):
            raise Damaged(f"the JSON has a record {TOO_WIDE[1]}", remedy=_REMEDY)
        bounds = _objects(data)
        if not bounds.size and len(data) > MAX_RECORD_BYTES:
            raise Damaged(f"the JSON has a record {TOO_LONG[1]}", remedy=_REMEDY)
        return int(bounds[-1]) if bounds.size else 0

    def decode(self, data: bytes, first_line: int) -> Batch:
        bounds = np.concatenate(([0], _objects(data), [len(data)]))
        lines = first_line - 1 + np.searchsorted(line_bounds(data), bounds, side="right")
        gaps = pieces(data, bounds).take(np.arange(0, len(bounds) - 1, 2))
        if not all(_BETWEEN.fullmatch(gap.encode()) for gap in gaps.unique().to_pylist()):
            # After a lost brace or quote, there is no telling where the next record starts.
            gap, rest = next(
                (index, rest)
                for index, text in enumerate(gaps.to_pylist())
                if (rest := _BETWEEN.sub(b"", text.encode(), count=1))
            )
            line = lines[2 * gap + 1] - rest.count(b"\n")
            raise InputError(
                f"{self.source}:{line}: the JSON is cut short, or holds something other than whole "
                f"objects. Mend it there, or {_REMEDY}."
            )
        starts, ends = bounds[1:-1:2], bounds[2::2]
        objects = pieces(data.replace(b"\n", b" "), bounds).take(np.arange(1, len(bounds) - 1, 2))
        codes = np.frombuffer(joined(objects), np.uint8)
        batch = self._lines.decode(np.insert(codes, np.cumsum(ends - starts), NEWLINE).tobytes(), 0)
        lines = lines[1:-1:2]
        skips = tuple(replace(skip, lines=lines[skip.lines]) for skip in batch.skips)
        return replace(batch, lines=lines[batch.lines], skips=skips)


def _objects(data: bytes) -> NDArray[np.int64]:
    """The start and the end of each whole outermost object, in turn."""
    braces = np.concatenate([numbers([]), *outside_strings(data, b"{}")])
    opens = np.frombuffer(data, np.uint8)[braces] == ord("{")
    depth = np.cumsum(2 * opens.view(np.int8) - 1, dtype=np.int32)
    sound = np.minimum.accumulate(depth) >= 0
    outermost = sound & (depth == opens)
    bounds = braces[outermost] + ~opens[outermost]
    return numbers(bounds[: len(bounds) // 2 * 2])
