"""Joins two logs that may still grow, holding only what lies within the wait.

Decisions are settled a block at a time, against the outcomes up to a place that the two logs'
contents fix, so no pause, restart or rotation can change a result. Settling lags by a block, which
gives outcomes that are written out of order time to arrive. A report need not lag: `preview`
joins what is held as if both logs ended here.
"""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.formats.batch import Batch
from streambope.prepare import marks
from streambope.prepare.database import scratch
from streambope.prepare.ids import hashes_of, present
from streambope.prepare.keys import Keys
from streambope.prepare.outcomes.counts import OutcomeCounts
from streambope.prepare.outcomes.held import UNMATCHABLE, HeldDecisions
from streambope.prepare.outcomes.layout import Layout, layout_of
from streambope.prepare.outcomes.matching import Matching, Status, with_key_faults, with_pending
from streambope.prepare.outcomes.reader import OutcomeReader
from streambope.prepare.recent_ids import RecentIds
from streambope.prepare.times import SECOND

Columns = dict[str, Array]

BLOCK = 16_384  # decisions that are settled together
AHEAD = 131_072  # rows of one log that are read past the other's time
_CLOCK_ROWS = 1024  # their median tells the log's time, which a few wrong dates cannot move
_PASSING = 16  # outcomes in a row that show that a time has passed, for the same reason
_MOST_AT_ONCE = 262_144  # outcomes
_REMEMBERED_WAITS, _REMEMBERED_ROWS = 4, 65_536  # settled ids, to tell late outcomes from strays
_NEVER = UNMATCHABLE + 1
_SCALARS = ("carried", "taken_in", "deadline", "horizon", "first", "begun", "counts", "recent")


