"""The shortcut for a block of JSON lines that nearly all have the same gaps around their values."""

from typing import Any

import numpy as np
import pyarrow as pa

from streambope.formats.io.lines import slices
from streambope.formats.io.templates import FEW_LINES, Lines, Matches, Template
from streambope.formats.vw.cells import FeatureCells, FeatureGrid
from streambope.formats.vw.json.blocks import Block, levels, unquoted
from streambope.formats.vw.json.grammar import Role, State, Step
from streambope.formats.vw.json.meanings import MAX_LINE_BYTES, steps_through
from streambope.formats.vw.json.scanning import scan
from streambope.formats.vw.json.tokens import COUNTED, LINE_END, STRING, checked_values
from streambope.formats.vw.words import Floats, Index, Mask, Spans, offsets

_ENOUGH = 0.98  # the share of lines that must fit, since the others are parsed one by one
_FEATURES = (Role.SHARED_FEATURE, Role.ACTION_FEATURE)


class RegularBlock(Block):
    """A grid of values, with a row for each place in a line. A place has one role."""

    @classmethod
    def of(cls, text: Lines, continuous: bool) -> "RegularBlock | None":
        least = _ENOUGH * np.count_nonzero(text.lengths > 1)
        lines = np.flatnonzero((text.lengths > 1) & (text.lengths <= MAX_LINE_BYTES))
        line = text.typical(lines) if len(lines) >= FEW_LINES else None
        if not (sample := line and _sample(line, continuous)):
            return None
        template, steps = sample
        if not (found := template.match(text, lines, least)):
            return None
        block = cls(text.data, found, steps)
        return block if np.count_nonzero(block.usual) >= least else None

    def __init__(self, data: bytes, found: Matches, steps: list[Step]) -> None:
        self._data, self._found, self._steps = data, found, steps[:-1]
        places = [step.place for step in self._steps]
        self._roles = np.array([place.role for place in places])
        self._opened = np.cumsum([step.actions for step in steps])  # actions up to each place
        self.line, self.counts = found.lines, np.full(len(found.lines), self._opened[-1])

        spans = Spans(np.frombuffer(data, np.uint8), found.starts.ravel(), found.ends.ravel())
        self._kind, self._number, unsound = checked_values(spans, found.firsts, found.decimals)
        unsound |= self._kind & np.array([[place.kinds] for place in places], np.uint8) == 0
        is_string, is_feature = self._kind == STRING, np.isin(self._roles, _FEATURES)[:, None]
        others = np.flatnonzero(is_string & ~is_feature)
        unsound.ravel()[others] |= unquoted(self._texts(others))[1]

        texts = np.flatnonzero(is_string & is_feature)
        self._names = pa.array([place.name for place in places], pa.string())
        self._codes = np.repeat(np.arange(len(places), dtype=np.int32)[:, None], len(self.line), 1)
        level, self._levels, faulty = levels(
            self._names, self._codes.take(texts), self._texts(texts)
        )
        self._codes.ravel()[texts] = len(places) + level
        unsound.ravel()[texts[faulty]] = True
        self.usual = ~np.logical_or.reduce(unsound)

    def numbers(self, role: Role) -> Floats:
        place = self._place(role)
        return np.full(len(self.line), np.nan) if place is None else self._number[place].copy()

    def written(self, role: Role) -> tuple[Mask, pa.Array]:
        if (place := self._place(role)) is None:
            return np.zeros(len(self.line), bool), pa.array([], pa.string())
        present = (self._kind[place] == STRING) & self.usual
        return present, self._texts(place * len(self.line) + np.flatnonzero(present))

    def action_of(self, role: Role) -> Index:
        place = self._place(role)
        if place is None or not self._steps[place].state.in_action:
            return np.zeros(len(self.line), np.int64)
        return np.full(len(self.line), self._opened[place])

    def features(self, read: Mask) -> tuple[FeatureCells | FeatureGrid, FeatureCells]:
        shared, own = (np.flatnonzero(self._roles == role) for role in _FEATURES)
        actions = self._cells(own, read, self._opened[own] - 1, self._opened[-1])
        kinds = self._kind[shared]
        if read.all() and len(shared) and (kinds & (COUNTED - STRING)).all():
            return FeatureGrid(self._names.take(shared), self._number[shared] + 0.0), actions
        return self._cells(shared, read, np.zeros_like(shared), 1), actions

    def _cells(self, places: Index, read: Mask, owners: Index, count: int) -> FeatureCells:
        """Each line gives `count` rows, and `owners` tells the row of each place."""
        lines = slice(None) if read.all() else read
        grids: tuple[Any, ...] = self._kind, self._codes, self._number
        kinds, codes, numbers = (grid[places].T[lines].ravel() for grid in grids)
        edges = offsets(np.tile(np.bincount(owners, minlength=count), np.count_nonzero(read)))
        if not (counted := kinds & COUNTED > 0).all():
            edges, codes, numbers = offsets(counted)[edges], codes[counted], numbers[counted]
        names = pa.concat_arrays([self._names, self._levels])
        return FeatureCells(edges, codes, names, numbers + 0.0)

    def _place(self, role: Role) -> int | None:
        return next(iter(np.flatnonzero(self._roles == role).tolist()), None)

    def _texts(self, cells: Index) -> pa.Array:
        return slices(self._data, self._found.starts.take(cells), self._found.ends.take(cells))


def _sample(line: bytes, continuous: bool) -> tuple[Template, list[Step]] | None:
    """The template of a usual event, and what each of its gaps does."""
    cuts, faults = scan(line)
    if len(faults) or len(cuts) < 5:
        return None
    template = Template.around(line, cuts[1:-2:2].tolist(), cuts[2:-2:2].tolist())
    gaps = [*template.gaps[:-1], template.gaps[-1].removesuffix(b"\n")]
    for enveloped in (True, False):
        steps = steps_through(State(enveloped, continuous), gaps)
        if steps and steps[-1].place.kinds == LINE_END:
            return template, steps
    return None
