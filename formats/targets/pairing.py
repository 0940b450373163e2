"""Pairs the records of target files with the rows of a log, by order, while both stream."""

import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.batch import Batch, Skip, empty_batch, target_column
from streambope.formats.targets.file import TargetFile
from streambope.formats.targets.ids import OutOfOrder, checked_places, log_ids
from streambope.formats.targets.numbering import Numbering, choose_numbering, place, renumbered
from streambope.formats.vw.skips import has_target
from streambope.formats.vw.words import Index

BAD_TARGET = "bad_target"
_POLL_SECONDS = 0.2
_BYTES_AHEAD = 64 * 2**20


def attach_targets(
    batches: Iterable[Batch],
    files: Sequence[str],
    *,
    on: str | None = None,
    base: int | None = None,
    done: Mapping[str, Any] | None = None,
    growing: bool = False,
    action: Sequence[str] | None = None,
    pairing_of: "Callable[[TargetFile, int | None, Mapping[str, Any]], Pairing] | None" = None,
) -> Generator[Batch, None, None]:
    """The batches, each with a column `target_column(path)` for every file.

    `done` is the ledger of an earlier run, to go on from. While a `growing` file lags behind the
    log, empty batches are yielded, so that the caller can report or stop.
    """
    with ExitStack() as stack:
        pairings = []
        for path in dict.fromkeys(files):
            file = TargetFile(path, on, action or ("action",), growing)
            pairing = (pairing_of or Pairing)(file, base, (done or {}).get(target_column(path), {}))
            pairings.append(stack.enter_context(closing(pairing)))
        for batch in _foreseen(batches, pairings):
            for pairing in pairings:
                pairing.file.continuous = batch.roles.get("action_type") == "continuous"
                pairing.file.slate |= "slate" in batch.roles
                while not pairing.ready(batch) and growing:
                    yield empty_batch(batch.source, format=batch.format)
                    time.sleep(_POLL_SECONDS)
            faults: dict[int, str] = {}
            for pairing in pairings:
                batch = pairing.attach(batch, faults)
            yield _without(batch, faults)
        for pairing in () if growing else pairings:
            pairing.finish()


