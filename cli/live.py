"""What moves on the screen: the progress line, and the live view of a followed log."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from rich.console import Console
from rich.filesize import decimal
from rich.text import Text

from streambope.cli.layout import table_lines
from streambope.cli.results import warning_text
from streambope.cli.terminal import wrapped
from streambope.report import Report
from streambope.runs.progress import Progress
from streambope.views import summary, tables
from streambope.views.text import defined, plain

_BLOCKS = "▁▂▃▄▅▆▇█"
_ASCII_BLOCKS = "_.-=*#"
_BAR_WIDTH = 24
_SPARK_WIDTH = 40
_SPEED_SECONDS = 5.0
_MOST_WARNINGS = 3


class Speedometer:
    """Rows per second, lately. Rows from before the first reading, as in a state, do not count."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._readings: deque[tuple[float, int]] = deque(maxlen=1024)

    def read(self, rows: int) -> float | None:
        now = self._clock()
        self._readings.append((now, rows))
        while len(self._readings) > 2 and now - self._readings[1][0] >= _SPEED_SECONDS:
            self._readings.popleft()
        then, before = self._readings[0]
        return (rows - before) / (now - then) if now - then > 0.1 else None


class History:
    """Evenly spaced values from the whole run: when it is full, every other one is dropped."""

    def __init__(self, size: int = _SPARK_WIDTH) -> None:
        self._size, self._stride, self._seen = size, 1, 0
        self._kept: list[float] = []
        self.values: list[float] = []  # those kept, and the latest

    def add(self, value: float) -> None:
        if self._seen % self._stride == 0:
            self._kept.append(value)
        if len(self._kept) >= self._size:
            self._kept, self._stride = self._kept[::2], self._stride * 2
        is_kept = self._seen % self._stride == 0
        self.values = [*self._kept] if is_kept else [*self._kept, value]
        self._seen += 1


def sparkline(values: Sequence[float], least_range: float = 0.0, blocks: str = _BLOCKS) -> str:
    """`least_range` keeps mere noise from filling the height.

    >>> sparkline([0, 1, 7])
    '▁▂█'
    """
    low, high = min(values), max(values)
    height = max(high - low, least_range) or 1.0
    shares = (0.5 + (value - low - (high - low) / 2) / height for value in values)
    return "".join(blocks[min(int(share * len(blocks)), len(blocks) - 1)] for share in shares)


def progress_line(progress: Progress, speed: float | None, console: Console) -> Text:
    line = Text(no_wrap=True, overflow="ellipsis")
    if progress.done is not None:
        full, empty = "#-" if console.options.ascii_only else "━─"
        filled = int(min(progress.done, 1) * _BAR_WIDTH)
        line.append(full * filled, "cyan").append(empty * (_BAR_WIDTH - filled), "dim")
        line.append(f" {progress.done:4.0%}  ")
    line.append(f"{progress.rows:,} rows")
    if speed is not None:
        line.append(f"  {speed:,.0f} rows/s")
    if progress.behind is not None:
        line.append(f"  {decimal(progress.behind)} behind" if progress.behind else "  up to date")
        line.append("  Ctrl-C stops and reports", "dim")
    return line


class LiveView:
    def __init__(self, console: Console) -> None:
        self.lines: list[Text] = []
        self._console = console
        self._histories: dict[str, History] = {}
        self._rows = 0

    def update(self, report: Report) -> None:
        if not report.rows.evaluated:
            self.lines = [Text("Waiting for the first usable row.")]
            return
        if report.rows.evaluated != self._rows:
            self._rows = report.rows.evaluated
            self._remember(report)
        lines = []
        further = [*tables.further_outcomes(report), *tables.recent(report)]
        for table in [tables.headline(report), *further, self._trends(report)]:
            lines += [*table_lines(table, self._console.width), Text()] if table.rows else []
        for targets, notice in summary.notices(report)[:_MOST_WARNINGS]:
            warning = Text(plain(warning_text(targets, notice)), "yellow")
            lines += wrapped(warning, self._console, indent=2)
        self.lines = lines[: max(self._console.height - 2, 1)]  # the progress line must show

    def _remember(self, report: Report) -> None:
        for name, target in report.targets.items():
            # The view starts from the run's own history, less its noisy first rows.
            past = [] if name in self._histories else target.curves.history
            history = self._histories.setdefault(name, History())
            for value in [
                *(e.value for rows, e in past if 0.1 < rows / self._rows < 1),
                target.value,
            ]:
                if defined(value):
                    history.add(value)

    def _trends(self, report: Report) -> tables.Table:
        digits = summary.digits_of(report)
        blocks = _ASCII_BLOCKS if self._console.options.ascii_only else _BLOCKS
        rows = []
        for name, target in report.targets.items():
            if values := self._histories[name].values:
                low, high = target.low, target.high
                noise = high - low if defined(low) and defined(high) else 0.0
                extremes = map(digits.number, (min(values), max(values)))
                rows.append([name, sparkline(values, noise, blocks), *extremes])
        return tables.Table(
            "", ["Target", "Value so far", "Least", "Most"], rows, ("Value so far",)
        )
