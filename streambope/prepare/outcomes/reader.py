"""The outcomes' rows, checked once, as a table of ids, times and numbers."""

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.prepare.awaited import AwaitedColumns
from streambope.prepare.derivations import derivations_of
from streambope.prepare.ids import present
from streambope.prepare.keys import Keys
from streambope.prepare.outcomes.counts import OutcomeCounts
from streambope.prepare.outcomes.layout import SLOT, Layout
from streambope.prepare.outcomes.signs import identifying
from streambope.validate.lookup import find
from streambope.validate.row_mask import RowMask
from streambope.validate.skip_counts import BadRows, refusal
from streambope.validate.slot_lists import SlotLists

_LARGEST = 1e38


class OutcomeReader:
    """Gives `n` (its number), `id`, `time` if there is one, `faulty`, and `v0`, `v1` and so on.

    An outcome that has no id or time is left out. One whose value cannot be read is `faulty`, and
    makes a bad row of its decision, which would otherwise pass for one without an outcome.
    """

    def __init__(self, options: Options, layout: Layout) -> None:
        self._options, self._layout = options, layout
        self._keys = Keys(options, "on", "time", of_outcomes=True)
        self._derivations = derivations = derivations_of(options)
        names = [] if layout.counts_rows else layout.columns
        named = {layout.reward: "--cost" if options.cost else "--reward"}
        self.awaited = AwaitedColumns(
            {
                derivations.spelled(name): named.get(name) or derivations.inputs.get(name, "--also")
                for name in names
            }
        )

    def read(self, batch: Batch, counts: OutcomeCounts) -> pa.Table:
        keys, mask = self._keys.read(batch), RowMask(batch.rows, batch.lines)
        # A rare field, such as a purchase's revenue among clicks, may be long in coming.
        self.awaited.look(batch, patient=len(self.awaited.names) < len(self._layout.values))
        for role, name in self._keys.names.items():
            what = "time" if role == "time" else "id"
            mask.reject("bad_outcome", ~present(keys[role]), f"no {what} in {name!r}")
        usable = mask.valid.copy()
        values = dict(zip(self._layout.numbers, self._numbers(mask), strict=True))
        self._count(batch, mask, usable, counts)
        counts.foreign_key, counts.blended = self._layout.foreign_key, self._layout.blended
        adds_up = self._options.combine == "sum" or self._layout.summed
        if adds_up and (others := identifying(self._options, batch.rows)):
            parts = [keys["on"], *others]
            parts = parts if usable.all() else [part.filter(usable) for part in parts]
            counts.sample.add(parts, int(usable.sum()))

        columns = {"n": counts.read - len(usable) + np.arange(len(usable)), "id": keys["on"]}
        columns |= {"time": keys["time"]} if "time" in keys else {}
        columns["faulty"] = ~mask.valid
        columns |= {name: pa.array(v, mask=np.isnan(v) | ~mask.valid) for name, v in values.items()}
        table = pa.table(columns)
        table = table if usable.all() else table.filter(usable)
        if len(table) and not counts.outcome_id:
            counts.outcome_id = f"{batch.source} has {table['id'][0].as_py()[:80]!r}"
        return table

    def insist(self) -> None:
        self._keys.insist()
        self.awaited.insist()

    def _numbers(self, mask: RowMask) -> list[Array]:
        layout = self._layout
        if not layout.names_slot:
            return self._values(mask)
        slots, wanted = np.arange(1, layout.slots + 1), f"a slot from 1 to {layout.slots}"
        own = mask.numbers(SLOT, "bad_outcome", wanted, lambda slot: np.isin(slot, slots))
        mask.reject("bad_outcome", np.isnan(own), f"no {SLOT!r}")
        return [np.where(own == slot, v, np.nan) for v in self._values(mask) for slot in slots]

    def _values(self, mask: RowMask) -> list[Array]:
        layout, rows = self._layout, mask.table
        if layout.counts_rows:
            if find(rows, name := self._derivations.spelled(layout.reward)) is not None:
                raise InputError(
                    f"The first outcomes held no {name!r}, so each was counted as 1, but later "
                    f'ones do. Say what an outcome is worth: --derive "{name}=coalesce({name}, 0)".'
                )
            return [np.ones(len(rows))]
        width = 0 if layout.names_slot else layout.slots
        names = map(self._derivations.spelled, layout.columns)
        values = [column for name in names for column in _columns(mask, name, width)]
        for name in layout.derived:
            result = self._derivations.result(rows, name)
            mask.reject("bad_outcome", result.failed, result.reason)
            mask.table = pa.table({name: result.values})
            values += _columns(mask, name, width)
        return values

    def _count(self, batch: Batch, mask: RowMask, usable: Array, counts: OutcomeCounts) -> None:
        skips = [skip for skip in batch.skips if skip.bad and len(skip.lines)]
        faults = [BadRows(s.kind, int(s.lines[0]), len(s.lines), s.reason) for s in skips]
        if first := min([*faults, *mask.faults], key=lambda fault: fault.line, default=None):
            place = f"{batch.source}:{first.line} ({first.reason})"
            if self._options.bad_rows == "fail":
                raise refusal(place)
            counts.first_fault = counts.first_fault or place
        lost = sum(fault.count for fault in faults)
        counts.read += lost + len(usable)
        counts.unreadable += lost + int((~usable).sum())
        counts.notes = batch.notes | counts.notes


def _columns(mask: RowMask, name: str, width: int) -> list[Array]:
    """The column's numbers; given a width, those of each place in its lists."""
    if not width:
        return [_numbers(mask, name)]
    lists, table = SlotLists.of(mask.column(name)), mask.table
    unfit = (lists.sizes > width) | ((lists.sizes > 0) & ~lists.listed)
    mask.reject("bad_outcome", unfit, f"{name!r} is not a list of up to {width} slots")
    items, found = lists.by_slot(np.full(len(table), width)), []
    for place in range(width):
        mask.table = pa.table({name: items.take(np.arange(place, len(items), width))})
        found.append(_numbers(mask, name))
    mask.table = table
    return found


def _numbers(mask: RowMask, name: str) -> Array:
    return mask.numbers(name, "bad_outcome", "a finite number", lambda v: abs(v) < _LARGEST)
