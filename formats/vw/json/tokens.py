"""Cuts JSON lines into scalar values and the gaps between them, such as `},"age":`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.io.lines import pieces
from streambope.formats.json.numbers import long_numbers
from streambope.formats.vw.cells import encoded
from streambope.formats.vw.json.regular import regular_cuts
from streambope.formats.vw.json.scanning import Bytes, scan
from streambope.formats.vw.words import Floats, Index, Mask, Spans, mask, offsets, taken

# The kinds of value, as bits. A run of line ends is a value too, the last of its line.
NUMBER, STRING, TRUE, FALSE, NULL, LINE_END = 1, 2, 4, 8, 16, 32
_KINDS = np.zeros(256, np.uint8)
_KINDS[list(b"-0123456789")] = NUMBER
_KINDS[list(b'"tfn\n')] = STRING, TRUE, FALSE, NULL, LINE_END
_WORDS = {TRUE: "true", FALSE: "false", NULL: "null"}


@dataclass(frozen=True)
class Tokens:
    """A block's values, each after a gap. Values are checked here, and gaps are not."""

    pieces: pa.Array  # gaps and values by turns
    kind: Bytes
    number: Floats  # 1 for what is no number
    gap: Index  # each value's place in `gaps`; empty if the lines are regular
    gaps: pa.Array  # as bytes, since a broken line may be cut within a character
    is_regular: bool  # whether every line has the same gaps, which are then listed in order
    edges: Index  # each line's first value, and then their number; empty lines are left out
    bounds: Index  # each line's first byte, and then the end
    line: Index  # each line's place among all lines
    faulty: Mask  # the lines that are no JSON, or that hold a tab or an infinite number

    @classmethod
    def of(cls, data: bytes) -> "Tokens":
        """`data` ends with a line end."""
        regular = _regular(data)
        cuts, faults = regular or scan(data)
        text, parts = np.frombuffer(data, np.uint8), pieces(data, cuts)
        values = Spans(text, cuts[1::2], cuts[2::2])
        kind = _KINDS.take(text.take(values.start))
        last = np.flatnonzero(kind == LINE_END)
        if regular:
            gaps, gap = taken(parts, 2 * np.arange(last[0] + 1)), last[:0]
        else:
            gaps, gap = encoded(taken(parts, np.arange(0, 2 * len(kind), 2, dtype=np.int32)))

        number, unsound = _numbers(values, np.flatnonzero(kind == NUMBER))
        unsound |= kind == 0
        for code, word in _WORDS.items():
            if len(chosen := np.flatnonzero(kind == code)):
                unsound[chosen[mask(pc.not_equal(values.take(chosen).strings(), word))]] = True

        ends = values.take(last)
        bounds, faulty = np.append(0, ends.end), np.zeros(len(last), bool)
        faulty[np.searchsorted(ends.end, np.append(faults, values.start[unsound]), "right")] = True
        edges, line = np.append(0, last + 1), offsets(ends.end - ends.start)[:-1]
        gaps = gaps.view(pa.binary())
        return cls(parts, kind, number, gap, gaps, bool(regular), edges, bounds, line, faulty)

    def texts(self, values: Index) -> pa.Array:
        """These values as they are written."""
        return taken(self.pieces, 2 * values + 1)


def _numbers(values: Spans, chosen: Index) -> tuple[Floats, Mask]:
    """The chosen values as numbers, and the others as 1; and those that are no finite number."""
    written, number = values.take(chosen), np.ones(len(values.start))
    unsound = np.zeros(len(number), bool)
    parsed, rest = written.short_decimals()
    if len(rest):
        parsed[rest], broken = long_numbers(written.take(rest).strings())
        unsound[chosen[rest[broken | ~np.isfinite(parsed[rest])]]] = True
    number[chosen] = parsed
    return number, unsound


def _regular(data: bytes) -> tuple[Index, Index] | None:
    """What `scan` would give, if all lines have the gaps of the first and no escapes."""
    first = data[: data.find(b"\n") + 1]
    cuts, faults = scan(first)
    if len(faults) or len(cuts) < 5 or b"\\" in data:
        return None
    # The line end, which is a value here, is part of the last gap there.
    if (found := regular_cuts(data, np.delete(cuts, -2))) is None:
        return None
    text, lines = np.frombuffer(data, np.uint8), len(found)
    every = np.zeros(found.size + 1, np.int32)
    by_line = every[1:].reshape(found.shape)
    by_line[:, :-1], by_line[:, -1] = found[:, 1:], found[:, -1]
    by_line[:, -2] -= 1
    # Strings must stand where the first line has them, and hold every quote that no key has.
    columns = 2 * np.flatnonzero(text.take(cuts[1::2]) == ord('"'))
    starts, ends = by_line[:, columns], by_line[:, columns + 1] - 1
    sound = (
        ((text.take(starts) == ord('"')) & (text.take(ends) == ord('"')) & (ends > starts)).all()
        and np.count_nonzero(text == ord('"')) == lines * first.count(b'"')
        and np.count_nonzero(text < ord(" ")) == lines
    )
    return (every, faults) if sound else None
