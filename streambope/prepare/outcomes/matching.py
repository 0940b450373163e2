"""The SQL that matches outcomes to decisions, and the columns that it adds to a batch."""

from dataclasses import replace
from enum import IntEnum

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.formats.batch import Batch
from streambope.prepare import marks
from streambope.prepare.derivations import derivations_of, without
from streambope.prepare.outcomes.layout import Layout
from streambope.prepare.times import SECOND
from streambope.validate.slates import slot_counts

# Each ignores missing values. `place` orders outcomes by time, then as they were written.
_COMBINED = {
    "sum": "fsum({})",
    "max": "max({})",
    "first": "arg_min({}, place)",
    "last": "arg_max({}, place)",
    "mean": "favg({})",
    "any": "max(({} <> 0)::DOUBLE)",
}


class Status(IntEnum):
    """What became of an outcome. Of several decisions with its id, the best fit counts."""

    WITHOUT_DECISION = 0
    OVERDUE = 1  # written long after its time, when its decision may have been forgotten
    EARLY = 2
    LATE = 3
    OUT_OF_ORDER = 4  # in time, but written after its decision was evaluated
    MATCHED = 5


class Matching:
    """Its queries read `decisions` (row, id, time), `outcomes`, and `pairs` of the two."""

    def __init__(self, options: Options, layout: Layout) -> None:
        self._options, self._layout = options, layout
        self.wait = round((options.wait or 0) * SECOND)
        self._values = layout.numbers
        derivations = derivations_of(options)
        self._fills_derived_reward = (
            options.missing_reward is not None
            and layout.reward in derivations.expressions
            and not derivations.sources_of([layout.reward]).isdisjoint({*layout.columns})
        )

    @property
    def pairs(self) -> str:
        status, place = f"{Status.MATCHED:d}", "o.n"
        if self._options.time:
            status = (
                f"CASE WHEN o.time < d.time THEN {Status.EARLY:d} "
                f"WHEN o.time > d.time + {self.wait:d} THEN {Status.LATE:d} ELSE {status} END"
            )
            place = "o.time::HUGEINT * 18446744073709551616 + o.n"
        return (
            f"SELECT d.row, o.n, ({status})::TINYINT AS status, {place} AS place, o.faulty, "
            f"{', '.join(self._values)} FROM decisions d JOIN outcomes o ON d.id = o.id"
        )

    @property
    def by_decision(self) -> str:
        layout, how = self._layout, self._options.combine or "sum"
        ways = ["sum" if name in layout.summed else how for name in layout.values]
        values = ", ".join(
            f"{_COMBINED[ways[place // (layout.slots or 1)]].format(name)} AS {name}"
            for place, name in enumerate(self._values)
        )
        return (
            f"SELECT row, bool_or(faulty) AS faulty, count(*) > 1 AS several, {values} FROM pairs "
            f"WHERE status = {Status.MATCHED:d} GROUP BY row"
        )

    @property
    def by_outcome(self) -> str:
        uses = f"count(*) FILTER (status = {Status.MATCHED:d})"
        return f"SELECT n, max(status) AS status, {uses} AS uses FROM pairs GROUP BY n"

    def attached(self, batch: Batch, places: Array, combined: pa.Table) -> Batch:
        """`combined` is part of `by_decision`, and `places` are its rows' in the batch."""
        layout, count = self._layout, len(batch.rows)
        if layout.reward in layout.values and not (self._options.reward or self._options.cost):
            # Else one of these, though it is the log's, would be taken for the outcome.
            roles = {role: name for role, name in batch.roles.items() if role != "cost"}
            batch = replace(batch, rows=without(batch.rows, {"reward", "cost"}), roles=roles)
        width = layout.slots or 1
        for place, name in enumerate(layout.values):
            missing = (self._options.missing_reward or 0.0) if name == layout.reward else 0.0
            numbers = np.full((count, width), np.nan)
            for slot, value in enumerate(self._values[place * width : (place + 1) * width]):
                numbers[places, slot] = combined[value].fill_null(np.nan).to_numpy()
            start = marks.DERIVED if name in layout.derived else marks.OUTCOME
            batch = marks.marked(batch, start + name, self._column(batch, numbers, missing))
        for name in layout.steps:
            batch = marks.marked(batch, marks.DERIVED + name)
        if self._fills_derived_reward:
            unmatched = np.ones(count, bool)
            unmatched[places] = False
            batch = marks.marked(batch, marks.NO_OUTCOME, pa.array(unmatched))
        faulty = np.zeros(count, bool)
        faulty[places] = combined["faulty"].to_numpy()
        reason = "one of its outcomes is no number" + ", or of no slot" * bool(layout.slots)
        return marks.with_fault(batch, "bad_outcome", faulty, reason)

    def _column(self, batch: Batch, numbers: Array, missing: float) -> pa.Array:
        """An outcome of a slot that the slate lacks makes its list too long, and its row bad."""
        known = ~np.isnan(numbers)
        numbers = np.where(known, numbers, missing)
        if not self._layout.slots:
            return pa.array(numbers[:, 0])
        sizes = slot_counts(batch, (self._options.action or ("action",))[0])
        sizes = np.maximum(sizes, (known * np.arange(1, known.shape[1] + 1)).max(1))
        kept = np.arange(known.shape[1]) < sizes[:, None]
        edges = pa.array(np.append(0, kept.sum(1).cumsum()), pa.int32())
        return pa.ListArray.from_arrays(edges, numbers[kept])


def with_key_faults(batch: Batch, options: Options, no_id: Array, no_time: Array) -> Batch:
    batch = marks.with_fault(batch, "missing_id", no_id, f"no id in {options.on!r}")
    reason = f"no time in {options.time!r}; write ISO 8601, or seconds since 1970"
    return marks.with_fault(batch, "bad_time", no_time, reason)


def with_pending(batch: Batch, rows: Array) -> Batch:
    return marks.with_skip(batch, "pending", rows, "the outcomes have not reached its time yet")
