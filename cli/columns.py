"""What `streambope inspect` prints."""

import orjson
from rich.console import Console
from rich.text import Text

from streambope.cli.layout import table_lines
from streambope.cli.terminal import wrapped
from streambope.inspect.columns import Column, Inspection
from streambope.inspect.guessing import Guess
from streambope.views.tables import Table
from streambope.views.text import counted, plain, rough

_MOST_CONTEXT_COLUMNS = 25


def as_lines(
    log: Inspection, guess: Guess, readings: dict[str, str], command: str, console: Console
) -> list[Text]:
    features = {name: role for name, role in guess.roles.items() if role in ("context", "unused")}
    shown = [name for name in log.columns if name not in features]
    shown += list(features)[:_MOST_CONTEXT_COLUMNS]
    hidden = len(log.columns) - len(shown)
    header = ["Column", "Role", "Read as", "Missing", "Distinct", "Values"]
    rows = [
        [
            name,
            guess.roles[name].replace("_", " "),
            readings.get(name, (column := log.columns[name]).type),
            f"{log.rows - column.present:,}",
            f"{len(column.values):,}",
        ]
        for name in shown
    ]
    room = console.width - sum(
        max(map(len, cells)) + 2 for cells in zip(header, *rows, strict=False)
    )
    rows = [[*row, _examples(log.columns[row[0]], room)] for row in rows]
    title = f"The first {counted(log.rows, 'row')} ({log.format})"
    lines = table_lines(Table(title, header, rows, ("Role", "Read as", "Values")), console.width)
    if hidden or log.more_columns:
        over = "over " if log.more_columns else ""
        lines.append(Text(f"and {over}{hidden:,} more columns", "dim"))
    lines.append(Text())
    for advice in guess.advice:
        lines += wrapped(Text(plain(advice)), console)
    return [*lines, Text("The roles are guesses. To evaluate:"), Text(), Text(command, "bold")]


def as_json(log: Inspection, guess: Guess, readings: dict[str, str], command: str) -> str:
    columns = [
        {
            "name": name,
            "role": guess.roles[name],
            "type": column.type,
            "read_as": readings.get(name),
            "missing": log.rows - column.present,
            "distinct": len(column.values),
            "examples": list(column.values)[:3],
        }
        for name, column in log.columns.items()
    ]
    found = {"format": log.format, "rows": log.rows, "columns": columns}
    return orjson.dumps({**found, "command": command, "advice": guess.advice}).decode()


def _examples(column: Column, room: int) -> str:
    if column.type == "number" or (column.type == "integer" and len(column.values) > 3):
        return " to ".join(dict.fromkeys(map(rough, (column.low, column.high))))
    text = plain(", ".join(list(column.values)[:8]))
    room = min(max(room, 9), 40)
    return text if len(text) <= room else text[: room - 3] + "..."
