"""What the first rows of a log hold, column by column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from math import inf, isfinite, isnan

import numpy as np
import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import MORE_FIELDS, Batch
from streambope.validate.cells import BLANK_WORDS, PADDED_NUMBER, Cells, text_of
from streambope.validate.leaves import Leaf, leaves
from streambope.validate.nesting import listed_rows
from streambope.validate.row_mask import RowMask

MAX_COLUMNS = 1000
_MAX_CELLS = 300_000
_ROWS_AT_ONCE = 256
_SHOWN_CHARACTERS = 200
_LIST_ITEM = re.compile(r"\[\d+\]")


@dataclass
class Column:
    """One value that is not itself an object, named by its dotted path."""

    name: str
    shown: dict[int, str] = field(default_factory=dict)  # each value as text, by row
    kinds: Counter[str] = field(default_factory=Counter)
    values: Counter[str] = field(default_factory=Counter)
    low: float = inf
    high: float = -inf
    blanks: dict[int, str] = field(default_factory=dict)  # words such as "none", by row

    @property
    def present(self) -> int:
        return len(self.shown)

    @property
    def type(self) -> str:
        kinds = set(self.kinds) - ({"integer"} if "number" in self.kinds else set())
        return "mixed" if len(kinds) > 1 else next(iter(kinds), "empty")

    @property
    def is_numeric(self) -> bool:
        """Allowing for a few bad rows."""
        numbers = sum(self.kinds[kind] for kind in ("integer", "number", "boolean"))
        return numbers > 0.9 * self.present

    def add(self, row: int, kind: str, shown: str, number: float) -> None:
        if kind == "blank":
            self.blanks[row] = shown
        elif kind != "missing":
            self.kinds[kind] += row not in self.shown
            earlier = f"{self.shown[row][:-1]}, " if row in self.shown else "["
            self.shown[row] = (f"{earlier}{shown}]" if kind == "list" else shown)[
                :_SHOWN_CHARACTERS
            ]
            if not isnan(number) and kind != "list":
                self.low, self.high = min(self.low, number), max(self.high, number)

    def finish(self) -> None:
        if self.type == "text":  # here "none" may be an action
            self.shown |= self.blanks
            self.kinds["text"] += len(self.blanks)
        self.values = Counter(self.shown[row] for row in sorted(self.shown))


@dataclass
class Inspection:
    """A sample of a log."""

    format: str
    rows: int = 0
    columns: dict[str, Column] = field(default_factory=dict)
    more_columns: bool = False  # some were past MAX_COLUMNS
    roles: dict[str, str] = field(default_factory=dict)  # those that the format fixes
    notes: list[str] = field(default_factory=list)
    parts: list[pa.Table] = field(default_factory=list)  # the rows, as they were read

    def add(self, rows: pa.Table) -> int:
        """Reads the rows as `eval` reads a context. Returns how many cells they hold."""
        cells = 0
        for place, header in enumerate(rows.column_names):
            if header != MORE_FIELDS:
                self._column(header.strip())
            own = 0 if header == MORE_FIELDS else len(header.strip())
            for leaf in leaves(rows.select([place])):
                self._add_leaf(leaf, own)
                cells += len(leaf.cells.numbers)
        self.rows += len(rows)
        self.parts.append(rows)
        return cells

    def _add_leaf(self, leaf: Leaf, header_length: int) -> None:
        names = [leaf.names] if isinstance(leaf.names, str) else leaf.names.to_pylist()
        items = [_LIST_ITEM.search(name, header_length) for name in names]
        columns = [
            self._column(name[: item and item.start()])
            for name, item in zip(names, items, strict=True)
        ]
        rows = self.rows + listed_rows(leaf.rows, len(leaf.cells.numbers))
        codes = repeat(0) if leaf.codes is None else leaf.codes.tolist()
        for row, code, cell in zip(rows.tolist(), codes, _described(leaf.cells), strict=False):
            if (column := columns[code]) is not None:
                column.add(row, "list" if items[code] and cell[1] else cell[0], *cell[1:])

    def _column(self, name: str) -> Column | None:
        # The first row is taken whole: its action may come after any number of features.
        if name not in self.columns and self.rows and len(self.columns) >= MAX_COLUMNS:
            self.more_columns = True
            return None
        return self.columns.get(name) or self.columns.setdefault(name, Column(name))


def inspect(batches: Sequence[Batch]) -> Inspection:
    """Takes what `streambope.api.sample` gives."""
    skips = [
        f"{len(skip.lines):,} skipped near the start ({skip.kind}); the first is "
        f"{batch.source}:{skip.lines[0]} ({skip.reason})."
        for batch in batches
        for skip in batch.skips
    ]
    if not any(len(batch.rows) for batch in batches):
        raise InputError(" ".join(["The log holds no rows.", *skips[:1], "Check the path."]))
    notes = {code: note for batch in batches for code, note in batch.notes.items()}
    found = Inspection(
        batches[0].format, roles=batches[0].roles, notes=[*notes.values(), *skips[:3]]
    )
    cells = 0
    for rows in _parts(batches, found.notes):
        if (cells := cells + found.add(rows)) > _MAX_CELLS:
            break
    for column in found.columns.values():
        column.finish()
    # An object is no column of its own.
    parents = {name[: dot.start()] for name in found.columns for dot in re.finditer(r"\.", name)}
    found.columns = {n: c for n, c in found.columns.items() if c.present or n not in parents}
    return found


def _parts(batches: Sequence[Batch], notes: list[str]) -> Iterator[pa.Table]:
    """One row, then ever more at once, so that a wide log is not read far past the limit."""
    size = 1
    for batch in batches:
        mask = RowMask(batch.rows, batch.lines)
        mask.reject_oversized(lambda _: True)
        notes += [f"{batch.source}:{bad.line} is skipped ({bad.reason})." for bad in mask.faults]
        rows, start = batch.rows if mask.valid.all() else mask.table.filter(mask.valid), 0
        while start < len(rows):
            yield rows[start : start + size]
            start, size = start + size, min(4 * size, _ROWS_AT_ONCE)


def _described(cells: Cells) -> Iterator[tuple[str, str, float]]:
    """Each cell's kind, its text and its number."""
    count = len(cells.numbers)
    written = [""] * count if cells.written is None else text_of(cells.written).to_pylist()
    is_text = np.zeros(count, bool) if cells.codes is None else cells.codes >= 0
    is_time = np.zeros(count, bool) if cells.seconds is None else ~np.isnan(cells.seconds)
    for row in np.flatnonzero(is_time).tolist():
        written[row] = written[row] or cells.shown(row)
    for text, number, textual, timed in zip(
        written, cells.numbers.tolist(), is_text.tolist(), is_time.tolist(), strict=True
    ):
        if isnan(number):
            is_blank = bool(text) and text.lower() in BLANK_WORDS
            kind = "time" if timed else "text" if textual else "blank" if is_blank else "missing"
            yield kind, "" if kind == "missing" else text, number
        elif text.isalpha() and isfinite(number):
            yield "boolean", text.lower(), number
        else:
            kind = "integer" if abs(number) < 2**64 and number % 1 == 0 else "number"
            as_written = textual or (text and re.match(PADDED_NUMBER, text))
            plain = f"{number:z.0f}" if kind == "integer" else str(number)
            yield kind, text if as_written else plain, number
