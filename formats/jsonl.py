"""One JSON object a line."""

import json
from typing import Any

import numpy as np
import orjson
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES, Batch
from streambope.formats.lines import line_bounds, numbers, pieces
from streambope.formats.records import TOO_DEEP, TOO_WIDE, Fault, over_limit, skips_of, table_of

_LONG_INTEGER = r"[:,\[][ \t]*-?[0-9]{19}"  # orjson would round it to a float


class JsonLines:
    def __init__(self, source: str) -> None:
        self.source = source

    def whole(self, data: bytes) -> int:
        return data.rfind(b"\n") + 1

    def decode(self, data: bytes, first_line: int) -> Batch:
        if not data.endswith(b"\n"):
            data += b"\n"
        bounds = line_bounds(data)
        records, kept, faults = _parse(data, bounds, np.arange(len(bounds) - 1))
        skips = skips_of((first_line + index, fault) for index, fault in faults)
        return Batch(table_of(records), self.source, first_line + kept, skips, format="jsonl")


def outside_strings(data: bytes, marks: bytes) -> NDArray[np.int64]:
    """Where any of these characters stands outside a JSON string."""
    codes = np.frombuffer(data.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    found = codes == ord('"')
    for mark in marks:
        found |= codes == mark
    places = np.flatnonzero(found)
    quotes = codes[places] == ord('"')
    return places[~(quotes | np.logical_xor.accumulate(quotes))]


def _parse(
    data: bytes, bounds: NDArray[np.int64], chosen: NDArray[np.int64]
) -> tuple[list[dict[str, Any]], NDArray[np.int64], list[tuple[int, Fault]]]:
    """The records on the chosen lines, the lines that hold them, and the faults of the others."""
    exact = pc.match_substring_regex(pieces(data, bounds).take(chosen), _LONG_INTEGER).to_pylist()
    records, kept, faults = [], [], []
    spans = zip(chosen.tolist(), bounds[chosen].tolist(), bounds[chosen + 1].tolist(), strict=True)
    for (index, start, end), long_integer in zip(spans, exact, strict=True):
        record = _record(data[start:end], long_integer)
        if isinstance(record, dict):
            records.append(record)
            kept.append(index)
        elif record:
            faults.append((index, record))
    return records, numbers(kept), faults


def _record(line: bytes, long_integer: bool) -> dict[str, Any] | Fault | None:
    if len(line) > 2 * MAX_FEATURES and _surely_too_wide(line):
        return TOO_WIDE
    try:
        record = json.loads(line) if long_integer else orjson.loads(line)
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


def _surely_too_wide(line: bytes) -> bool:
    """Told without parsing, which would take many times the line's size in memory."""
    return line.count(b",") >= MAX_FEATURES and len(outside_strings(line, b",")) >= MAX_FEATURES
