"""Fits a table into a terminal's width without cutting a name or a number."""

import textwrap

from rich.cells import cell_len
from rich.text import Text

from streambope.views.tables import Table
from streambope.views.text import plain, shortened

VERDICT_STYLES = {"ok": "green", "caution": "yellow", "unreliable": "bold red"}
_GAP = 2
_NARROWEST_NAMES = 9


def table_lines(table: Table, width: int) -> list[Text]:
    """A name that does not fit gets a line of its own; columns that do not, a table below."""
    header, *rows = (
        [shortened(plain(cell), max(width - _NARROWEST_NAMES - _GAP, 20)) for cell in row]
        for row in [table.header, *table.rows]
    )
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    needed = sum(widths[1:]) + _GAP * (len(widths) - 1)
    room = width - needed if header[0] and width - needed >= _NARROWEST_NAMES else width // 3 + 4
    names = (cell_len(row[0]) for row in [header, *rows])
    widths[0] = max((length for length in names if length <= room), default=0)
    lines = [Text(line, "bold") for line in textwrap.wrap(plain(table.title), width)]
    for number, columns in enumerate(_parts(header, widths, width)):
        lines += [Text()] * bool(number)
        for row in [header, *rows]:
            if row is header or any(row[column] for column in columns):
                lines += _row_lines(table, row, columns, widths, "dim" if row is header else "")
    return lines


def padded(cell: str, width: int, left: bool) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if left else space + cell


def _parts(header: list[str], widths: list[int], width: int) -> list[list[int]]:
    """The columns of each table. An interval stays beside its value, where it can."""
    groups: list[list[int]] = []
    for column in range(1, len(header)):
        if header[column] == "Interval" and groups:
            groups[-1].append(column)
        else:
            groups.append([column])

    def fit(columns: list[int]) -> bool:
        return widths[0] + sum(widths[column] + _GAP for column in columns) <= width

    parts: list[list[int]] = []
    for group in groups:
        for piece in [group] if fit(group) else [[column] for column in group]:
            if parts and fit(parts[-1] + piece):
                parts[-1] += piece
            else:
                parts.append(piece)
    return parts


def _row_lines(
    table: Table, row: list[str], columns: list[int], widths: list[int], style: str
) -> list[Text]:
    apart = cell_len(row[0]) > widths[0]
    line = Text(padded("" if apart else row[0], widths[0], left=True), style)
    for column in columns:
        heading, cell = table.header[column], row[column]
        line.append(" " * _GAP)
        line.append(
            padded(cell, widths[column], left=heading in table.words),
            VERDICT_STYLES.get(cell) if heading == "Verdict" else None,
        )
    line.rstrip()
    return [Text(row[0], style), line] if apart else [line]
