"""One JSON object a line: in bulk, and through a parser for the lines that this leaves over."""

import json
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES, Batch
from streambope.formats.io.lines import MAX_CHUNK_BYTES, line_bounds, numbers, slices
from streambope.formats.io.templates import FEW_LINES, Lines
from streambope.formats.json.keys import spans_by_keys
from streambope.formats.json.shapes import Shape
from streambope.formats.json.values import LONG_INTEGER, Bulk, table_at
from streambope.formats.records import TOO_DEEP, TOO_WIDE, SkipCause, over_limit, skips_of, table_of

_Decoded = tuple[pa.Table, NDArray[np.int64], list[tuple[int, SkipCause]]]  # rows, lines, faults
_MIN_BULK_BYTES = 2**12
_PAUSE = 4  # chunks before a shape is sought again, once none was found
_MAX_BRACKETS = 4 * MAX_FEATURES  # lists and objects in one record


class JsonLines:
    """The decoder of one JSONL file. It remembers the shape of the latest lines."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._shape: Shape | None = None
        self._pause = 0

    def whole(self, data: bytes) -> int:
        return data.rfind(b"\n") + 1

    def decode(self, data: bytes, first_line: int) -> Batch:
        if not data.endswith(b"\n"):
            data += b"\n"
        bulky = _MIN_BULK_BYTES <= len(data) <= 2 * MAX_CHUNK_BYTES
        rows, kept, faults = (self.in_bulk(data) if bulky else None) or one_by_one(data)
        skips = skips_of((first_line + index, fault) for index, fault in faults)
        return Batch(rows, self.source, first_line + kept, skips)

    def in_bulk(self, data: bytes) -> _Decoded | None:
        """None where that would not pay, or where the lines' types conflict."""
        text = Lines(data, quoted=True)
        if not (found := self._by_shape(text) or _by_keys(text)):
            return None
        (rows, kept), bounds = found, text.bounds
        if len(kept) == len(bounds) - 1:
            return rows, numbers(kept), []
        others = np.delete(np.arange(len(bounds) - 1), kept)
        records, parsed, faults = _parse(data, bounds, others)
        if not records:
            return rows, numbers(kept), faults
        try:
            rows = pa.concat_tables([rows, table_of(records)], promote_options="permissive")
        except pa.ArrowException:
            return None
        kept = np.concatenate((kept, parsed))
        return rows.take(np.argsort(kept)), np.sort(kept), faults

    def _by_shape(self, text: Lines) -> Bulk | None:
        self._pause -= 1
        if self._pause >= 0 or np.count_nonzero(text.lengths > 1) < FEW_LINES:
            return None
        if self._shape and (found := self._shape.table(text)):
            return found
        self._shape = Shape.of(text)
        if self._shape and (found := self._shape.table(text)):
            return found
        self._shape, self._pause = None, _PAUSE
        return None


def _by_keys(text: Lines) -> Bulk | None:
    spans = spans_by_keys(text.data)
    if spans is None or 2 * text.lengths[spans.lines].sum() < len(text.data):
        return None
    return table_at(text.data, spans)


def one_by_one(data: bytes) -> _Decoded:
    bounds = line_bounds(data)
    records, kept, faults = _parse(data, bounds, np.arange(len(bounds) - 1))
    return table_of(records), kept, faults


def outside_strings(data: bytes, marks: bytes) -> Iterator[NDArray[np.int64]]:
    """Where any of these characters stands outside a JSON string, a megabyte at a time."""
    start, inside = 0, False
    while part := data[start : start + 2**20]:
        part = part.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        codes = np.frombuffer(part, np.uint8)
        found = codes == ord('"')
        for mark in marks:
            found |= codes == mark
        places = np.flatnonzero(found)
        quotes = codes[places] == ord('"')
        yield start + places.compress(~(quotes | (np.logical_xor.accumulate(quotes) ^ inside)))
        inside ^= bool(np.count_nonzero(quotes) % 2)
        start += len(part) + part.endswith(b"\\")  # with the character that it escapes


def has_more(data: bytes, marks: bytes, limit: int) -> bool:
    """Whether over `limit` of these characters stand outside strings."""
    return any(count > limit for count in accumulate(map(len, outside_strings(data, marks))))


def _parse(
    data: bytes, bounds: NDArray[np.int64], chosen: NDArray[np.int64]
) -> tuple[list[dict[str, Any]], NDArray[np.int64], list[tuple[int, SkipCause]]]:
    """The records on the chosen lines, the lines that hold them, and the faults of the others."""
    chosen = chosen[bounds[chosen + 1] - bounds[chosen] > 1]
    starts, ends = bounds[chosen], bounds[chosen + 1]
    exact = pc.match_substring_regex(slices(data, starts, ends), LONG_INTEGER).to_pylist()
    records, kept, faults = [], [], []
    spans = zip(chosen.tolist(), starts.tolist(), ends.tolist(), exact, strict=True)
    for index, start, end, long_integer in spans:
        record = _record(data[start:end], long_integer)
        if isinstance(record, dict):
            records.append(record)
            kept.append(index)
        elif record:
            faults.append((index, record))
    return records, numbers(kept), faults


def _record(line: bytes, long_integer: bool) -> dict[str, Any] | SkipCause | None:
    if len(line) > 2 * MAX_FEATURES and (cause := _surely_over_limit(line)):
        return cause
    try:
        record = json.loads(line.decode()) if long_integer else orjson.loads(line)
    except (ValueError, RecursionError):
        if not (line := line.strip(b" \t\n\0\x1a\x1e")):
            return None
        try:
            record = json.loads(line.decode())  # takes the NaN and Infinity that Python writes
        except RecursionError:
            return TOO_DEEP
        except ValueError:
            return "malformed", "not JSON"
    if not isinstance(record, dict):
        return "malformed", "not a JSON object"
    if len(line) > 2 * MAX_FEATURES or line.count(b"{") + line.count(b"[") > MAX_DEPTH:
        return over_limit(record) or record
    return record


def _surely_over_limit(line: bytes) -> SkipCause | None:
    """Told without parsing, which would take many times the line's size in memory."""
    if has_more(line, b",", MAX_FEATURES - 1):
        return TOO_WIDE
    if not has_more(line, b"[{", _MAX_BRACKETS):
        return None
    brackets = np.frombuffer(line, np.uint8)[next(outside_strings(line, b"[]{}"))]
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1))
    return TOO_DEEP if depth.max(initial=0) > MAX_DEPTH else TOO_WIDE
