"""Cuts JSON lines into scalar values and the gaps between them, such as `},"age":`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.io.decimals import Decimals, decimals_at
from streambope.formats.io.lines import pieces, translated
from streambope.formats.json.numbers import long_numbers
from streambope.formats.vw.cells import encoded
from streambope.formats.vw.json.scanning import Bytes, scan
from streambope.formats.vw.words import Floats, Index, Mask, Spans, mask, offsets, taken

# The kinds of value, as bits. A run of line ends is a value too, the last of its line.
NUMBER, STRING, TRUE, FALSE, NULL, LINE_END = 1, 2, 4, 8, 16, 32
COUNTED = NUMBER | STRING | TRUE  # as features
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
    gap: Index  # each value's place in `gaps`
    gaps: pa.Array  # as bytes, since a broken line may be cut within a character
    edges: Index  # each line's first value, and then their number; empty lines are left out
    bounds: Index  # each line's first byte, and then the end
    line: Index  # each line's place among all lines
    faulty: Mask  # the lines that are no JSON, or that hold a tab or an infinite number

    @classmethod
    def of(cls, data: bytes) -> "Tokens":
        """`data` ends with a line end."""
        cuts, faults = scan(data)
        text, parts = np.frombuffer(data, np.uint8), pieces(data, cuts)
        values = Spans(text, cuts[1::2].copy(), cuts[2::2].copy())
        decimals = decimals_at(data, values.start, values.end)
        kind, number, unsound = checked_values(values, text.take(values.start), decimals)
        last = np.flatnonzero(kind == LINE_END)
        gaps, gap = encoded(taken(parts, np.arange(0, 2 * len(kind), 2, dtype=np.int32)))

        ends = values.take(last)
        bounds, faulty = np.append(0, ends.end), np.zeros(len(last), bool)
        faulty[np.searchsorted(ends.end, np.append(faults, values.start[unsound]), "right")] = True
        edges, line = np.append(0, last + 1), offsets(ends.end - ends.start)[:-1]
        gaps = gaps.view(pa.binary())
        return cls(parts, kind, number, gap, gaps, edges, bounds, line, faulty)

    def texts(self, values: Index) -> pa.Array:
        """These values as they are written."""
        return taken(self.pieces, 2 * values + 1)


def checked_values(values: Spans, firsts: Bytes, decimals: Decimals) -> tuple[Bytes, Floats, Mask]:
    """Each value's kind; its number, or 1; and whether it is no scalar. Strings are not checked."""
    kind, number = translated(firsts, _KINDS), decimals.values
    unsound, rest = kind == 0, np.flatnonzero(~decimals.done)
    number.ravel()[rest], kinds = 1, kind.take(rest)
    if len(chosen := rest[kinds == NUMBER]):
        parsed, broken = long_numbers(values.take(chosen).strings())
        number.ravel()[chosen], unsound.ravel()[chosen] = parsed, broken | ~np.isfinite(parsed)
    for code, word in _WORDS.items():
        if len(chosen := rest[kinds == code]):
            unsound.ravel()[chosen] = mask(pc.not_equal(values.take(chosen).strings(), word))
    return kind, number, unsound
