"""Opens a column of lists by slot, however a format spells them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, ranks_within
from streambope.formats.records import column_of
from streambope.validate.cells import text_of
from streambope.validate.nesting import Members, Scalars, listed_rows, opened, plain

MAX_SLOTS = 64


@dataclass(frozen=True)
class SlotLists:
    """Each row's list. A cell that is one value is a list of one, and an object is none."""

    sizes: Array  # (rows)
    listed: Array  # (rows): whether the cell is a list, or text such as `a|b|c`
    values: pa.Array
    rows: Array  # of each value, with its place in the list
    places: Array

    @classmethod
    def of(cls, column: pa.Array, labels: bool = False) -> "SlotLists":
        count, column = len(column), plain(column)
        listed, found = np.zeros(count, bool), []
        for part in opened(column, labels=labels):
            if isinstance(part, Scalars):
                found += _single_values(column, part, listed)
            elif part.keys is None:
                found.append(_items(part))
                listed[found[-1][0]] = True
        nothing = np.zeros(0, np.intp)
        found = [part for part in found if len(part[0])] or [(nothing, nothing, pa.nulls(0))]
        rows, places = (np.concatenate([part[i] for part in found]) for i in (0, 1))
        sizes = np.zeros(count, np.intp)
        np.maximum.at(sizes, rows, places + 1)
        return cls(sizes, listed, _joined([part[2] for part in found]), rows, places)

    def by_slot(self, sizes: Array) -> pa.Array:
        """So many values of each row, one after another; null where it has none."""
        kept = np.flatnonzero(self.places < sizes[self.rows])
        source = np.full(sizes.sum(), -1)
        source[(np.cumsum(sizes) - sizes)[self.rows[kept]] + self.places[kept]] = kept
        return self.values.take(pa.array(source, mask=source < 0))


def _items(part: Members) -> tuple[Array, Array, pa.Array]:
    assert part.codes is not None
    return listed_rows(part.rows, len(part.values)), part.codes, plain(part.values)


def _single_values(
    column: pa.Array, part: Scalars, listed: Array
) -> list[tuple[Array, Array, pa.Array]]:
    """Marks in `listed` the texts that it splits."""
    cells = part.cells
    rows = listed_rows(part.rows, len(cells.numbers))
    is_text = np.zeros(len(rows), bool) if cells.codes is None else cells.codes >= 0
    whole = rows[~np.isnan(cells.keys()) & ~is_text]
    found = [(whole, 0 * whole, column.take(whole))]
    if is_text.any():
        rows = rows[is_text]
        pieces = pc.split_pattern_regex(text_of(column.take(rows)), "[,;|]", max_splits=MAX_SLOTS)
        listed[rows] = pc.list_value_length(pieces).to_numpy() > 1
        rows = rows[pc.list_parent_indices(pieces).to_numpy()]
        found.append((rows, ranks_within(rows), pieces.flatten()))
    return found


def _joined(parts: list[pa.Array]) -> pa.Array:
    if len({part.type for part in parts}) == 1:
        return pa.concat_arrays(parts)
    return plain(column_of([value for part in parts for value in part.to_pylist()]))
