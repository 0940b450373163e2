"""Joins and de-duplicates logs that have an end, in any order and of any size.

A first pass gives DuckDB the ids. It answers by row number, so the second pass over the log keeps
the log's order, lines and columns as they are.
"""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.prepare import marks
from streambope.prepare.by_row import ByRow
from streambope.prepare.checksum import Checksum
from streambope.prepare.database import Database
from streambope.prepare.ids import hardly_any, present
from streambope.prepare.keys import Keys
from streambope.prepare.outcomes.counts import OutcomeCounts
from streambope.prepare.outcomes.layout import layout_of
from streambope.prepare.outcomes.matching import Matching, Status, with_key_faults, with_pending
from streambope.prepare.outcomes.reader import OutcomeReader
from streambope.prepare.times import shown_time

_MOST_PAIRS = 10**9
_EXAMPLE_STEP = (
    251  # ids are kept as digests, and as text only for the first outcomes and a few more
)


class WholeLogs:
    """Give it the log, then the outcomes if there are any; `match`; then `prepare` the log."""

    def __init__(self, options: Options) -> None:
        self._options = options
        joined = ("on", "time") if options.combine else ()
        self.keys = Keys(options, *joined, "distinct")
        self.counts = OutcomeCounts()
        self._database = Database(spills=True)
        self._head: Batch | None = None
        self._rows = 0
        self._of_log, self._of_outcomes = Checksum(), Checksum()
        self._outcomes: tuple[OutcomeReader, Matching] | None = None
        self._early: list[Batch] = []  # of the outcomes, before one has a row
        self._latest = 0  # the time that the outcomes have reached

    @property
    def checksum(self) -> str:
        """Of the log's ids and times, and of the outcomes."""
        return f"{self._rows} {self._of_log} {self.counts.read} {self._of_outcomes}"

    def add_decisions(self, batch: Batch, head: Batch) -> None:
        """`head` is the log's first batch that has rows, with all its columns."""
        if not len(batch.rows):
            return
        self._head, keys = head, self.keys.read(batch)
        self._of_log.add(keys.values())
        columns = {"row": self._rows + np.arange(len(batch.rows))}
        self._rows += len(batch.rows)
        if "on" in keys and not self.counts.decision_id and len(ids := keys["on"].drop_null()):
            self.counts.decision_id = f"{batch.source} has {ids[0].as_py()[:80]!r}"
        if self._options.distinct == self._options.on and "on" in keys:
            del keys["distinct"]
        names = {"on": "id", "time": "time", "distinct": "distinct_id"}
        columns |= {names[role]: column for role, column in keys.items()}
        self._database.append("log", pa.table(columns), hashed=("id", "distinct_id"))

    def add_outcomes(self, batch: Batch) -> None:
        self._early.append(batch)
        if self._head is None or not (self._outcomes or len(batch.rows)):
            return
        if self._outcomes is None:
            layout = layout_of(self._options, self._head, batch)
            self._outcomes = OutcomeReader(self._options, layout), Matching(self._options, layout)
        while self._early:
            table = self._outcomes[0].read(self._early.pop(0), self.counts)
            self._of_outcomes.add(c.combine_chunks() for c in table.drop_columns("n").columns)
            self._database.append("outcomes", table, hashed=("id",))
            numbers = table["n"].to_numpy()
            shown = (numbers < _EXAMPLE_STEP) | (numbers % _EXAMPLE_STEP == 0)
            self._database.append("examples", table.select(["n", "id"]).filter(shown))

    def match(self) -> Generator[None, None, None]:
        """Yields while DuckDB works."""
        if not self._rows:
            return
        self.keys.insist()
        options, database = self._options, self._database
        if options.distinct:
            key = "id" if options.combine and options.distinct == options.on else "distinct_id"
            yield from database.run_aside(
                f"CREATE TABLE repeats AS SELECT log.row FROM log JOIN (SELECT {key} AS key, "
                f"min(row) AS first FROM log GROUP BY {key} HAVING count(*) > 1) ON {key} = key "
                "WHERE log.row > first ORDER BY log.row"
            )
        if options.combine:
            firsts = " ANTI JOIN repeats USING (row)" if options.distinct else ""
            timed = " AND time IS NOT NULL" if options.time else ""
            database.run(f"CREATE VIEW decisions AS FROM log{firsts} WHERE id IS NOT NULL{timed}")
            yield from self._match_outcomes()

    def prepare(self, batches: Generator[Batch, None, None]) -> Generator[Batch, None, None]:
        if not self._rows:
            yield from batches
            return
        options, checksum, start = self._options, Checksum(), 0
        repeats = ByRow(self._database, "repeats" if options.distinct else None)
        combined = ByRow(self._database, "combined" if options.combine else None)
        with closing(batches), closing(repeats), closing(combined):
            for batch in batches:
                if count := len(batch.rows):
                    keys = self.keys.read(batch)
                    checksum.add(keys.values())
                    left_out = np.zeros(count, bool)
                    if options.distinct:
                        left_out[repeats.take(start, count)[0]] = True
                        batch = marks.with_repeats(batch, left_out, options.distinct)
                    if self._outcomes:
                        batch = self._outcomes[1].attached(batch, *combined.take(start, count))
                        batch = self._timed(batch, keys, left_out)
                    batch, start = (
                        marks.kept(marks.marked(batch, marks.JOINED), ~left_out),
                        start + count,
                    )
                yield batch
        if (start, str(checksum)) != (self._rows, str(self._of_log)):
            raise InputError("The log changed between its two readings. Run again.")

    def close(self) -> None:
        self._database.close()

    def _timed(self, batch: Batch, keys: dict[str, pa.Array], left_out: Array) -> Batch:
        """Adds the pending rows to those `left_out`."""
        assert self._outcomes is not None
        no_id, no_time = ~present(keys["on"]), np.zeros(len(left_out), bool)
        if "time" in keys:
            no_time = ~present(keys["time"])
            due = keys["time"].fill_null(0).to_numpy() + self._outcomes[1].wait
            pending = (due > self._latest) & ~(no_id | no_time | left_out)
            batch = with_pending(batch, pending)
            left_out |= pending
        return with_key_faults(batch, self._options, no_id, no_time)

    def _match_outcomes(self) -> Iterator[None]:
        database, counts = self._database, self.counts
        if self._outcomes:
            self._outcomes[0].insist()
        if self._outcomes is None or counts.read == counts.unreadable:
            why = f"; the first is {counts.first_fault}" if counts.first_fault else ""
            raise InputError(f"--outcomes holds no outcome that can be read{why}. Check the path.")
        matching = self._outcomes[1]
        self._refuse_unread_times()
        self._refuse_shared_ids()
        yield from database.run_aside(f"CREATE TABLE pairs AS {matching.pairs}")
        yield from database.run_aside(
            "CREATE TABLE statuses AS SELECT status, count(*), count(*) FILTER (uses > 1) "
            f"FROM ({matching.by_outcome}) GROUP BY status"
        )
        found = {status: rest for status, *rest in database.rows("FROM statuses")}
        counts.matched, counts.shared = found.get(Status.MATCHED, (0, 0))
        counts.late, counts.early = (found.get(s, [0])[0] for s in (Status.LATE, Status.EARLY))
        counts.without_decision = (
            counts.read - counts.unreadable - sum(n for n, _ in found.values())
        )
        yield from database.run_aside(
            f"CREATE TABLE combined AS {matching.by_decision} ORDER BY row"
        )
        self._count_decisions(matching.wait)
        if counts.without_decision:
            strays = "SELECT id FROM examples ANTI JOIN pairs USING (n) ORDER BY n DESC LIMIT 1"
            counts.stray_id = "".join(text[:80] for (text,) in database.rows(strays))
        counts.check_ids(self._options.on, whole=True)
        if counts.pending and not counts.decisions_with + counts.decisions_without:
            raise InputError(
                f"All {counts.pending:,} decisions are pending: the outcomes end at "
                f"{shown_time(self._latest)}, before any decision's time plus the wait. Give "
                "later outcomes, or a shorter --wait."
            )
        for table in ("pairs", "outcomes", "examples", "log"):
            database.run(f"DROP TABLE {table}")

    def _count_decisions(self, wait: int) -> None:
        rows, counts = self._database.rows, self.counts
        [(decisions,)] = rows("SELECT count(*) FROM decisions")
        [(counts.decisions_with,)] = rows("SELECT count(*) FROM combined")
        [(counts.several,)] = rows("SELECT count(*) FROM combined WHERE several")
        if self._options.time:
            [(begun, self._latest)] = rows("SELECT min(time), max(time) FROM outcomes")
            old = "SELECT count(*) FROM decisions WHERE time < ?"
            [(counts.uncovered,)] = rows(old, begun - wait)
            young = "SELECT count(*) FROM decisions {} WHERE time > ?"
            [(counts.pending,)] = rows(young.format(""), self._latest - wait)
            [(early_birds,)] = rows(young.format("JOIN combined USING (row)"), self._latest - wait)
            counts.decisions_with -= early_birds
            [(first, last)] = rows("SELECT min(time), max(time) FROM decisions")
            [(counts.outside,)] = rows(
                "SELECT count(*) FROM (SELECT n FROM outcomes WHERE time NOT BETWEEN ? AND ?) "
                "ANTI JOIN pairs USING (n)",
                first,
                last,
            )
        counts.decisions_without = decisions - counts.pending - counts.decisions_with

    def _refuse_unread_times(self) -> None:
        """Else the outcomes of those decisions would seem to have wrong ids."""
        if not (name := self._options.time):
            return
        [(timed,)] = self._database.rows("SELECT count(time) FROM log")
        if not timed or hardly_any(timed, self._rows):
            raise InputError(
                f"--time: only {timed:,} of the log's {self._rows:,} rows have a time in {name!r} "
                "that can be read. Write ISO 8601 or a count since 1970, or convert it, as in "
                f"--derive \"{name}=strptime({name}, '%m/%d/%Y %H:%M:%S')\"."
            )

    def _refuse_shared_ids(self) -> None:
        """A column that is no id would pair so many rows that they would fill the disk."""
        sizes = "SELECT count(*), approx_count_distinct(id) FROM {}"
        [(outcomes, theirs)] = self._database.rows(sizes.format("outcomes"))
        if self._rows * outcomes / max(theirs, 1) <= _MOST_PAIRS:
            return
        [(decisions, ours)] = self._database.rows(sizes.format("decisions"))
        if decisions * outcomes / max(ours, theirs, 1) > max(
            _MOST_PAIRS, 4 * (decisions + outcomes)
        ):
            raise InputError(
                f"{self._options.on!r} has only about {ours:,} values in {decisions:,} decisions, "
                "so each outcome would count for very many. Give --on a decision's own id."
            )
