"""One log of a run, the decisions or their outcomes, and how it is read."""

import os
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

from streambope.errors import InputError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.follow.tracker import Tracker
from streambope.formats.sources import expand, read_named
from streambope.runs.background import read_ahead
from streambope.runs.plan import Logs
from streambope.runs.stopping import Stopped

Batches = Generator[Batch, None, None]
Items = Generator[Batch | None, None, None]  # None while the next batch is awaited


@dataclass
class Source:
    """With a `ledger`, only what that does not cover yet is read."""

    logs: Logs
    reading: ReadOptions
    stop: Event
    excluded: Collection[str]
    ledger: Mapping[str, Any] | None = None
    follow: bool = False
    tracker: Tracker | None = None

    def items(self, stage: Callable[[Batches], Batches] = lambda batches: batches) -> Items:
        """The batches after a `stage`, which runs beside the caller if it can. Raises `Stopped`."""
        if not self.logs.names:
            # The caller's iterable may be tied to its thread, as a database cursor is.
            with closing(stage(self._all_rows())) as batches:
                for batch in batches:
                    yield batch
                    if self.stop.is_set():
                        raise Stopped
            return
        closed = Event()
        if self.ledger is not None:
            self.tracker = self.new_tracker()
        source = self.tracker.batches(closed) if self.tracker else self._all_rows()
        yield from read_ahead(stage(source), self.stop, closed, self.logs.are_files)

    def new_tracker(self) -> Tracker:
        names, ledger = self.logs.names, self.ledger or {}
        return Tracker(names, self.reading, ledger, follow=self.follow, excluded=self.excluded)

    def names(self) -> list[str]:
        names = [n for n in expand(self.logs.names) if os.path.realpath(n) not in self.excluded]
        if not names:
            raise InputError(f"{self.logs.names[0]} names no log to read. Check the path.")
        return names

    @property
    def remarks(self) -> tuple[tuple[str, str], ...]:
        return self.tracker.remarks if self.tracker else ()

    @property
    def behind(self) -> int | None:
        return self.tracker.behind if self.tracker and self.follow else None

    def _all_rows(self) -> Batches:
        yield from self._files() if self.logs.names else self.logs.batches(self.reading)

    def _files(self) -> Iterator[Batch]:
        names = self.names()
        sizes = [os.path.getsize(name) if os.path.isfile(name) else 0 for name in names]
        before, total = 0, sum(sizes)
        for name, size in zip(names, sizes, strict=True):
            for batch in read_named(name, self.reading):
                if len(names) > 1:
                    done = (before + size * (batch.done or 0)) / total if total else None
                    batch = replace(batch, done=done)
                yield batch
            before += size
