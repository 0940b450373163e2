"""Cuts Vowpal Wabbit text into lines and words, all at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.io.decimals import decimals_at
from streambope.formats.io.lines import slices

Index = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

TAB, NEWLINE, SPACE, QUOTE, COLON, BAR = b"\t\n ':|"
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))


@dataclass(frozen=True)
class Spans:
    """Stretches of one text."""

    text: NDArray[np.uint8]
    start: Index
    end: Index

    def __getitem__(self, which: Index | Mask | slice) -> "Spans":
        return Spans(self.text, self.start[which], self.end[which])

    def take(self, which: Index) -> "Spans":
        return Spans(self.text, self.start.take(which), self.end.take(which))

    def strings(self) -> pa.Array:
        return slices(self.text, self.start, self.end)

    def numbers(self) -> Floats:
        """NaN stands for whatever is not a finite number."""
        values, done, _ = decimals_at(self.text, self.start, self.end)
        rest = np.flatnonzero(~done)
        values[rest] = self.take(rest).long_numbers()
        return values

    def long_numbers(self) -> Floats:
        """The same, for those that are no short decimals."""
        values = np.full(len(self.start), np.nan)
        # Arrow is slow to refuse a word, so those that cannot be numbers are kept from it.
        likely = np.flatnonzero(STARTS_NUMBER.take(self.text.take(self.start, mode="clip")))
        if len(likely):
            values[likely] = numbers(self.take(likely).strings())
        return values


@dataclass(frozen=True)
class Words:
    """Every space, bar and line end closes a word, so some words are empty.

    The word after a bar names a namespace. Words before a line's first bar are its label and tag.
    """

    spans: Spans
    colon: Index  # each word's first colon, or else its end
    closer: NDArray[np.uint8]  # the byte after each word
    first: Index  # each line's first word
    body: Index  # each line's first word after a bar, or else its `stop`
    stop: Index  # one past each line's last word

    @classmethod
    def of(cls, data: bytes) -> "Words":
        """`data` ends with a line end."""
        text = np.frombuffer(data, np.uint8)
        is_mark = text <= SPACE
        is_mark |= text == COLON
        is_mark |= text == BAR
        marks = np.flatnonzero(is_mark)
        marks, kinds = marks.astype(np.int32), text.take(marks)
        closing = np.flatnonzero(kinds != COLON)
        end, closer = marks.take(closing), kinds.take(closing)
        colon = marks.take(after(closing))
        last = np.flatnonzero(closer == NEWLINE)
        first = after(last)
        breaks = np.flatnonzero((closer == BAR) | (closer == NEWLINE))
        body = breaks.take(after(np.flatnonzero(closer.take(breaks) == NEWLINE))) + 1
        return cls(Spans(text, after(end), end), colon, closer, first, body, last + 1)

    @property
    def empty_lines(self) -> Mask:
        return np.asarray(self.spans.start[self.first] == self.spans.end[self.stop - 1])


def after(ends: Index) -> Index:
    """Where each stretch starts, when it follows the place at which the one before ends.

    >>> after(np.array([3, 4, 9])).tolist()
    [0, 4, 5]
    """
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    return starts


def offsets(counts: Index | Mask) -> Index:
    """The offsets of an Arrow list whose rows have these lengths."""
    edges = np.zeros(len(counts) + 1, np.int32)
    edges[1:] = counts
    np.cumsum(edges, dtype=np.int32, out=edges)
    return edges


def ranges(start: Index, stop: Index) -> tuple[Index, Index]:
    """Every index in these ranges, and which range holds it.

    >>> [part.tolist() for part in ranges(np.array([2, 7]), np.array([4, 8]))]
    [[2, 3, 7], [0, 0, 1]]
    """
    counts = stop - start
    edges = offsets(counts)
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return np.arange(edges[-1]) + np.repeat(start - edges[:-1], counts), owner


def first_of(owner: Index, chosen: Mask, count: int) -> Index:
    """For each of `count` owners, the index of its first chosen item, or -1."""
    first = np.full(count, -1)
    backwards = np.flatnonzero(chosen)[::-1]
    first[owner[backwards]] = backwards
    return first


def any_of(owner: Index, chosen: Mask, count: int) -> Mask:
    """Whether each of `count` owners has a chosen item."""
    found = np.zeros(count, bool)
    found[owner[chosen]] = True
    return found


def taken(values: pa.Array, places: Index) -> pa.Array:
    """For places that are known to be in range."""
    return pc.take(values, places, boundscheck=False)


def mask(booleans: pa.Array) -> Mask:
    return np.asarray(booleans.fill_null(False).to_numpy(zero_copy_only=False))


def numbers(strings: pa.Array) -> Floats:
    """NaN stands for whatever is not a finite number."""
    try:
        parsed = strings.cast(pa.float64())
    except pa.ArrowInvalid:
        well_formed = pc.match_substring_regex(strings, f"^{NUMBER}$")
        parsed = pc.if_else(well_formed, strings, None).cast(pa.float64())
    values: Floats = parsed.to_numpy(zero_copy_only=False)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
