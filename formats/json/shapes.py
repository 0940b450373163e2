"""The shortcut for JSON lines that all have one shape: the same gaps around other values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streambope.formats.io.lines import NEWLINE, joined, slices
from streambope.formats.json.keys import MAX_BULK_LINE, KeyPath, ValueGrid, spans_by_keys
from streambope.formats.json.scalars import Places

_ENOUGH = 0.95  # the share of lines that must have the shape


class Marks:
    """The colons after keys, and the line ends."""

    def __init__(self, data: bytes) -> None:
        codes = np.frombuffer(data, np.uint8)
        found = codes == ord(":")
        found[1:] &= codes[:-1] == ord('"')
        if b"\\" in data:  # JSON inside a string
            found[2:] &= codes[:-2] != ord("\\")
        found |= codes == NEWLINE
        places = np.flatnonzero(found)
        self.data, self.places = data, places.astype(np.int32)
        self.last = np.flatnonzero(codes.take(places) == NEWLINE)
        self.counts = np.diff(self.last, prepend=-1)
        self.bounds = np.concatenate(([0], self.places[self.last] + 1))


@dataclass(frozen=True)
class Shape:
    """Each gap holds a mark, its anchor, from which it is measured in other lines."""

    paths: list[KeyPath]
    count: int  # marks in a line
    gaps: NDArray[np.uint8]  # all the text that is not a value
    anchors: Places  # counted back from the line's end
    before: Places
    after: Places

    @classmethod
    def of(cls, marks: Marks) -> "Shape | None":
        """The shape of a typical line."""
        usual = np.bincount(marks.counts[marks.counts > 1], minlength=1).argmax()
        lines = _alike(marks, int(usual))
        if not lines.size:
            return None
        middle = lines[len(lines) // 2]
        line = marks.data[marks.bounds[middle] : marks.bounds[middle + 1]]
        spans = spans_by_keys(line)
        if spans is None or spans.doubtful.any() or spans.extras:
            return None
        starts, ends = np.append(0, spans.ends), np.append(spans.starts, len(line))
        own = Marks(line).places
        anchors = np.searchsorted(own, ends) - 1
        gaps = np.frombuffer(joined(slices(line, starts, ends)), np.uint8)
        before, after = np.array([own[anchors] - starts, ends - own[anchors]], np.int32)[:, :, None]
        return cls(spans.paths, len(own), gaps, anchors[:, None] + 1 - len(own), before, after)

    def spans(self, marks: Marks) -> ValueGrid | None:
        """The values of nearly all lines, if they have this shape."""
        lines = _alike(marks, self.count)
        anchors = marks.places.take(self.anchors + marks.last[lines])
        starts, ends = anchors - self.before, anchors + self.after
        fits = (starts[0] == marks.bounds[lines]) & (starts[1:] > ends[:-1]).all(axis=0)
        if not fits.all():
            lines, starts, ends = lines[fits], starts[:, fits], ends[:, fits]
        if not lines.size:
            return None
        gaps = np.frombuffer(joined(slices(marks.data, starts.T, ends.T)), np.uint8)
        same = gaps.reshape(len(lines), -1) == self.gaps
        if not same.all():
            fits = same.all(axis=1)
            lines, starts, ends = lines[fits], starts[:, fits], ends[:, fits]
        if len(lines) < _ENOUGH * np.count_nonzero(marks.counts > 1):
            return None
        return ValueGrid(self.paths, lines, ends[:-1], starts[1:], np.zeros(len(lines), bool))


def _alike(marks: Marks, count: int) -> Places:
    """The lines with this many marks, if nearly all have."""
    lines = np.flatnonzero((marks.counts == count) & (np.diff(marks.bounds) <= MAX_BULK_LINE))
    return lines if len(lines) >= _ENOUGH * np.count_nonzero(marks.counts > 1) else lines[:0]
