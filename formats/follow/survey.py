"""Looks at the files without reading rows: what is there, and what became of each known log."""

import os
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from streambope.errors import InputError
from streambope.formats.follow.content import digest
from streambope.formats.follow.continuity import record_breaks
from streambope.formats.follow.file import File
from streambope.formats.follow.ledger import PATTERNS, Ledger, Record
from streambope.formats.follow.listing import Listing, absolute
from streambope.formats.follow.losses import Losses
from streambope.formats.follow.matching import Matcher
from streambope.formats.follow.reading import Changed

RETRY_SECONDS = 1.0
_SETTLE_SECONDS = 0.01


class Survey:
    """The files of a run, matched with the ledger's records."""

    def __init__(
        self,
        patterns: Sequence[str],
        saved: Mapping[str, Any],
        follow: bool,
        excluded: Collection[str],
    ) -> None:
        self.follow = follow
        self.ledger = Ledger(saved)
        self.matcher = Matcher(self.ledger)
        self.listing = Listing(patterns, excluded)
        self.losses = Losses(self.matcher, self.listing)
        self.seconds = 0.0  # that the latest listing took
        self._earlier_patterns = set(saved.get(PATTERNS, ()))
        self._earlier_logs = self.ledger.names()
        self._begun = False

    @property
    def files(self) -> list[File]:
        return list(self.matcher.files.values())

    def take(self) -> InputError | None:
        """Gives the reason to stop, if there is one, to be raised once the ledger is passed on."""
        while True:
            try:
                self._list()
                self._find_records()
                lost = self.losses.settle()
                record_breaks(self.matcher, self.listing)
                break
            except Changed:
                time.sleep(_SETTLE_SECONDS)
        if self._begun:
            return None
        self._begun = True
        self.ledger.set(PATTERNS, sorted(map(_pattern_key, self.listing.patterns)))
        return self._broken_chain(lost)

    def unread_bytes(self, file: File) -> int:
        """As stored, and roughly so for an archive."""
        size = file.listed.stamp[0]
        if file.key is None:
            return 0 if file.twin else size
        record = self.ledger.records[file.key]
        return 0 if record.seal or record.passed else max(0, size - record.size)

    @contextmanager
    def using(self, file: File) -> Iterator[None]:
        """A follower outlasts a file that cannot be read: it says so, and tries again."""
        try:
            file.failed = False
            yield
        except OSError as problem:
            message = f"{file.name} cannot be read: {problem.strerror or problem}."
            if not self.follow and file.listed.asked_for:
                raise InputError(message) from problem
            if file.unlisted_at is None:
                file.close()
            file.failed, file.remark = True, ("unreadable", f"{message} It will be tried again.")
            file.seen, file.due = file.listed.stamp, time.time() + RETRY_SECONDS

    def _list(self) -> None:
        started = time.monotonic()
        listing = self.listing.scan(self.ledger.names())
        self.seconds = time.monotonic() - started
        counted = (record.name for record in self.ledger.records.values() if record.offset)
        self.listing.current.refuse_replaced(counted)
        for pattern, problem in () if self.follow else self.listing.problems.items():
            is_emptied = os.path.isdir(pattern) and "names no file" in str(problem)
            if not (self._earlier_logs and (is_emptied or absolute(pattern) in self._earlier_logs)):
                raise problem
        self.losses.note_unread(self.matcher.update(listing, time.time()))

    def _find_records(self) -> None:
        """A record goes to the file that held it before, if that still does, and else to a copy."""
        changed = [file for file in self.files if file.needs_visit]
        for file in changed:
            if file.key is not None:
                self._match(file)
        unowned = self.losses.unowned()
        # A log chooses before an older copy of it, which was passed over and has its own record.
        turns = {record.inode.partition(":")[0]: 1 for record in unowned}
        turns |= {record.inode.partition(":")[0]: 0 for record in unowned if not record.passed}
        for file in sorted(changed, key=lambda file: turns.get(str(file.listed.identity[1]), 2)):
            if file.key is None and (unowned or self._predates_run(file)):
                self._match(file)
            file.awaited = file.listed.asked_for and not file.key and self.unread_bytes(file) > 0

    def _match(self, file: File) -> None:
        with self.using(file):
            content = file.content()
            record = self.matcher.match(file, content)
            if record and file.key is None and self._predates_run(file) and content.head:
                size = content.stored if content.columnar else len(content.head)
                rungs, tail = " ".join(content.rungs()), content.tail(size) or ""
                passed = replace(record, size=size, rungs=rungs, tail=tail, passed=True)
                self.matcher.own(file, passed)

    def _predates_run(self, file: File) -> bool:
        """Whether it is a rotation that was already there when its log was first asked for."""
        rotation = file.listed.rotation
        return (
            not (self._begun or file.listed.asked_for or rotation is None)
            and _pattern_key(file.listed.pattern) not in self._earlier_patterns
            and absolute(rotation.base if rotation else "") not in self._earlier_logs
        )

    def _broken_chain(self, lost: list[Record]) -> InputError | None:
        """Whole files may be missing between a lost log and the rotations that came after it."""
        names = {record.name for record in lost}
        for file in self.files:
            rotation = file.listed.rotation
            unread = file.key is None and self.unread_bytes(file)
            if unread and rotation and rotation.sure and absolute(rotation.base) in names:
                return InputError(
                    f"{rotation.base} was rotated, and the file that was being read is gone, so "
                    f"there may be a gap before {file.name}. Run the command again to go on; "
                    "every report will show the gap. Keep rotated files for longer."
                )
        return None


def _pattern_key(pattern: str) -> str:
    return digest(os.fsencode(absolute(pattern)), 12)
