"""Interim reports as a table that grows by a line per report and target."""

from rich.cells import cell_len
from rich.text import Text

from streambope.cli.layout import VERDICT_STYLES, padded
from streambope.report import Report
from streambope.views.summary import digits_of
from streambope.views.text import UNDEFINED, plain

_HEADER = ["rows", "log", "value", "interval", "lift", "verdict", "target"]
_LEAST_WIDTHS = [11, 7, 7, 18, 8, 10, 0]
_WORDS = 5  # the first column that holds no numbers


class RunningTable:
    def __init__(self) -> None:
        self.started = False
        self._widths = _LEAST_WIDTHS

    def lines(self, report: Report) -> list[Text]:
        """The header comes first, and again whenever a column has to widen."""
        digits, count = digits_of(report), f"{report.rows.read:,}"
        rows = [
            [
                count,
                digits.number(report.logged.value),
                digits.number(target.value),
                digits.span(target),
                digits.number(target.lift.value, signed=True),
                target.verdict,
                plain(name),
            ]
            for name, target in report.targets.items()
        ] or [[count, *[UNDEFINED] * 4, "", ""]]
        columns = list(zip(self._widths, *(map(cell_len, row) for row in rows), strict=True))
        widths = [*map(max, columns[:-1]), 0]
        repeat_header = not self.started or widths != self._widths
        self.started, self._widths = True, widths
        return [self._line(_HEADER, "dim")] * repeat_header + [self._line(row) for row in rows]

    def _line(self, cells: list[str], style: str = "") -> Text:
        line = Text(style=style)
        for column, (cell, width) in enumerate(zip(cells, self._widths, strict=True)):
            colour = VERDICT_STYLES.get(cell) if column == _WORDS else None
            line.append(padded(cell, width, left=column >= _WORDS), colour).append(" ")
        line.rstrip()
        return line
