"""`streambope inspect`."""

import shlex
from typing import Annotated

import typer

from streambope.cli import flags
from streambope.core.options import flag

EXAMPLES = """
streambope inspect log.parquet
zcat log.jsonl.gz | streambope inspect
"""


def inspect(
    ctx: typer.Context,
    logs: flags.Logs = None,
    rows: Annotated[
        int, flags.option(flags.READING, "--rows", "N", "How many to read. Default: 1000.", min=1)
    ] = 1000,
    format: flags.Format = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    json: flags.Json = False,
) -> None:
    """Show a log's columns, and a command that evaluates it.

    Reads the first rows of LOG, or of stdin, and guesses each column's role from its name and its
    values.
    """
    logs = flags.logs_or_stdin(ctx, logs)
    from streambope import api
    from streambope.cli import columns
    from streambope.cli.terminal import Terminal
    from streambope.inspect.columns import inspect as inspect_columns
    from streambope.inspect.guessing import guess as guess_roles

    reading = {"format": format, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    found = inspect_columns(api.sample(logs, rows, **reading))
    guess = guess_roles(found)
    paths = [f"./{log}" if log.startswith("-") else log for log in logs if log != "-"]
    given = [word for name, value in reading.items() if value for word in (flag(name), value)]
    command = " ".join(map(_quoted, ["streambope", "eval", *paths, *given, *guess.arguments]))
    terminal = Terminal()
    if json:
        terminal.show_json(columns.as_json(found, guess, command))
    else:
        terminal.show(columns.as_lines(found, guess, command, terminal.out))
    for note in found.notes:
        terminal.warn(note)


def _quoted(word: str) -> str:
    """For a shell. Control codes are spelled out, so that the command can be shown and pasted."""
    if word.isprintable():
        return shlex.quote(word)
    spelled = (f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape"))
    return f"$'{''.join(spelled)}'"
