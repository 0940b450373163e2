"""`streambope report` and `streambope merge`, which read states and no log."""

from typing import Annotated

import typer

from streambope.cli import flags

REPORT_EXAMPLES = """
streambope report run.state
streambope report run.state --html report.html --confidence 0.99
"""
MERGE_EXAMPLES = """
streambope merge monday.state tuesday.state
streambope merge shards/*.state --out week.state --json
"""


def report(
    ctx: typer.Context,
    state: Annotated[str, typer.Argument(metavar="STATE")],
    json: flags.Json = False,
    html: flags.Html = None,
    metrics: flags.Metrics = None,
    require_lift: flags.RequireLift = None,
    quiet: flags.Quiet = False,
    estimator: flags.Estimator = None,
    confidence: flags.Confidence = None,
) -> None:
    """Show the report of a saved state.

    STATE is a file that `eval --state` wrote. That run may still be going.
    """
    merge(ctx, [state], None, json, html, metrics, require_lift, quiet, estimator, confidence)


def merge(
    ctx: typer.Context,
    states: Annotated[list[str], typer.Argument(metavar="STATE...")],
    out: Annotated[
        flags.Text, flags.option(flags.OUTPUT, "--out", "FILE", "Save the merged state.")
    ] = None,
    json: flags.Json = False,
    html: flags.Html = None,
    metrics: flags.Metrics = None,
    require_lift: flags.RequireLift = None,
    quiet: flags.Quiet = False,
    estimator: flags.Estimator = None,
    confidence: flags.Confidence = None,
) -> None:
    """Make one report from several states.

    Each STATE is a file that `eval --state` wrote, with the same options, on different rows.
    """
    from streambope import api
    from streambope.cli.results import conclude
    from streambope.cli.terminal import Terminal
    from streambope.views.page import made_by

    with made_by(ctx.obj["arguments"]):
        merged = api.merge(
            states, out=out, html=html, metrics=metrics, estimator=estimator, confidence=confidence
        )
    conclude(Terminal(quiet), merged, json, require_lift)
