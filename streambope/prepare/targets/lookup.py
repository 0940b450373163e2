"""Pairs a target file by order for as long as its ids agree with the log's, and by id from then on.

Looking up needs each id to have one target. The rows that were paired by order then have the
targets that a look-up would have given them, so where the change comes makes no difference.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import plain_name
from streambope.core.options import Options
from streambope.formats.batch import Batch
from streambope.formats.targets.file import TargetFile
from streambope.formats.targets.ids import OutOfOrder
from streambope.formats.targets.pairing import Pairing
from streambope.prepare import marks
from streambope.prepare.derivations import derivations_of
from streambope.prepare.ids import ids_of
from streambope.prepare.keys import Keys
from streambope.prepare.targets.table import TargetTable, with_maps
from streambope.validate.role_names import names_decisions

_ROWS_AHEAD = 524_288  # each query scans the whole table
_SAMPLE_ROWS = 4096


class Lookup(Pairing):
    """What --target-file does with --on."""

    def __init__(
        self, options: Options, file: TargetFile, base: int | None, saved: Mapping[str, Any]
    ) -> None:
        super().__init__(file, base, saved)
        file.needs_ids = options.combine is None  # else --on may be meant for the outcomes alone
        self._options, self._keys = options, Keys(options, "on")
        self._by_id: bool = saved.get("by_id", False)
        self.numbered |= self._by_id
        self._table: TargetTable | None = None
        self._foreseen: deque[tuple[pa.Array, pa.Table]] = deque()
        self._tried_at = -1  # the count of records at which a short file was last tried

    def foresee(self, batches: Sequence[Batch]) -> None:
        if self._table is not None and (logs := [batch for batch in batches if len(batch.rows)]):
            self._look_up(self._table, logs)

    def ready(self, log: Batch) -> bool:
        if self._by_id or super().ready(log):
            return True
        if self.file.growing and self.file.on and not self.to_pass:
            try:
                self._try_as_table(log, len(self._checked(log)[0]))
            except OutOfOrder as problem:
                self._switch(problem)
        return self._by_id

    def attach(self, log: Batch, faults: dict[int, str]) -> Batch:
        log = super().attach(log, faults)
        if not (self._by_id and len(log.rows)) or marks.SHARED_IDS in log.rows.column_names:
            return log
        sample = self._ids(replace(log, rows=log.rows[:_SAMPLE_ROWS]))
        is_shared = sample is not None and 2 * len(pc.unique(sample)) <= len(sample)
        return marks.marked(log, marks.SHARED_IDS) if is_shared else log

    def finish(self) -> None:
        if self._table is not None:
            self._table.finish()
        elif not self._by_id:
            try:
                super().finish()
            except OutOfOrder as problem:  # the file may also hold targets of other decisions
                self._switch(problem)

    def close(self) -> None:
        super().close()
        if self._table is not None:
            self._table.close()

    def _entry(self) -> dict[str, Any]:
        return super()._entry() | ({"by_id": True} if self._by_id else {})

    def _ids(self, log: Batch) -> pa.Array | None:
        if plain_name(self.file.on or "") in derivations_of(self._options).expressions:
            return self._keys.read(log)["on"].fill_null("")
        ids, theirs = super()._ids(log), self.file.id_name
        if ids is not None or theirs is None or self.file.predictions:
            return ids
        # The file is paired by order, but its ids may be the log's under another name.
        if self._options.on:
            return self._keys.read(log)["on"].fill_null("")
        ours = (name for name in log.rows.column_names if names_decisions(name) is not None)
        name = next(ours, None) if names_decisions(theirs) is not None else None
        return None if name is None else ids_of(log.rows[name].combine_chunks()).fill_null("")

    def _records(self, log: Batch) -> pa.Table:
        if not self._by_id:
            try:
                return super()._records(log)
            except OutOfOrder as problem:
                self._switch(problem)
        table = self._table or self._switch(OutOfOrder(f"{self.file.path} holds no targets."))
        if not self._foreseen:
            self._look_up(table, [log])
        ids, records = self._foreseen.popleft()
        if self.file.growing and records["target"].null_count and table.read_on():
            records = table.records_for(ids)
        table.count(log, ids, records)
        return records

    def _targets(self, log: Batch, records: pa.Table) -> pa.Array:
        self._choose_numbering(log)
        if self._by_id and self.numbering is not None:
            records = with_maps(records)
        return super()._targets(log, records)

    def _look_up(self, table: TargetTable, logs: list[Batch]) -> None:
        parts: list[pa.Array] = list(map(self._ids, logs))
        records, start = table.records_for(pa.chunked_array(parts)), 0
        for ids in parts:
            self._foreseen.append((ids, records[start : (start := start + len(ids))]))

    def _switch(self, problem: OutOfOrder) -> TargetTable:
        if not self.file.on:
            raise problem
        table = self._read_table()
        if not table.records:
            table.close()
            raise problem
        return self._take(table)

    def _try_as_table(self, log: Batch, there: int) -> None:
        """A short file that agrees so far may be lagging, or may already serve every decision."""
        count, ids = self.paired + there, self._ids(log) if self.paired + there else None
        if ids is None or count == self._tried_at or len(ids) - there < count:
            return
        self._tried_at = count
        try:
            table = self._read_table()
        except OutOfOrder:
            return
        if table.records and table.is_unique() and not table.records_for(ids)["target"].null_count:
            self._take(table)
        else:
            table.close()

    def _read_table(self) -> TargetTable:
        table = TargetTable(replace(self.file, notes={}), self._options)
        try:
            table.read_on()
        except BaseException:
            table.close()
            raise
        return table

    def _take(self, table: TargetTable) -> TargetTable:
        self.file.close()
        self.file, self._table, self._by_id = table.file, table, True
        self.rows_ahead = 0 if self.file.growing else _ROWS_AHEAD
        return table
