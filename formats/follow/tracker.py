"""Reads the rows that a ledger does not cover yet, once or for ever."""

import time
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from threading import Event
from typing import Any

from streambope.formats.batch import Batch, ReadOptions, empty_batch
from streambope.formats.follow.content import Content
from streambope.formats.follow.file import File
from streambope.formats.follow.ledger import Record
from streambope.formats.follow.listing import FEW_FILES, outline
from streambope.formats.follow.reading import Changed
from streambope.formats.follow.survey import RETRY_SECONDS, Survey
from streambope.formats.follow.visit import ROTATED_QUIET_SECONDS, read_new
from streambope.formats.sources import with_partitions

POLL_SECONDS = 0.1
LINGER_SECONDS = 60.0  # for which a file that was deleted or moved away is still watched
_CLOCK_TICK = 0.05  # two writes within it may leave a file with one time stamp


class Tracker:
    """Each batch carries the changes to the ledger that cover it; some carry nothing else."""

    def __init__(
        self,
        patterns: Sequence[str],
        options: ReadOptions,
        saved: Mapping[str, Any],
        *,
        follow: bool = False,
        excluded: Collection[str] = (),
    ) -> None:
        self.options, self.follow = options, follow
        self.survey = Survey(patterns, saved, follow, excluded)
        self.ledger, self.matcher = self.survey.ledger, self.survey.matcher
        # Other threads may read these two.
        self.behind = 0  # bytes
        self.remarks: tuple[tuple[str, str], ...] = ()  # what is amiss now: codes and messages
        self._backlog = 0

    def batches(self, stop: Event) -> Generator[Batch, None, None]:
        try:
            yield from self.catch_up()
            while self.follow and self._wait(stop):
                yield from self.catch_up()
        finally:
            self.close()

    def catch_up(self) -> Iterator[Batch]:
        """All that is new now."""
        while True:
            yield from self.look()
            files = self.survey.files
            try:
                for file in files:
                    if file.needs_visit:
                        with self.survey.using(file):
                            yield from self._visit(file, is_last=file is files[-1])
            except Changed:
                continue
            self._tidy()
            yield from self._changes()
            return

    def look(self) -> Iterator[Batch]:
        """Finds the files, and the gaps among them, without reading rows."""
        reason_to_stop = self.survey.take()
        changed = (file for file in self.survey.files if file.needs_visit)
        self.behind = self._backlog = sum(map(self.survey.unread_bytes, changed))
        yield from self._changes()
        if reason_to_stop:
            raise reason_to_stop

    def unread(self) -> list[tuple[str, Record]]:
        """After `look`, the files with more to read that cannot be copies of one another."""
        found, starts = [], set()
        for file in self.survey.files:
            if self.survey.unread_bytes(file) or file.key:
                with self.survey.using(file):
                    content = file.content()
                    record = self._record_to_read(file, content)
                    start = tuple(content.rungs()[:2])
                    is_new = file.key is None and len(content.rungs()) > (not content.columnar)
                    can_split = start not in starts and not content.hole
                    if record and can_split and (record.unread or is_new):
                        found.append((file.name, record))
                        starts.add(start)
        return found

    def close(self) -> None:
        for file in self.survey.files:
            file.close()

    def _visit(self, file: File, is_last: bool) -> Iterator[Batch]:
        stamp, after = file.listed.stamp, self.behind - self.survey.unread_bytes(file)
        file.remark, file.unfinished, file.awaited, file.due = None, False, False, inf
        if file.untouched_for < _CLOCK_TICK:
            file.due = time.time() + RETRY_SECONDS
        # A file that was empty in the listing must wait for the last rows of the one before it.
        content = file.content() if stamp[0] else None
        if content and (record := self._record_to_read(file, content)):
            if file.key is None:
                self._check_order(file)
            if content.hole:
                self.ledger.notes["leading_nuls"] = (
                    f"{file.name} begins with NUL bytes, which were passed over: its writer does "
                    "not append, so truncation can lose rows. Open the log in append mode."
                )
            may_be_whole = not (self.follow and is_last)
            for batch, reached in read_new(file, content, record, self.options, may_be_whole):
                if reached.offset:
                    self.ledger.refuse_rewritten(reached, file.name)
                    self.matcher.own(file, reached)
                if batch:
                    self.behind = max(0, after + content.left_after(batch))
                    yield self._with_changes(with_partitions(batch, file.name))
        if content and not content.appendable:
            file.close()
        file.seen, self.behind = stamp, max(0, after)

    def _record_to_read(self, file: File, content: Content) -> Record | None:
        record = self.matcher.match(file, content)
        if record is None or file.listed.asked_for:
            return record
        if file.key is not None:
            return None if record.passed else record
        is_successor = file.listed.rotation and file.listed.rotation.sure
        return (
            record if is_successor or file.unlisted_at or self.matcher.rotated_like(file) else None
        )

    def _check_order(self, file: File) -> None:
        """A log that is new to us may have been copied and truncated since it was listed."""
        listing, files = self.survey.listing, self.survey.files
        if file.rotated or len(files) > FEW_FILES or not listing.folders_changed():
            return
        before = [other.listed for other in files if other.unlisted_at is None]
        now = listing.scan(self.ledger.names())
        if outline(f for f in before if f.rotation) != outline(f for f in now if f.rotation):
            raise Changed

    def _tidy(self) -> None:
        remarks = [
            ("missing_log", f"{problem}{' Waiting for it.' if self.follow else ''}")
            for problem in self.survey.listing.problems.values()
        ]
        for file in self.survey.files:
            if file.unlisted_at and file.untouched_for > LINGER_SECONDS:
                file.close()
            # A line that is being written is no news.
            is_fresh = self.follow and file.untouched_for < ROTATED_QUIET_SECONDS
            if file.remark and (file.failed or not is_fresh):
                remarks.append(file.remark)
            elif file.remark:
                file.due = min(file.due, time.time() + ROTATED_QUIET_SECONDS)
        self.remarks = tuple(remarks)
        if self.follow:
            self.ledger.forget_old()

    def _wait(self, stop: Event) -> bool:
        """Until something may have changed. In between listings, only open files are looked at."""
        cost = self.survey.seconds
        due = min((file.due for file in self.survey.files), default=inf)
        deadline = min(due, time.time() + max(RETRY_SECONDS, 100 * cost))
        pause = max(POLL_SECONDS, 2 * cost)
        while not stop.wait(pause):
            if time.time() >= deadline or self.survey.listing.folders_changed():
                return True
            if any(file.has_changed() for file in self.matcher.open_files):
                return True
            pause = POLL_SECONDS
        return False

    def _changes(self) -> Iterator[Batch]:
        batch = self._with_changes(empty_batch())
        if batch.ledger or batch.notes:
            yield batch

    def _with_changes(self, batch: Batch) -> Batch:
        changes, notes = self.ledger.take_changes()
        done = None if self.follow or not self._backlog else max(0, 1 - self.behind / self._backlog)
        return replace(batch, ledger=changes, notes=notes | batch.notes, done=done)
