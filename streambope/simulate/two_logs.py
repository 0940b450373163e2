"""A simulated log as production has it: decisions now, and their outcomes later, in another."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, fractions, ranks_within

_START = 1_735_689_600  # 2025; there is a decision each second from then on
_MEAN_DELAY, _LONGEST_DELAY = 300, 1800  # seconds


def with_outcomes(blocks: Iterable[pa.Table], seed: int = 0) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Blocks of decisions, each with the outcomes that have come by its end, in time order.

    A reward other than 0 is an outcome, within 30 minutes. The last pair has no decisions.
    """
    start, decisions = 0, None
    coming: list[pa.Table] = []
    for block in blocks:
        rows = np.arange(start, start := start + len(block))
        keys = {"decision_id": _ids(rows), "time": _times(rows)}
        rest = block.drop_columns("reward")
        decisions = pa.table([*keys.values(), *rest.columns], [*keys, *rest.column_names])
        outcomes = pa.concat_tables(
            [*coming, _outcomes(rows, block["reward"].combine_chunks(), seed)]
        )
        outcomes = outcomes.sort_by("second")
        due = int(np.searchsorted(outcomes["second"].to_numpy(), start))
        coming = [outcomes[due:]]
        yield decisions, outcomes[:due].drop_columns("second")
    if decisions is not None:
        yield decisions[:0], coming[0].drop_columns("second")


def _outcomes(rows: Array, column: pa.Array, seed: int) -> pa.Table:
    slots = None
    if pa.types.is_list(column.type):
        rows, column = rows[pc.list_parent_indices(column).to_numpy()], column.flatten()
        slots = ranks_within(rows) + 1
    rewarded = column.to_numpy(False) != 0
    rows, rewards = rows[rewarded], column.filter(rewarded)
    delay, basket = (-np.log1p(-fractions(2 * rows + draw, seed)) for draw in (0, 1))
    seconds = rows + (_MEAN_DELAY * delay).astype(np.int64) % _LONGEST_DELAY
    columns = {"decision_id": _ids(rows), "time": _times(seconds), "reward": rewards}
    columns |= {} if slots is None else {"slot": slots[rewarded]}
    return pa.table({**columns, "revenue": np.round(10 + 20 * basket, 2), "second": seconds})


def _ids(rows: Array) -> pa.Array:
    return pc.binary_join_element_wise("d", pa.array(rows + 1).cast(pa.string()), "")


def _times(seconds: Array) -> pa.Array:
    moments = (_START + seconds).astype("datetime64[s]")
    return pa.array(np.datetime_as_string(moments, timezone="UTC"), pa.string())
