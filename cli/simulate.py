"""`streambope simulate`."""

import sys
from contextlib import ExitStack, suppress
from typing import Annotated

from streambope.cli.flags import Number, Text, option
from streambope.simulate.kinds import KINDS

EXAMPLES = """
streambope simulate | streambope eval
streambope simulate --action-type continuous --out prices.parquet
streambope simulate --out decisions.jsonl --outcomes outcomes.csv
streambope simulate --rate 2000 --out live.jsonl     # a log to --follow
"""
_TYPES = ("discrete", "continuous", "mixed")


def simulate(
    rows: Annotated[int, option(None, "--rows", "N", "Default: 200000.")] = 200_000,
    seed: Annotated[int, option(None, "--seed", "N", "Default: 0.")] = 0,
    kind: Annotated[
        str, option(None, "--kind", "NAME", "{choices}. Default: shop.", tuple(KINDS))
    ] = "shop",
    action_type: Annotated[
        str, option(None, "--action-type", "TYPE", "{choices}. Default: discrete.", _TYPES)
    ] = "discrete",
    propensities: Annotated[
        bool, option(None, "--propensities", None, "Also log each action's probability.")
    ] = False,
    out: Annotated[
        Text,
        option(None, "--out", "FILE", ".jsonl, .csv, .parquet or .arrow. Default: JSONL, stdout."),
    ] = None,
    outcomes: Annotated[
        Text,
        option(None, "--outcomes", "FILE", "Write the rewards here instead, up to 30m later."),
    ] = None,
    rate: Annotated[
        Number, option(None, "--rate", "ROWS", "Write this many rows per second.")
    ] = None,
    quiet: Annotated[bool, option(None, "--quiet", None, "Do not print the true value.")] = False,
) -> None:
    """Write a log whose true value is known.

    The log is confounded: averaging the rows on which the logger happened to take the target's
    action (replay) gives a wrong answer. The true value goes to stderr.
    """
    from streambope import simulate as world
    from streambope.cli.terminal import Terminal, discard
    from streambope.views.destinations import check_destinations
    from streambope.views.table_file import TableFile

    blocks = world.simulate(rows, seed, action_type, propensities, kind)
    if rate is not None:
        blocks = world.paced(blocks, rate)
    pairs = world.with_outcomes(blocks, seed) if outcomes else ((b, None) for b in blocks)
    path = None if out == "-" else out
    check_destinations({"--out": path, "--outcomes": outcomes})
    try:
        with ExitStack() as files, suppress(KeyboardInterrupt):
            log = files.enter_context(TableFile(path or sys.stdout.buffer))
            later = files.enter_context(TableFile(outcomes)) if outcomes else None
            truth = world.true_value(action_type, kind)
            Terminal(quiet).note(f"True value of target_action: {truth:.6f}")
            for block, rewards in pairs:
                if len(block):
                    log.write(world.flat(block) if log.format in ("csv", "tsv") else block)
                if later is not None:
                    later.write(rewards)
    except BrokenPipeError:
        discard(sys.stdout)
