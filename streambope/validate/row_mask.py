"""Checks the rows of one batch. The first fault of a row is the one that counts."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.validate.cells import Cells
from streambope.validate.limits import oversized_rows
from streambope.validate.lookup import find
from streambope.validate.skip_counts import BadRows


class RowMask:
    """Which rows of a batch are still valid, and why the others are not."""

    def __init__(self, table: pa.Table, lines: Array) -> None:
        self.table, self.lines = table, lines
        self.valid = np.ones(len(table), bool)
        self.faults: list[BadRows] = []
        self.units: dict[str, tuple[str, ...]] = {}  # of the columns that were read as numbers

    @property
    def table(self) -> pa.Table:
        return self._table

    @table.setter
    def table(self, table: pa.Table) -> None:
        self._table, self._headers = table, tuple(table.column_names)  # slow to list, if it is wide

    @property
    def decisions(self) -> Array:
        """One row of each valid decision."""
        return self.valid

    def reject_oversized(self, is_used: Callable[[str], bool]) -> None:
        """Also empties those rows, so that no later step opens their cells."""
        for (kind, reason), rows in oversized_rows(self.table, is_used).items():
            self.reject(kind, rows, reason)
        if not self.valid.all():
            self.table = self.table.take(pa.array(np.arange(len(self.valid)), mask=~self.valid))

    def column(self, name: str | None) -> pa.Array:
        found = None if name is None else find(self.table, name, self._headers)
        return pa.nulls(len(self.table)) if found is None else found

    def reject(
        self, kind: str, rows: Array, reason: str | Callable[[int], str], bad: bool = True
    ) -> None:
        if rows.any() and (rows := rows & self.valid).any():
            first = int(rows.argmax())
            why = reason if isinstance(reason, str) else reason(first)
            self.faults.append(BadRows(kind, int(self.lines[first]), int(rows.sum()), why, bad))
            self.valid &= ~rows

    def numbers(
        self, name: str | None, kind: str, wanted: str, holds: Callable[[Array], Array]
    ) -> Array:
        """A column's numbers, NaN where missing. Anything else that fails `holds` is a bad row."""
        column = self.column(name)
        if pa.types.is_nested(column.type):
            filled = column.is_valid().to_numpy(False)
            self.reject(kind, filled, f"{name!r} holds a list or an object, not {wanted}")
            return np.full(len(column), np.nan)
        cells = Cells.of(column)
        numbers = cells.numbers.astype(np.float64)
        self.units[name or ""] = cells.units
        wrong = np.zeros(len(numbers), bool)
        if cells.codes is not None:
            letters = pc.index_in(pc.ascii_lower(cells.texts), pa.array(list("fnty")))
            truths = np.append(letters.to_numpy(zero_copy_only=False) // 2, np.nan)
            numbers = np.where(np.isnan(numbers), truths[cells.codes], numbers)  # as PostgreSQL's
            wrong = (cells.codes >= 0) & np.isnan(numbers)
        wrong |= ~holds(numbers) & ~np.isnan(numbers)
        if cells.seconds is not None:
            wrong |= ~np.isnan(cells.seconds)
        self.reject(kind, wrong, lambda row: f"{name!r} is {cells.shown(row)[:60]!r}, not {wanted}")
        return numbers
