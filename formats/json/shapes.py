"""The shortcut for JSON lines that all have one shape: the same keys around other values."""

from dataclasses import dataclass

import numpy as np

from streambope.formats.io.templates import Lines, Template
from streambope.formats.json.keys import MAX_BULK_LINE, KeyPath, ValueGrid, spans_by_keys
from streambope.formats.json.values import Bulk, table_at

_ENOUGH = 0.95  # the share of lines that must have the shape


@dataclass(frozen=True)
class Shape:
    """A template, and the path of each of its values."""

    paths: list[KeyPath]
    template: Template

    @classmethod
    def of(cls, text: Lines) -> "Shape | None":
        """The shape of a line of middling length."""
        if not (line := text.typical(np.flatnonzero(text.lengths > 1))):
            return None
        spans = spans_by_keys(line)
        if spans is None or spans.doubtful.any() or spans.extras:
            return None
        starts, ends = spans.starts[:, 0].tolist(), spans.ends[:, 0].tolist()
        return cls(spans.paths, Template.around(line, starts, ends))

    def table(self, text: Lines) -> Bulk | None:
        """The rows of nearly all lines, if they have this shape."""
        filled = text.lengths > 1
        least = _ENOUGH * np.count_nonzero(filled)
        lines = np.flatnonzero(filled & (text.lengths <= MAX_BULK_LINE))
        if (found := self.template.match(text, lines, least)) is None:
            return None
        has_object = (found.firsts == ord("{")).any(axis=0)
        grids = found.lines, found.starts, found.ends
        bulk = table_at(text.data, ValueGrid(self.paths, *grids, has_object, matches=found))
        return bulk if bulk and len(bulk.lines) >= least else None
