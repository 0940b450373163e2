"""Finds the values of lines that all have the same gaps of text, such as `,"age":`, around them.

All lines are read side by side, a value at a time. One short read from each line checks the gap
and finds the value's end, which is several times as fast as listing every mark in the text.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambope.formats.io.decimals import LONGEST, Decimals, decimals_in
from streambope.formats.io.lines import line_bounds

Places = NDArray[np.signedinteger[Any]]
Bytes = NDArray[np.uint8]

FEW_LINES = 128  # a step costs much the same for one line as for this many
_WIDEST = 64  # bytes in a read, since each becomes a bit of one number
_LONGEST_GAP = 32  # in such a read; the start of a longer one is checked by itself
_FURTHER_READS = 4
_CLOSERS = {ord('"'): ord('"'), ord("["): ord("]")}


class Lines:
    """Text that ends with a line end, made ready to be matched.

    If it is `quoted`, a value that opens with a quote or a bracket runs to the closing one.
    """

    def __init__(self, data: bytes, quoted: bool = False) -> None:
        self.data, self.quoted, self.bounds = data, quoted, line_bounds(data)
        self.lengths = np.diff(self.bounds)
        self.codes = np.empty(len(data) + int(self.lengths.max()) + 2 * _WIDEST, np.uint8)
        self.codes[: len(data)], self.codes[len(data) :] = np.frombuffer(data, np.uint8), 0
        if quoted and b"\\" in data:
            escaped = np.flatnonzero(self.codes == ord("\\")) + 1
            self.codes[escaped[self.codes[escaped] == ord('"')]] = 0xFF  # which UTF-8 never holds

    def typical(self, lines: Places) -> bytes | None:
        """One of these JSON lines, of middling length; None if their numbers of keys differ."""
        some = sorted(map(self.line, lines[:: max(len(lines) // 16, 1)]), key=len)
        counts = [line.count(b'":') - line.count(b'\\":') for line in some]
        middle = len(some) // 2
        return some[middle] if 4 * counts.count(counts[middle]) >= 3 * len(some) else None

    def line(self, index: int) -> bytes:
        return self.data[self.bounds[index] : self.bounds[index + 1]]

    def read(self, places: Places, width: int) -> Bytes:
        """So many bytes from each place, end to end."""
        windows = np.ndarray(len(self.codes) - width, f"V{width}", self.codes, strides=(1,))
        return windows[places].view(np.uint8)

    def find(self, byte: int, starts: Places, limits: Places) -> Places:
        """The first place of that byte from each start, or else the limit."""
        found, left = starts.copy(), np.arange(len(starts))
        for _ in range(_FURTHER_READS):
            steps = _first_bit(_bits(self.read(found[left], _WIDEST) == byte, _WIDEST))
            found[left] += steps
            left = left[steps == _WIDEST]
            if not len(left := left[found[left] < limits[left]]):
                return np.minimum(found, limits)
        spans = zip(found[left].tolist(), limits[left].tolist(), strict=True)
        found[left] = [self._find_one(byte, start, limit) for start, limit in spans]
        return np.minimum(found, limits)

    def _find_one(self, byte: int, start: int, limit: int) -> int:
        place = self.codes[start:limit].tobytes().find(byte)
        return limit if place < 0 else start + place


@dataclass(frozen=True)
class Matches:
    """The lines that fit a template. Each grid has a row for each value, and none is empty."""

    lines: Places
    starts: Places
    ends: Places
    firsts: Bytes  # each value's first byte
    decimals: Decimals


@dataclass(frozen=True)
class Template:
    """A line's gaps. A value runs up to the first byte of the next, and is not checked."""

    gaps: tuple[bytes, ...]  # the last ends with the line end
    values: tuple[bytes, ...]  # of one line, which tell what to expect

    @classmethod
    def around(cls, line: bytes, starts: list[int], ends: list[int]) -> "Template":
        gaps = (line[a:b] for a, b in zip([0, *ends], [*starts, len(line)], strict=True))
        return cls(tuple(gaps), tuple(line[a:b] for a, b in zip(starts, ends, strict=True)))

    def match(self, text: Lines, lines: Places, least: float) -> Matches | None:
        """None unless at `least` so many of these lines fit.

        >>> template = Template.around(b"a=1 b=2;\\n", [2, 6], [3, 7])
        >>> found = template.match(Lines(b"a=10 b=3;\\nb=1;\\n"), np.arange(2), 1)
        >>> found.lines.tolist(), found.starts.tolist(), found.decimals.values.tolist()
        ([0], [[2], [7]], [[10.0], [3.0]])
        """
        if sum(map(len, self.gaps)) > text.lengths.max():
            return None
        gaps = [gap.replace(b'\\"', b"\\\xff") if text.quoted else gap for gap in self.gaps]
        walk = _Walk(text, lines, len(self.values))
        for index, value in enumerate(self.values):
            walk.over(index, gaps[index], value, gaps[index + 1][0])
            if index % 8 == 0 and np.count_nonzero(walk.fits) < least:
                return None
        walk.over_gap(gaps[-1])
        starts, ends, words, ninths = np.empty_like(walk.ends), walk.ends, walk.words, walk.ninths
        starts[0], starts[1:] = text.bounds[lines], ends[:-1]
        starts += np.array([[len(gap)] for gap in gaps[:-1]], np.int32)
        fits = walk.fits & (walk.at > walk.limits) & (ends > starts).all(axis=0)
        if np.count_nonzero(fits) < max(least, 1):
            return None
        if not fits.all():
            grids = starts, ends, words, ninths
            starts, ends, words, ninths = (grid.compress(fits, axis=1) for grid in grids)
        firsts = words.astype(np.uint8)
        return Matches(lines[fits], starts, ends, firsts, decimals_in(words, ninths, ends - starts))


