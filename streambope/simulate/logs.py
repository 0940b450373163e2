"""A simulated log of any kind, length, shape and pace."""

import time
from collections.abc import Iterable, Iterator
from math import isfinite

import numpy as np
import pyarrow as pa

from streambope.errors import UsageError
from streambope.simulate.kinds import KINDS

_TICK_SECONDS = 0.05


def true_value(action_type: str = "discrete", kind: str = "shop") -> float:
    """The expected reward of the log's target."""
    return KINDS[kind].true_value(action_type)


def simulate(
    rows: int = 200_000,
    seed: int = 0,
    action_type: str = "discrete",
    propensities: bool = False,
    kind: str = "shop",
) -> Iterator[pa.Table]:
    """The log, in blocks. A longer log with the same seed starts with the same rows."""
    if rows < 1:
        raise UsageError(f"--rows takes a whole number of 1 or more, not {rows}.")
    if seed < 0:
        raise UsageError(f"--seed takes a whole number of 0 or more, not {seed}.")
    blocks = _first(KINDS[kind].blocks(np.random.default_rng(seed), action_type), rows)
    return (block if propensities else block.drop_columns("propensity") for block in blocks)


def flat(block: pa.Table) -> pa.Table:
    """With a column for each feature of the context, as a spreadsheet has."""
    context = pa.Table.from_struct_array(block["context"])
    rest = block.drop_columns("context")
    return pa.table(context.columns + rest.columns, context.column_names + rest.column_names)


def paced(blocks: Iterable[pa.Table], rate: float) -> Iterator[pa.Table]:
    """The same rows, released at `rate` rows per second."""
    if not (isfinite(rate) and rate > 0):
        raise UsageError(f"--rate takes a positive number of rows per second, not {rate:g}.")

    def pieces() -> Iterator[pa.Table]:
        step = max(1, int(min(rate * _TICK_SECONDS, 2**31)))
        due = time.monotonic()
        for block in blocks:
            for start in range(0, len(block), step):
                time.sleep(max(0.0, due - time.monotonic()))
                piece = block[start : start + step]
                due += len(piece) / rate
                yield piece

    return pieces()


def _first(blocks: Iterator[pa.Table], rows: int) -> Iterator[pa.Table]:
    while rows > 0:
        yield (block := next(blocks)[:rows])
        rows -= len(block)