class Window:
    """Give it batches of both logs, and evaluate what `settle` returns."""

    def __init__(self, options: Options, saved: Mapping[str, Any]) -> None:
        self._options, self._wait = options, round((options.wait or 0) * SECOND)
        self._keys = Keys(options, "on", "time", "distinct")
        self.held = HeldDecisions(saved.get("held", {}))
        self._outcomes: Columns = saved.get("outcomes", {})
        self._past: Columns = saved.get("past", {"id": self.held.ids, "time": self.held.times})
        self._layout: Layout | None = None
        if saved.get("layout"):
            self._lay_out(Layout(**saved["layout"]))
        self.carried = 0  # the first held rows, which were too young to settle with their block
        self.taken_in = 0  # the first held outcomes, which settled decisions have seen
        self.deadline = _NEVER  # a time that the outcomes have surely passed
        self.horizon = _NEVER  # outcomes from before it are no longer held
        self.first = _NEVER  # the time of the log's first decision
        self.begun = _NEVER if self._layout else -_NEVER  # that of the earliest outcome
        self.counts = OutcomeCounts()  # of what is no longer held
        self.recent = RecentIds()
        vars(self).update({name: saved[name] for name in _SCALARS if name in saved})

    def saved(self) -> dict[str, Any]:
        parts = {"held": self.held.saved(), "outcomes": self._outcomes, "past": self._past}
        layout = self._layout and asdict(self._layout)
        return {**parts, "layout": layout, **{name: getattr(self, name) for name in _SCALARS}}

    @property
    def needs_decisions(self) -> bool:
        """Whether it is the log, not the outcomes, that keeps the next block from settling."""
        return len(self.held) < self.carried + 2 * BLOCK

    @property
    def has_room_for_decisions(self) -> bool:
        return bool((self.held.times[self.carried :] > self._reached()).sum() < AHEAD)

    @property
    def has_room_for_outcomes(self) -> bool:
        if self._layout is None:
            return bool(len(self.held))  # the log's columns help to lay them out
        times = self._outcomes["time"][self.taken_in :]
        return bool((times > self._latest() + self._wait).sum() < AHEAD)

    def lag(self) -> str:
        """The key in `LAGS`, if one log is well behind the other."""
        lead = (self._latest() - self._reached()) / max(self._wait, SECOND)
        return "outcomes_lag" if lead > 1 else "log_lags" if lead < -2 else ""

    def add_decisions(self, batch: Batch) -> Batch:
        """Holds its rows. What is returned has none, but has its skips, notes and position."""
        if len(batch.rows):
            keys, counts = self._keys.read(batch), self.counts
            no_id, no_time = ~present(keys["on"]), ~present(keys["time"])
            times = np.where(no_id | no_time, UNMATCHABLE, keys["time"].fill_null(0).to_numpy())
            kept = np.ones(len(times), bool)
            if "distinct" in keys:
                kept = ~self.recent.repeats(keys["distinct"])
                batch = marks.with_repeats(batch, ~kept, self._options.distinct)
            if self.first == _NEVER and len(usable := np.flatnonzero(times != UNMATCHABLE)):
                self.first = int(times[usable[0]])
                counts.decision_id = f"{batch.source} has {keys['on'][usable[0]].as_py()[:80]!r}"
            rows = marks.kept(with_key_faults(batch, self._options, no_id, no_time), kept)
            self.held.add(rows, hashes_of(keys["on"])[kept], times[kept])
        return replace(batch, rows=pa.table({}), lines=batch.lines[:0])

    def add_outcomes(self, batch: Batch) -> None:
        if self._layout is None and not len(batch.rows):
            OutcomeReader(self._options, Layout("", [])).read(batch, self.counts)
            return
        if self._layout is None:
            self._lay_out(layout_of(self._options, self.held.head, batch))
        table = self._reader.read(batch, self.counts)
        more = {name: table[name].to_numpy() for name in table.column_names if name != "id"}
        self.begun = int(more["time"].min(initial=self.begun))
        more["id"] = hashes_of(table["id"].combine_chunks())
        more |= {"status": np.zeros(len(table), np.int8), "uses": np.zeros(len(table), np.int32)}
        self._outcomes = {
            name: np.append(self._outcomes.get(name, column[:0]), column)
            for name, column in more.items()
        }

    def settle(self) -> list[Batch]:
        """Every decision whose outcomes are now final."""
        settled = []
        while self._layout is not None and not self.needs_decisions:
            count = self.carried + BLOCK
            block = self.held.times[self.carried : count]
            clock = _median(self.held.times[count : count + BLOCK][-_CLOCK_ROWS:])
            deadline = max(self.deadline, clock + self._wait)
            if (passed := self._place_past(deadline)) is None:
                break
            self._take_in(passed)
            if passed == _MOST_AT_ONCE:  # the outcomes are far behind, and more may be due
                known = block[block != UNMATCHABLE]
                self._forget(int(known.min()) if len(known) else _NEVER)
                continue
            batches, gone = self._joined(count, deadline)
            settled += batches
            self.held.remove(gone)
            self.carried, self.deadline = int((~gone).sum()), deadline
            self._forget(min(_median(block), deadline - self._wait))
        return settled

    def preview(self) -> tuple[list[Batch], OutcomeCounts]:
        """All that is held, with the decisions that are too young as pending. Changes nothing."""
        trial = copy(self)
        trial.counts, trial._outcomes = deepcopy((self.counts, self._outcomes))
        trial.counts.lag, trial.counts.remembered = self.lag(), self.recent.rows
        if self._layout is None:
            pending = np.ones(len(self.held), bool)
            trial.counts.pending = len(pending)
            spans = self.held.first(len(pending))
            return [_emptied(with_pending(b, pending[span])) for span, b in spans], trial.counts
        reached = self._reached()
        trial._take_in(len(self._outcomes["n"]) - self.taken_in)
        batches, gone = trial._joined(len(self.held), reached, rest_pending=True)
        trial.counts.pending = int((~gone).sum())
        trial._tally(np.ones(len(self._outcomes["n"]), bool))
        return batches, trial.counts

    def insist(self) -> None:
        """At the end of a run, refuses a log in which a column never came."""
        self._keys.insist()

    def _lay_out(self, layout: Layout) -> None:
        self._layout, options = layout, self._options
        self._reader, self._matching = OutcomeReader(options, layout), Matching(options, layout)

    def _latest(self) -> int:
        return int(self.held.times[self.carried :].max(initial=_NEVER))

    def _reached(self) -> int:
        """One outcome that is dated far ahead is believed only until it is taken in."""
        times = self._outcomes.get("time", self.held.times[:0])
        return int(times[self.taken_in :].max(initial=self.deadline))

    def _place_past(self, deadline: int) -> int | None:
        """How many more outcomes come before they have passed this time, if that is known."""
        later = self._outcomes["time"][self.taken_in :][: _MOST_AT_ONCE + _PASSING] > deadline
        sums = np.append(0, np.cumsum(later))
        starts = np.flatnonzero(sums[_PASSING:] - sums[:-_PASSING] == _PASSING)
        if len(starts):
            return int(starts[0])
        return _MOST_AT_ONCE if len(later) == _MOST_AT_ONCE + _PASSING else None

    def _take_in(self, count: int) -> None:
        """Those of the next outcomes that belong to settled decisions have come too late."""
        span, outcomes = slice(self.taken_in, self.taken_in + count), self._outcomes
        self.taken_in += count
        if not (count and len(self._past["id"])):
            return
        rows = np.arange(len(self._past["id"]))
        places, statuses, _ = self._statuses(span, pa.table({"row": rows, **self._past}))
        times = outcomes["time"][span]
        outcomes["status"][span][(self.first <= times) & (times < self.horizon)] = Status.OVERDUE
        outcomes["status"][places] = np.minimum(statuses, Status.OUT_OF_ORDER)

    def _joined(
        self, count: int, reached: int, rest_pending: bool = False
    ) -> tuple[list[Batch], Array]:
        """Those of the first held rows that are due, with their outcomes; and which they are."""
        ids, times, outcomes = self.held.ids[:count], self.held.times[:count], self._outcomes
        due = times + self._wait <= reached
        too_old = (times != UNMATCHABLE) & (times < self.horizon)
        usable = (times != UNMATCHABLE) & ~too_old
        rows = np.flatnonzero(usable & (due | rest_pending))
        decisions = pa.table({"row": rows, "id": ids[rows], "time": times[rows]})
        span = slice(0, self.taken_in)
        places, statuses, uses = self._statuses(span, decisions)
        outcomes["status"][places] = np.maximum(outcomes["status"][places], statuses)
        outcomes["uses"][places] += uses
        combined = self._query(f"{self._matching.by_decision} ORDER BY row", span, decisions)

        found = combined["row"].to_numpy()
        self.counts.decisions_with += int(due[found].sum())
        self.counts.decisions_without += int((usable & due).sum() - due[found].sum())
        self.counts.several += int(combined["several"].to_numpy().sum())
        self.counts.uncovered += int((usable & due & (times + self._wait < self.begun)).sum())
        self._past = {
            "id": np.append(self._past["id"], ids[usable & due]),
            "time": np.append(self._past["time"], times[usable & due]),
        }
        batches = []
        for part, batch in self.held.first(count):
            own = slice(*np.searchsorted(found, [part.start, part.stop]))
            batch = self._matching.attached(batch, found[own] - part.start, combined[own])
            batch = marks.with_fault(batch, "out_of_order", too_old[part], _TOO_OLD)
            batch = with_pending(batch, ~due[part] & rest_pending)
            batches.append(marks.kept(marks.marked(batch, marks.JOINED), due[part]))
        return batches, due

    def _statuses(self, span: slice, decisions: pa.Table) -> tuple[Array, Array, Array]:
        found = self._query(self._matching.by_outcome, span, decisions)
        places = np.searchsorted(self._outcomes["n"], found["n"].to_numpy())
        return places, found["status"].to_numpy(), found["uses"].to_numpy().astype(np.int32)

    def _query(self, sql: str, span: slice, decisions: pa.Table) -> pa.Table:
        outcomes = {name: pa.array(c[span], from_pandas=True) for name, c in self._outcomes.items()}
        return scratch().table(
            f"WITH pairs AS ({self._matching.pairs}) {sql}",
            decisions=decisions,
            outcomes=pa.table(outcomes),
        )

    def _forget(self, time: int) -> None:
        """Lets go of what no decision from about this time on can need."""
        self.horizon = max(self.horizon, time - self._wait)
        old = self._outcomes["time"] < self.horizon
        old[self.taken_in :] = False
        self._tally(old)
        self._outcomes = {name: column[~old] for name, column in self._outcomes.items()}
        self.taken_in -= int(old.sum())
        kept = self._past["time"] >= self.horizon - _REMEMBERED_WAITS * self._wait
        kept[-_REMEMBERED_ROWS:] = True
        self._past = {name: column[kept] for name, column in self._past.items()}

    def _tally(self, which: Array) -> None:
        statuses, times = self._outcomes["status"][which], self._outcomes["time"][which]
        counts, found = self.counts, np.bincount(statuses, minlength=len(Status)).tolist()
        counts.matched += found[Status.MATCHED]
        counts.late += found[Status.LATE] + found[Status.OUT_OF_ORDER]
        counts.early += found[Status.EARLY]
        counts.without_decision += found[Status.WITHOUT_DECISION] + found[Status.OVERDUE]
        counts.out_of_order += found[Status.OUT_OF_ORDER] + found[Status.OVERDUE]
        counts.overdue += found[Status.OVERDUE]
        counts.shared += int((self._outcomes["uses"][which] > 1).sum())
        outside = (times < self.first) | (times > self._latest())
        counts.outside += int((outside & (statuses == Status.WITHOUT_DECISION)).sum())


_TOO_OLD = "it is much older than the rows before it, so its outcomes are no longer held"


def _median(times: Array) -> int:
    known = np.sort(times[times != UNMATCHABLE])
    return int(known[len(known) // 2]) if len(known) else _NEVER


def _emptied(batch: Batch) -> Batch:
    return marks.kept(batch, np.zeros(len(batch.rows), bool))
