"""`streambope inspect`."""

import shlex
from contextlib import suppress
from typing import Annotated

import typer

from streambope.cli import flags
from streambope.core.options import flag
from streambope.errors import InputError

EXAMPLES = """
streambope inspect log.parquet
streambope inspect decisions.jsonl outcomes.csv
zcat log.jsonl.gz | streambope inspect
"""


def inspect(
    ctx: typer.Context,
    logs: flags.Logs = None,
    outcomes: Annotated[
        flags.Texts,
        flags.option(flags.READING, "--outcomes", "FILE", "A second log, which holds the rewards."),
    ] = None,
    categorical: Annotated[
        flags.Texts,
        flags.option(flags.READING, "--categorical", "COL,...", "Read these as ids or labels."),
    ] = None,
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
    values. Given the decisions and their outcomes, it finds the id that joins them.
    """
    logs = flags.logs_or_stdin(ctx, logs)
    from streambope import api
    from streambope.cli import columns
    from streambope.cli.terminal import Terminal
    from streambope.inspect.columns import inspect as inspect_columns
    from streambope.inspect.guessing import guess as guess_roles
    from streambope.inspect.outcomes import guess_join
    from streambope.inspect.readings import readings

    reading = {"format": format, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    if not outcomes and len(logs) == 2:
        logs, outcomes = _sorted_out(logs, rows, reading)
    found = inspect_columns(api.sample(logs, rows, **reading))
    if outcomes:
        theirs = inspect_columns(api.sample(outcomes, rows, encoding=encoding))
        guess = guess_join(found, theirs, outcomes)
    else:
        guess = guess_roles(found)
    paths = [f"./{log}" if log.startswith("-") else log for log in logs if log != "-"]
    given = [word for name, value in reading.items() if value for word in (flag(name), value)]
    patterns = [name.strip() for names in categorical or () for name in names.split(",")]
    given += ["--categorical", ",".join(patterns)] if patterns else []
    kinds = readings(found, guess, patterns)
    command = " ".join(map(_quoted, ["streambope", "eval", *paths, *given, *guess.arguments]))
    terminal = Terminal()
    if json:
        terminal.show_json(columns.as_json(found, guess, kinds, command))
    else:
        terminal.show(columns.as_lines(found, guess, kinds, command, terminal.out))
    for note in found.notes:
        terminal.warn(note)


def _sorted_out(
    two: list[str], rows: int, reading: dict[str, str | None]
) -> tuple[list[str], list[str]]:
    """Two logs as the decisions and their outcomes, or as parts of one log and none."""
    from streambope import api
    from streambope.inspect.columns import inspect as inspect_columns
    from streambope.inspect.outcomes import holds_outcomes
    from streambope.runs.plan import is_pipe

    with suppress(InputError):  # one part may be empty
        if not any(map(is_pipe, two)):
            found = {log: inspect_columns(api.sample(log, rows, **reading)) for log in two}
            for log, other in (two, two[::-1]):
                if holds_outcomes(found[other], found[log]):
                    return [log], [other]
    return two, []


def _quoted(word: str) -> str:
    """For a shell. Control codes are spelled out, so that the command can be shown and pasted."""
    if word.isprintable():
        return shlex.quote(word)
    spelled = (f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape"))
    return f"$'{''.join(spelled)}'"
