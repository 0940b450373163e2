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
from streambope.formats.batch import Batch, Skip, target_column
from streambope.formats.ids import find_column, id_text, plain_name
from streambope.formats.target_file import TargetFile
from streambope.formats.vw.numbering import choose_shift, place, renumbered
from streambope.formats.vw.skips import VW_FORMATS, has_target
from streambope.formats.vw.words import Index, mask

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
        batches = iter(batches)
        for batch in batches:
            for pairing in pairings:
                while not pairing.ready(batch) and growing:
                    yield Batch(pa.table({}), batch.source, batch.lines[:0], format=batch.format)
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
        self.shift: int | None = saved.get("shift")
        self.to_pass = self.paired
        self.numbered = self.paired > 0
        self.skipped = 0

    def ready(self, log: Batch) -> bool:
        self.file.continuous = log.roles.get("action_type") == "continuous"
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
            places = self._checked(log, window, places)
            records = window.take(places)
            self.paired += self.file.pass_over(int(places[-1]) + 1)
            rows = rows.append_column(column, self._targets(log, records))
            if unread := pc.indices_nonzero(records["fault"].is_valid()).to_pylist():
                why = f"its target at {place(records, unread[0])} is {records['fault'][unread[0]]}"
                faults.update(dict.fromkeys(unread, why))
            notes = self.file.notes
        entry = {"records": self.paired, "owed": self.owed, "shift": self.shift}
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

    def _checked(self, log: Batch, window: pa.Table, places: Index) -> Index:
        """The places, once the ids agree. With --on, skipped lines need not have records."""
        ours, theirs = self._log_ids(log), window["id"].combine_chunks()
        row = 0
        while ours is not None:
            found = theirs.take(pa.array(places[row:], mask=places[row:] >= len(theirs)))
            differ = mask(pc.not_equal(ours[row:], found))
            if self.file.on:
                differ = differ | (places[row:] >= len(theirs))
            else:
                differ = differ & mask(
                    pc.and_(pc.not_equal(ours[row:], ""), pc.not_equal(found, ""))
                )
            if not differ.any():
                break
            row += int(differ.argmax())
            after = places[row - 1] + 1 if row else 0
            nearer = theirs[after : places[row]].index(ours[row]).as_py() if self.file.on else -1
            if nearer >= 0:
                places[row:] -= places[row] - after - nearer
            elif places[row] >= len(theirs):
                break
            else:
                self._differ(log, row, ours[row].as_py(), window.slice(places[row], 1))
                break
        if places[-1] >= len(window):
            raise self._too_short(log, int(np.searchsorted(places, len(window))), len(window))
        return places

    def _differ(self, log: Batch, row: int, ours: str, record: pa.Table) -> None:
        message = (
            f"{log.source}:{log.lines[row]} has the id {ours[:80]!r}, but its target at "
            f"{place(record, 0)} has {record['id'][0].as_py()[:80] or None!r}. Targets are paired "
            "by order: write them for the same rows as the log, in the same order."
        )
        if self.file.on or self.file.predictions:
            raise InputError(message)
        self.file.notes.setdefault("target_ids", message)  # the column may mean something else

    def _log_ids(self, log: Batch) -> pa.Array | None:
        on, name = self.file.on, self.file.on or self.file.id_name
        ids = find_column(log.rows, name) if name else None
        if log.format in VW_FORMATS and plain_name(name or "") in ("id", "tag", "eventid"):
            # Vowpal Wabbit writes an event's tag beside its prediction, never its EventId.
            by_tag = self.file.predictions or plain_name(name or "") == "tag"
            ids = find_column(
                log.rows, "tag" if by_tag and "tag" in log.rows.schema.names else "id"
            )
        elif self.file.predictions and not on:
            return None
        if on and ids is None:
            raise InputError(f"{log.source} has no column {on!r} for --on. Check its name.")
        if on and self.file.predictions and log.format in VW_FORMATS and not self.paired:
            if ids is not None and ids.null_count == len(ids):
                raise InputError(f"{log.source} has no tags for --on to check. Leave out --on.")
        return None if ids is None else id_text(ids)

    def _targets(self, log: Batch, records: pa.Table) -> pa.Array:
        file = self.file
        if not self.numbered:
            self.shift = choose_shift(log, file.action, file.predictions, self.base, file.path)
            self.numbered = True
        if file.predictions:
            file.notes |= file.predictions.notes
            if self.base is not None or not self.shift:
                file.notes.pop("target_base", None)
        if self.shift is None:
            return records["target"]
        return renumbered(records, log, file.action, self.shift)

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
