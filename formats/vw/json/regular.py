"""The shortcut for lines that all have the same gaps of text around their values."""

import numpy as np

from streambope.formats.io.lines import joined, pieces
from streambope.formats.vw.words import NEWLINE, Index, taken


def regular_cuts(data: bytes, cuts: Index) -> Index | None:
    """Where gaps and values start in each line, as (lines, pieces); None unless all are alike.

    `cuts` is where the first line's gaps and values start, by turns, and then its end. Each gap but
    the first holds a comma or the line end, from which it is measured in the other lines. What the
    values hold is not checked.
    """
    text = np.frombuffer(data, np.uint8)
    width = data.count(b",", 0, cuts[-1]) + 1
    following = data[: 16 * cuts[-1]].split(b"\n")[:-1]
    if any(line.count(b",") + 1 != width for line in following):
        return None
    is_mark = text == NEWLINE
    lines = np.count_nonzero(is_mark)
    is_mark |= text == ord(",")
    marks = np.flatnonzero(is_mark).astype(np.int32)
    anchor = np.searchsorted(marks[:width], cuts[2::2])
    if len(marks) != lines * width or (marks[anchor] >= cuts[3::2]).any():
        return None

    anchor, found = np.repeat(anchor, 2), np.empty((lines, len(cuts)), np.int32)
    found[:, 2:] = marks.reshape(lines, width).take(anchor, axis=1)
    found[:, 2:] += (cuts[2:] - marks[anchor]).astype(np.int32)
    found[0, 0], found[1:, 0] = 0, found[:-1, -1]
    found[:, 1] = found[:, 0] + cuts[1]
    bounds = found.ravel()
    if bounds[-1] != len(data) or (bounds[2::2] <= bounds[1:-1:2]).sum() != lines - 1:
        return None
    gaps = taken(pieces(data, bounds), np.arange(0, len(bounds), 2, dtype=np.int32))
    written = np.frombuffer(joined(gaps), np.uint8).reshape(lines, -1)
    return found if (written[1:] == written[:-1]).all() else None
