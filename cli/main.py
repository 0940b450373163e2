"""The `streambope` command. Commands import what they need when they run, so --help is quick."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from streambope.cli import evaluate, inspect, saved, simulate
from streambope.cli.help import Command, Group
from streambope.core.startup import take_over_process
from streambope.core.version import VERSION
from streambope.errors import StreambopeError

EXAMPLES = """
streambope simulate | streambope eval     # a log whose true value is known
streambope inspect log.parquet            # what to type for your own log
streambope eval log.parquet --reward click --target new_ranker
streambope eval --help
"""

app = typer.Typer(
    name="streambope",
    cls=Group,
    epilog=EXAMPLES,
    no_args_is_help=True,
    rich_markup_mode=None,  # importing rich takes longer than all the rest of --help
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("eval", cls=Command, epilog=evaluate.EXAMPLES)(evaluate.evaluate)
app.command(cls=Command, epilog=inspect.EXAMPLES)(inspect.inspect)
app.command(cls=Command, epilog=saved.REPORT_EXAMPLES)(saved.report)
app.command(cls=Command, epilog=saved.MERGE_EXAMPLES)(saved.merge)
app.command(cls=Command, epilog=simulate.EXAMPLES)(simulate.simulate)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"streambope {VERSION}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Would another policy have done better, and can that number be trusted?

    streambope answers from a log of decisions, in one pass and constant memory, with or without
    logged propensities.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # The matrices are small: more BLAS threads would only fight the reader for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in ("stdout", "stderr"):
        if getattr(sys, stream) is None:  # it was closed before we started
            setattr(sys, stream, open(os.devnull, "w", errors="replace"))  # noqa: SIM115
    if arguments is None:
        arguments = sys.argv[1:]
        take_over_process()
    try:
        command = typer.main.get_command(app)
        command.main(arguments, prog_name="streambope", obj={"arguments": arguments})
    except StreambopeError as problem:
        _fail(str(problem), problem.exit_code)
    except MemoryError:
        _fail("The machine ran out of memory. Use fewer --jobs, or free some.")
    except Exception as problem:
        if os.environ.get("STREAMBOPE_DEBUG"):
            raise
        if isinstance(problem, OSError) and problem.strerror:
            _fail(": ".join(str(part) for part in (problem.filename, problem.strerror) if part))
        if isinstance(problem, UnicodeEncodeError) and (odd := _not_text(arguments)):
            _fail(f"The argument {odd} is not valid text. Retype it, or rename the file.", 2)
        _fail(
            f"streambope met a fault of its own ({type(problem).__name__}: {problem}). "
            "Please report it; STREAMBOPE_DEBUG=1 shows where it happened."
        )
    sys.exit(0)


def _not_text(arguments: Sequence[str]) -> str | None:
    return next((a for a in arguments if a.encode(errors="replace").decode() != a), None)


def _fail(message: str, code: int = 1) -> NoReturn:
    from streambope.cli.terminal import Terminal

    Terminal().error(message)
    sys.exit(code)