class Pairing:
    """Gives the log's rows the records of one file, in order."""

    rows_ahead = 0  # of the log, that it would like to `foresee`

    def __init__(self, file: TargetFile, base: int | None, saved: Mapping[str, Any]) -> None:
        self.file, self.base = file, base
        self.paired: int = saved.get("records", 0)  # up to the log's latest row
        self.owed: int = saved.get("owed", 0)  # for the lines skipped since that row
        self.numbering = Numbering(*saved["numbering"]) if saved.get("numbering") else None
        self.to_pass = self.paired
        self.numbered = self.paired > 0
        self.skipped = 0

    def foresee(self, batches: Sequence[Batch]) -> None:
        """These are the next to be attached to."""

    def ready(self, log: Batch) -> bool:
        if not len(log.lines):
            return True
        self.to_pass -= self.file.pass_over(self.to_pass)
        needed = self._places(log)[0][-1] + 1
        return not self.to_pass and bool(self.file.has(needed) == needed)

    def attach(self, log: Batch, faults: dict[int, str]) -> Batch:
        """Adds to `faults` the rows whose record cannot be read."""
        owed = self._places(log)[1]
        self.skipped += sum(len(skip.lines) for skip in log.skips if has_target(skip, log.format))
        column, rows, notes = target_column(self.file.path), log.rows, {}
        if len(log.lines):
            records = self._records(log)
            rows = rows.append_column(column, self._targets(log, records))
            if unread := pc.indices_nonzero(records["fault"].is_valid()).to_pylist():
                why = f"its target at {place(records, unread[0])} is {records['fault'][unread[0]]}"
                faults.update(dict.fromkeys(unread, why))
            notes = self.file.notes
        self.owed = owed
        ledger = {**log.ledger, column: self._entry()}
        return replace(log, rows=rows, ledger=ledger, notes={**notes, **log.notes})

    def finish(self) -> None:
        missing = self.to_pass - self.file.pass_over(self.to_pass)
        left = self.file.pass_over(sys.maxsize)
        if missing or (left > self.owed if self.file.on else left != self.owed):
            raise OutOfOrder(
                f"{self.file.path} has {self.paired - missing + left:,} records, but the log has "
                f"{self.paired + self.owed:,}. {self._advice()}"
            )

    def close(self) -> None:
        self.file.close()

    def _entry(self) -> dict[str, Any]:
        return {"records": self.paired, "owed": self.owed, "numbering": list(self.numbering or ())}

    def _ids(self, log: Batch) -> pa.Array | None:
        return log_ids(log, self.file)

    def _records(self, log: Batch) -> pa.Table:
        window, places = self._checked(log)
        if places[-1] >= len(window):
            raise self._too_short(log, int(np.searchsorted(places, len(window))), len(window))
        self.paired += self.file.pass_over(int(places[-1]) + 1)
        return window.take(places)

    def _checked(self, log: Batch) -> tuple[pa.Table, Index]:
        """The coming records, as far as they are there, and each row's place among them."""
        places = self._places(log)[0]
        if not (there := self.file.has(places[-1] + 1)):
            return pa.table({}), places
        window = self.file.window(there)
        return window, checked_places(log, self._ids(log), self.file, window, places)

    def _places(self, log: Batch) -> tuple[Index, int]:
        """Each row's place among the coming records, and how many follow the last row's."""
        skipped = [skip.lines for skip in log.skips if has_target(skip, log.format)]
        lines = np.sort(np.concatenate([log.lines[:0], *skipped]))
        places = self.owed + np.arange(len(log.lines)) + np.searchsorted(lines, log.lines)
        total = self.owed + len(log.lines) + len(lines)
        return places, total - (int(places[-1]) + 1 if len(places) else 0)

    def _choose_numbering(self, log: Batch) -> None:
        file = self.file
        if not self.numbered:
            self.numbering = choose_numbering(
                log, file.action, file.predictions, self.base, file.path
            )
            self.numbered = True

    def _targets(self, log: Batch, records: pa.Table) -> pa.Array:
        file = self.file
        self._choose_numbering(log)
        if file.predictions:
            file.notes |= file.predictions.notes
            if self.base is not None:
                file.notes.pop("target_base", None)
        if self.numbering is None:
            return records["target"]
        return renumbered(records, log, file.action, self.numbering)

    def _too_short(self, log: Batch, row: int, there: int) -> OutOfOrder:
        return OutOfOrder(
            f"{self.file.path} has {self.paired - self.to_pass + there:,} records, and the log has "
            f"more: none is left for {log.source}:{log.lines[row]}. {self._advice()}"
        )

    def _advice(self) -> str:
        advice = "Write one target for each event, in the log's order"
        if self.skipped:
            return (
                f"{advice}, also for the {self.skipped:,} that were skipped, or add ids and --on."
            )
        advice += "" if self.file.predictions else ", below a header"
        return advice + ("." if self.file.on else "; or look targets up by id with --on COL.")


def _foreseen(batches: Iterable[Batch], pairings: Sequence[Pairing]) -> Iterator[Batch]:
    batches = iter(batches)
    for first in batches:
        ahead, wanted = [first], max(pairing.rows_ahead for pairing in pairings)
        rows, size = len(first.rows), 0
        while rows < wanted and size < _BYTES_AHEAD and (batch := next(batches, None)):
            ahead.append(batch)
            rows, size = rows + len(batch.rows), size + batch.rows.nbytes
        for pairing in pairings:
            pairing.foresee(ahead)
        yield from ahead


def _without(batch: Batch, faults: dict[int, str]) -> Batch:
    if not faults:
        return batch
    kept = np.ones(len(batch.lines), bool)
    kept[list(faults)] = False
    skips = (*batch.skips, Skip(BAD_TARGET, batch.lines[~kept], faults[min(faults)]))
    return replace(batch, rows=batch.rows.filter(kept), lines=batch.lines[kept], skips=skips)