class _Walk:
    """Where each line has been read to, whether it fits so far, and the values that were passed."""

    def __init__(self, text: Lines, lines: Places, values: int) -> None:
        self.text, self.at, self.limits = text, text.bounds[lines], text.bounds[lines + 1] - 1
        self.fits = np.ones(len(lines), bool)
        self.ends = np.empty((values, len(lines)), np.int32)
        self.words = np.empty(self.ends.shape, "<u8")  # the 8 bytes from each value's start
        self.ninths = np.empty(self.ends.shape, np.uint8)

    def over_gap(self, gap: bytes) -> None:
        found = self.text.read(self.at, len(gap))
        if found.tobytes() != gap * len(self.at):
            self.fits &= (found.reshape(-1, len(gap)) == np.frombuffer(gap, np.uint8)).all(axis=1)
        self.at += len(gap)

    def over(self, index: int, gap: bytes, example: bytes, following: int) -> None:
        """Passes a gap and a value. `following` is the first byte of the next gap."""
        if len(gap) > _LONGEST_GAP:
            self.over_gap(gap)
            self.at, gap = np.minimum(self.at, self.limits), b""
        size, closing = len(gap), _CLOSERS.get(example[0]) if self.text.quoted else None
        needed = size + max(len(example) + 2, LONGEST)
        width = 16 if needed <= 16 else 32 if needed <= 32 else _WIDEST
        before, found = self.at, self.text.read(self.at, width)
        self.words[index] = np.ndarray(len(before), "<u8", found, size, (width,))
        self.ninths[index] = found[size + 8 :: width]

        expected = gap.ljust(width, bytes([closing or following])) * len(before)
        same = _bits(found == np.frombuffer(expected, np.uint8), width)
        self.fits &= same & 2**size - 1 == 2**size - 1
        same &= 2**width - 2 ** (size + 1)  # a value has at least one byte
        steps = _first_bit(same)
        self.at = before + steps
        if steps.max() == width:
            self._seek(closing or following, self.at, steps == width)
        if closing:
            self.at += 1
        if closing or (self.text.quoted and example == b"null"):
            self._mend(before + size, found[size::width], example[0], following)
        self.ends[index] = np.minimum(self.at, self.limits, out=self.at)

    def _mend(self, starts: Places, firsts: Bytes, expected: int, following: int) -> None:
        """Finds the ends of the values that open in another way than was expected."""
        if not (others := firsts != expected).any():
            return
        for opener, closing in _CLOSERS.items():
            if (opens := others & (firsts == opener)).any():
                self._seek(closing, starts + 1, opens)
                self.at += opens
                others &= ~opens
        if expected in _CLOSERS:
            self._seek(following, starts, others)

    def _seek(self, byte: int, starts: Places, chosen: NDArray[np.bool_]) -> None:
        rows = np.flatnonzero(chosen & self.fits)
        limits = self.limits[rows]
        self.at[rows] = self.text.find(byte, np.minimum(starts[rows], limits), limits)


def _bits(flags: NDArray[np.bool_], width: int) -> NDArray[np.unsignedinteger[Any]]:
    return np.packbits(flags, bitorder="little").view(f"<u{width // 8}")


def _first_bit(bits: NDArray[np.unsignedinteger[Any]]) -> Bytes:
    """The place of each number's lowest set bit, or else its width."""
    places: Bytes = np.bitwise_count((bits - 1) & ~bits)
    return places
