"""Pairs the records of target files with the rows of a log, by order, while both stream."""

import sys
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.errors import InputError
from streambope.formats.batch import Batch, Skip, empty_batch, target_column
from streambope.formats.targets.file import TargetFile
from streambope.formats.targets.ids import checked_places
from streambope.formats.vw.numbering import Numbering, choose_numbering, place, renumbered
from streambope.formats.vw.skips import has_target
from streambope.formats.vw.words import Index

BAD_TARGET = "bad_target"
_POLL_SECONDS = 0.2


def attach_targets(
    batches: Iterable[Batch],
    files: Sequence[str],
    *,
    on: str | None = None,
    base: int | None = None,
    done: Mapping[str, Any] | None = None,
    growing: bool = False,
    action: Sequence[str] | None = None,
) -> Generator[Batch, None, None]:
    """The batches, each with a column `target_column(path)` for every file.

    `done` is the ledger of an earlier run, to go on from. While a `growing` file lags behind the
    log, empty batches are yielded, so that the caller can report or stop.
    """
    with ExitStack() as stack:
        pairings = []
        for path in dict.fromkeys(files):
            file = stack.enter_context(
                closing(TargetFile(path, on, action or ("action",), growing))
            )
            pairings.append(_Pairing(file, base, (done or {}).get(target_column(path), {})))
        for batch in batches:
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


class _Pairing:
    def __init__(self, file: TargetFile, base: int | None, saved: Mapping[str, Any]) -> None:
        self.file, self.base = file, base
        self.paired: int = saved.get("records", 0)  # up to the log's latest row
        self.owed: int = saved.get("owed", 0)  # for the lines skipped since that row
        self.numbering = Numbering(*saved["numbering"]) if saved.get("numbering") else None
        self.to_pass = self.paired
        self.numbered = self.paired > 0
        self.skipped = 0

    def ready(self, log: Batch) -> bool:
        if not len(log.lines):
            return True
        self.to_pass -= self.file.pass_over(self.to_pass)
        needed = self._places(log)[0][-1] + 1
        return not self.to_pass and bool(self.file.has(needed) == needed)

    def attach(self, log: Batch, faults: dict[int, str]) -> Batch:
        """Adds to `faults` the rows whose record cannot be read."""
        places, self.owed = self._places(log)
        self.skipped += sum(len(skip.lines) for skip in log.skips if has_target(skip, log.format))
        column, rows, notes = target_column(self.file.path), log.rows, {}
        if len(places):
            if not (there := self.file.has(places[-1] + 1)):
                raise self._too_short(log, 0, 0)
            window = self.file.window(there)
            places = checked_places(log, self.file, window, places)
            if places[-1] >= there:
                raise self._too_short(log, int(np.searchsorted(places, there)), there)
            records = window.take(places)
            self.paired += self.file.pass_over(int(places[-1]) + 1)
            rows = rows.append_column(column, self._targets(log, records))
            if unread := pc.indices_nonzero(records["fault"].is_valid()).to_pylist():
                why = f"its target at {place(records, unread[0])} is {records['fault'][unread[0]]}"
                faults.update(dict.fromkeys(unread, why))
            notes = self.file.notes
        numbering = list(self.numbering or ())
        entry = {"records": self.paired, "owed": self.owed, "numbering": numbering}
        ledger = {**log.ledger, column: entry}
        return replace(log, rows=rows, ledger=ledger, notes={**notes, **log.notes})

    def finish(self) -> None:
        missing = self.to_pass - self.file.pass_over(self.to_pass)
        left = self.file.pass_over(sys.maxsize)
        if missing or (left > self.owed if self.file.on else left != self.owed):
            raise InputError(
                f"{self.file.path} has {self.paired - missing + left:,} records, but the log has "
                f"{self.paired + self.owed:,}. {self._advice()}"
            )

    def _places(self, log: Batch) -> tuple[Index, int]:
        """Each row's place among the coming records, and how many follow the last row's."""
        skipped = [skip.lines for skip in log.skips if has_target(skip, log.format)]
        lines = np.sort(np.concatenate([log.lines[:0], *skipped]))
        places = self.owed + np.arange(len(log.lines)) + np.searchsorted(lines, log.lines)
        total = self.owed + len(log.lines) + len(lines)
        return places, total - (int(places[-1]) + 1 if len(places) else 0)

    def _targets(self, log: Batch, records: pa.Table) -> pa.Array:
        file = self.file
        if not self.numbered:
            self.numbering = choose_numbering(
                log, file.action, file.predictions, self.base, file.path
            )
            self.numbered = True
        if file.predictions:
            file.notes |= file.predictions.notes
            if self.base is not None:
                file.notes.pop("target_base", None)
        if self.numbering is None:
            return records["target"]
        return renumbered(records, log, file.action, self.numbering)

    def _too_short(self, log: Batch, row: int, there: int) -> InputError:
        return InputError(
            f"{self.file.path} has {self.paired - self.to_pass + there:,} records, and the log has "
            f"more: none is left for {log.source}:{log.lines[row]}. {self._advice()}"
        )

    def _advice(self) -> str:
        advice = "Write one target for each event, in the log's order"
        if self.skipped:
            return (
                f"{advice}, also for the {self.skipped:,} that were skipped, or add ids and --on."
            )
        return advice + ("." if self.file.predictions else ", below a header.")


def _without(batch: Batch, faults: dict[int, str]) -> Batch:
    if not faults:
        return batch
    kept = np.ones(len(batch.lines), bool)
    kept[list(faults)] = False
    skips = (*batch.skips, Skip(BAD_TARGET, batch.lines[~kept], faults[min(faults)]))
    return replace(batch, rows=batch.rows.filter(kept), lines=batch.lines[kept], skips=skips)
