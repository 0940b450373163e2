"""How an option is declared, and the options that several commands share."""

import sys
from collections.abc import Collection
from math import isfinite
from typing import Annotated, Any

import typer

from streambope.choices import CHOICES

READING = "Reading the log"
OUTPUT = "Output"
METHOD = "Method"


def option(
    panel: str | None,
    name: str,
    metavar: str | None,
    help: str,
    choices: Collection[str] = (),
    **more: Any,
) -> Any:
    """`choices` feed the help and shell completion; the library checks the value."""
    return typer.Option(
        name,
        metavar=metavar,
        help=help.format(choices=", ".join(choices)),
        rich_help_panel=panel,
        show_default=False,
        autocompletion=(lambda: list(choices)) if choices else None,
        **more,
    )


def _finite(number: float | None) -> float | None:
    if number is not None and not isfinite(number):
        raise typer.BadParameter("it must be a finite number.")
    return number


Text = str | None
Texts = list[str] | None
Number = float | None
Count = int | None

Logs = Annotated[Texts, typer.Argument(metavar="[LOG]...")]
Format = Annotated[
    Text, option(READING, "--format", "NAME", "{choices}. Default: by content.", CHOICES["format"])
]
Encoding = Annotated[
    Text, option(READING, "--encoding", "NAME", "Of a text log, such as cp1251 or shift_jis.")
]
Delimiter = Annotated[
    Text, option(READING, "--delimiter", "CHAR", "Between the fields of a CSV file.")
]
Decimal = Annotated[Text, option(READING, "--decimal", "CHAR", "A CSV file's decimal mark: . or ,")]
Estimator = Annotated[
    Text,
    option(METHOD, "--estimator", "NAME", "The headline: {choices}.", CHOICES["estimator"]),
]
Confidence = Annotated[
    Number, option(METHOD, "--confidence", "LEVEL", "Of every interval. Default: 0.95.")
]
Json = Annotated[bool, option(OUTPUT, "--json", None, "Print one line of JSON, not a table.")]
Html = Annotated[
    Text, option(OUTPUT, "--html", "FILE", "Write a self-contained page (extra: plot).")
]
Metrics = Annotated[Text, option(OUTPUT, "--metrics", "FILE", "Write Prometheus text.")]
RequireLift = Annotated[
    Number,
    option(
        OUTPUT,
        "--require-lift",
        "X",
        "Exit 3 unless every target beats the log by over X at the worse end of its interval, "
        "and is not unreliable.",
        callback=_finite,
    ),
]
Quiet = Annotated[bool, option(OUTPUT, "--quiet", None, "No progress or warnings on stderr.")]


def logs_or_stdin(ctx: typer.Context, logs: list[str] | None) -> list[str]:
    """With no log and nothing piped in, shows the help rather than wait for typing."""
    if not logs and (sys.stdin is None or sys.stdin.isatty()):
        typer.echo(ctx.get_help())
        raise typer.Exit(2)
    return logs or ["-"]
