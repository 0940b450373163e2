"""What has been read: one small record for each file's content, and the known gaps."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streambope.errors import InputError
from streambope.formats.batch import Position
from streambope.formats.follow.content import Content

FILE = "file "  # begins the key of each record
GAPS = "gaps"
PATTERNS = "patterns"  # digests of those that the latest run was given
KEPT_GAPS = 5
# A follower forgets files that are long gone, so that its state stays flat.
KEPT_GONE_FILES = 1000
KEPT_GONE_SECONDS = 7 * 86400


@dataclass(frozen=True)
class Record:
    """A log, whichever file holds it now. The empty defaults stand for one not yet read."""

    key: str
    name: str  # the absolute path at which it was written, as far as is known
    offset: int = 0  # with `line`, where reading resumes
    line: int = 0
    size: int = 0  # the bytes that `rungs` and `tail` vouch for
    rungs: str = ""  # joined by spaces
    tail: str = ""
    distinct: bool = False  # no other log is likely to start as this one does
    seal: str = ""  # of an archive that was read to its end
    first_rows: str = ""  # a digest, for Parquet and Arrow, whose bytes change when rows are added
    inode: str = ""  # a hint only
    live: bool = False  # last seen where its writer could still append to it
    unread: bool = False  # last seen with more than was read
    passed: bool = False  # rotated away before the first run, and never asked for
    gone: int = 0  # the time at which no file held it any more

    @property
    def position(self) -> Position:
        return Position(self.offset, self.line)

    @property
    def columnar(self) -> bool:
        return bool(self.tail) and self.rungs == self.tail

    def held_by(self, content: Content) -> bool:
        """Whether the content starts with all that was read."""
        if content.packed and self.seal == content.seal:
            return True
        rungs = " ".join(content.rungs(self.size))
        return rungs == self.rungs and content.tail(self.size) == self.tail


def records_of(ledger: Mapping[str, Any]) -> list[Record]:
    return [Record(key, **fields) for key, fields in ledger.items() if key.startswith(FILE)]


def entry_of(record: Record) -> dict[str, Any]:
    """The record as the state keeps it."""
    fields = {name: value for name, value in vars(record).items() if value and name != "key"}
    return {record.key: fields}


def with_gaps(gaps: Mapping[str, Any] | None, count: int, latest: Iterable[str]) -> dict[str, Any]:
    gaps = gaps or {"count": 0, "latest": []}
    return {"count": gaps["count"] + count, "latest": [*gaps["latest"], *latest][-KEPT_GAPS:]}


class Ledger:
    """The reader's copy, which runs ahead of the state. Its changes travel with the batches."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self.records: dict[str, Record] = {}
        self._gaps = saved.get(GAPS)
        self.notes: dict[str, str] = {}  # lasting warnings, by code, for the next batch
        self._changes: dict[str, Any] = {}
        self._by_first_rows: defaultdict[str, set[str]] = defaultdict(set)
        self._by_any_rung: defaultdict[str, set[str]] = defaultdict(set)
        self._by_top_rung: defaultdict[str, set[str]] = defaultdict(set)
        for record in records_of(saved):
            self._index(record)

    def names(self) -> set[str]:
        return {record.name for record in self.records.values()}

    def refuse_rewritten(self, record: Record, name: str) -> None:
        """Parquet that was written anew, with more rows or other settings, has other bytes."""
        if record.key not in self.records and record.first_rows in self._by_first_rows:
            raise rewritten(name)

    def alike(self, content: Content) -> list[Record]:
        """The records that start as the content does, for as far as both go; longest first."""
        return self._starting_with(content.rungs())

    def same_log(self, theirs: Record) -> Record | None:
        """Our record of the log that another ledger's record covers, judged by digests alone."""
        rewrites = (self.records[key] for key in self._by_first_rows.get(theirs.first_rows, ()))
        for ours in (*self._starting_with(theirs.rungs.split()), *rewrites):
            if not (ours.offset and theirs.offset):
                continue
            if ours.first_rows and ours.first_rows == theirs.first_rows:
                return ours
            shorter = min(ours, theirs, key=lambda record: record.size)
            if ours.size == theirs.size:
                if ours.tail == theirs.tail:
                    return ours
            elif shorter.rungs and (shorter.distinct or ours.name == theirs.name):
                return ours
        return None

    def put(self, record: Record) -> None:
        if record != self.records.get(record.key):
            self._unindex(record.key)
            self._index(record)
            self._changes |= entry_of(record)

    def set(self, key: str, value: Any) -> None:
        self._changes[key] = value

    def add_gap(self, message: str) -> None:
        when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
        self._gaps = self._changes[GAPS] = with_gaps(self._gaps, 1, [f"{message} ({when})"])
        self.notes.setdefault("gap", f"The log may have a gap: {message}.")

    def forget_old(self) -> None:
        gone = sorted((r.gone, r.key) for r in self.records.values() if r.gone)
        for since, key in gone[:-KEPT_GONE_FILES]:
            if since < time.time() - KEPT_GONE_SECONDS:
                self._unindex(key)
                self._changes[key] = None

    def take_changes(self) -> tuple[dict[str, Any], dict[str, str]]:
        taken, self._changes, self.notes = (self._changes, self.notes), {}, {}
        return taken

    def _starting_with(self, rungs: list[str]) -> list[Record]:
        keys = set(self._by_any_rung.get(rungs[-1], ())) if rungs else set()
        for rung in ("", *rungs):
            keys.update(self._by_top_rung.get(rung, ()))
        return sorted((self.records[key] for key in keys), key=lambda r: (-r.size, r.key))

    def _index(self, record: Record) -> None:
        self.records[record.key] = record
        for index, rung in self._places(record):
            index[rung].add(record.key)

    def _unindex(self, key: str) -> None:
        if record := self.records.pop(key, None):
            for index, rung in self._places(record):
                index[rung].discard(key)
                if not index[rung]:
                    del index[rung]

    def _places(self, record: Record) -> list[tuple[Any, str]]:
        rungs = record.rungs.split()
        top = (self._by_top_rung, rungs[-1] if rungs else "")
        first = [(self._by_first_rows, record.first_rows)] if record.first_rows else []
        return [top, *first, *((self._by_any_rung, rung) for rung in rungs)]


def rewritten(name: str) -> InputError:
    return InputError(
        f"{name} starts with rows that were already counted, but it was edited or rewritten "
        "since, so its new rows cannot be told from the old. Put new rows in new files or append "
        "them; or name a new --state to read it afresh."
    )
