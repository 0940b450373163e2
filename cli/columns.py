"""What `streambope inspect` prints."""

import orjson
from rich.console import Console
from rich.text import Text

from streambope.cli.layout import table_lines
from streambope.cli.terminal import wrapped
from streambope.guessing import Guess
from streambope.inspection import Column, Inspection
from streambope.views.tables import Table
from streambope.views.text import counted, plain, rough

_MOST_CONTEXT_COLUMNS = 25
_OTHER_COLUMNS = 42  # the width of those between the name and the values


def as_lines(log: Inspection, guess: Guess, command: str, console: Console) -> list[Text]:
    plain_ones = [name for name, role in guess.roles.items() if role in ("context", "unused")]
    hidden = set(plain_ones[_MOST_CONTEXT_COLUMNS:])
    room = console.width - _OTHER_COLUMNS - min(max(map(len, log.columns), default=0), 32)
    rows = [
        [
            name,
            guess.roles[name].replace("_", " "),
            column.type,
            f"{log.rows - column.present:,}",
            f"{len(column.values):,}",
            _examples(column, room),
        ]
        for name, column in log.columns.items()
        if name not in hidden
    ]
    title = f"The first {counted(log.rows, 'row')} ({log.format})"
    header = ["Column", "Role", "Type", "Missing", "Distinct", "Values"]
    lines = table_lines(Table(title, header, rows, ("Role", "Type", "Values")), console.width)
    if hidden or log.more_columns:
        over = "over " if log.more_columns else ""
        lines.append(Text(f"and {over}{len(hidden):,} more columns", "dim"))
    lines.append(Text())
    for advice in guess.advice:
        lines += wrapped(Text(plain(advice)), console)
    return [*lines, Text("The roles are guesses. To evaluate:"), Text(), Text(command, "bold")]


def as_json(log: Inspection, guess: Guess, command: str) -> str:
    columns = [
        {
            "name": name,
            "role": guess.roles[name],
            "type": column.type,
            "missing": log.rows - column.present,
            "distinct": len(column.values),
            "examples": list(column.values)[:3],
        }
        for name, column in log.columns.items()
    ]
    found = {"format": log.format, "rows": log.rows, "columns": columns}
    return orjson.dumps({**found, "command": command, "advice": guess.advice}).decode()


def _examples(column: Column, room: int) -> str:
    if column.type in ("integer", "number") and len(column.values) > 3:
        return f"{rough(column.low)} to {rough(column.high)}"
    text = plain(", ".join(list(column.values)[:8]))
    room = min(max(room, 12), 40)
    return text if len(text) <= room else text[: room - 3] + "..."
