"""How a CSV file is laid out: its delimiter, and where its header is."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa

from streambope.errors import InputError, UsageError
from streambope.formats.batch import MAX_FEATURES
from streambope.formats.csv.escapes import with_doubled_quotes

_DELIMITERS = ("\t", ";", ",", "|")
_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_SAMPLE_ROWS, _SAMPLE_LINES = 60, 60_000
_ENOUGH_LABELS = 20  # that all differ, to show that they name rows
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_LONG_RUN = re.compile(r'[^\n\t;,|"]{10000,}')


@dataclass(frozen=True)
class Dialect:
    """The layout of one CSV file."""

    delimiter: str
    header: list[str]  # as written, with "" for a column that has no name
    header_end: int  # the line on which the header ends
    sample: list[list[str]]  # the first rows

    @classmethod
    def of(cls, head: bytes, delimiter: str | None, source: str) -> "Dialect":
        # The csv module refuses long fields, whose text does not matter here.
        lines = _LONG_RUN.sub("x", head.decode()).split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE)  # as Excel reads
        if declared:
            lines[0] = ""
        if delimiter is not None:
            choices: tuple[str, ...] = (_checked(delimiter),)
        else:
            choices = (declared[1],) if declared and declared[1].isascii() else _DELIMITERS
        found = [layout for choice in choices if (layout := _layout(lines, choice))]
        if not found and (names := _lone_column(lines)):
            return cls(
                choices[0] if delimiter else ";", names[:1], 1, [[cell] for cell in names[1:]]
            )
        if not found:
            raise InputError(
                f"{source} is not JSON, Parquet, Arrow, a Vowpal Wabbit log, or CSV with a header "
                "that names its columns. Add a header, or give --format or --delimiter."
            )
        dialect = max(found, key=lambda layout: (len(layout.sample), len(layout.header)))
        if len(dialect.header) > MAX_FEATURES:
            raise InputError(
                f"{source} has {len(dialect.header):,} columns, over the limit of "
                f"{MAX_FEATURES:,} features in a row. Export fewer columns."
            )
        return dialect

    def columns(self) -> list[str]:
        """A distinct name for each column: `column_3` for none, `price_2` for a second `price`."""
        names, taken = [], {name.casefold() for name in self.header}
        seen: Counter[str] = Counter()
        for place, written in enumerate(self.header, 1):
            seen[written.casefold()] += 1
            name = written
            if not written or seen[written.casefold()] > 1:
                name = f"{written or 'column'}_{seen[written.casefold()] if written else place}"
                while name.casefold() in taken:
                    name += "_"
                taken.add(name.casefold())
            names.append(name)
        return names

    @property
    def row_labels(self) -> int:
        """How many of the first columns are the unnamed index that pandas and R write."""
        unnamed = next((place for place, name in enumerate(self.header) if name), 0)
        labels = [tuple(row[:unnamed]) for row in self.sample]
        are_numbers = all(label.strip().isdigit() for label in chain(*labels))
        if are_numbers or len(set(labels)) == len(labels) >= _ENOUGH_LABELS:
            return unnamed
        return int(unnamed > 0 and all(label[0].strip().isdigit() for label in labels))


def _layout(lines: list[str], delimiter: str) -> Dialect | None:
    if any('\\"' in line for line in lines):
        lines = with_doubled_quotes(pa.array(lines), delimiter).to_pylist()
    rows = _rows(lines, delimiter)
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    if not widths:
        return None
    width = max(widths, key=lambda count: (widths[count], count))
    # A spreadsheet pads a title to the table's width, so the header is the first row that is
    # about as full as the others.
    filled = sorted(sum(map(bool, cells)) for _, cells in rows if len(cells) == width)
    usual = filled[len(filled) // 2]
    for index, (line, cells) in enumerate(rows):
        if not index and len(cells) == width - 1 and _has_row_names(lines[line:], rows[1:]):
            cells = ["", *cells]
        named = sum(map(bool, cells))
        named += named > 1 and not cells[0]  # a row number has no name
        if named < min(usual, max(2, usual - 1, 0.75 * usual)) or cells[0].startswith("# "):
            continue
        below = [row for _, row in rows[index + 1 :] if len(row) == width]
        if len(cells) == width - 1 and below and not any(row[-1] for row in below):
            cells = [*cells, ""]  # the rows end with a delimiter, and the header does not
        if len(cells) != width and (len(cells) < width - 1 or _has_numbers(cells)):
            continue
        if _has_numbers(cells) and not _is_count(cells):
            return None
        sample = [row for _, row in rows[index + 1 :] if len(row) == len(cells)]
        return Dialect(delimiter, cells, line, sample)
    return None


def _lone_column(lines: list[str]) -> list[str]:
    """The first cells of a table with one column, such as a list of ids; or else nothing."""
    cells = [line.strip().strip('"') for line in lines[:_SAMPLE_ROWS]]
    is_lone = cells[0].isidentifier() and not re.search(r"[,;|\t]", "".join(cells))
    return list(filter(None, cells)) if is_lone else []


def _rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The first rows that hold anything, each with its last line."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    stripped = ([cell.strip() for cell in cells] for cells in reader)
    rows = []
    try:
        for cells in islice(filter(any, stripped), _SAMPLE_ROWS):
            rows.append((reader.line_num, cells))
    except csv.Error:
        pass  # a quote that is never closed; the rows before it will do
    return rows


def _has_row_names(lines: list[str], rows: list[tuple[int, list[str]]]) -> bool:
    """R's write.table starts each row with its number in quotes, and has no header for that."""
    numbers = {cells[0] for _, cells in rows if cells[0].isdigit()}
    is_quoted = bool(lines) and lines[0].startswith('"')
    return is_quoted and len(numbers) == len(rows) and any(cells[-1] for _, cells in rows)


def _has_numbers(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) for cell in cells)


def _is_count(cells: list[str]) -> bool:
    """Whether the numbers among these cells can be names, as in `0,1,2,action,reward`."""
    digits = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    return len(set(digits)) == len(digits) <= len(cells) - 2 and all(map(str.isdigit, digits))


def _checked(delimiter: str) -> str:
    delimiter = _SPELLED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise UsageError(f"--delimiter takes one character or `tab`, not {delimiter!r}.")
    return delimiter
