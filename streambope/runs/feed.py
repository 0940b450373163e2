"""Chooses how a run's logs are read, and delivers their batches."""

import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from threading import Event

import numpy as np

from streambope.errors import InputError
from streambope.evaluator import Evaluator
from streambope.formats.batch import Batch
from streambope.formats.follow.tracker import Tracker
from streambope.formats.sources import expand, read_named
from streambope.formats.targets.pairing import attach_targets
from streambope.runs.background import read_ahead
from streambope.runs.plan import Plan
from streambope.runs.stopping import Stopped


class Feed:
    """The source of a run's batches."""

    def __init__(self, plan: Plan, evaluator: Evaluator, stop: Event) -> None:
        self.plan, self.evaluator, self.stop = plan, evaluator, stop
        self.reading = replace(plan.reading, wanted=evaluator.wants)
        self.tracker: Tracker | None = None

    def items(self) -> Generator[Batch | None, None, None]:
        """Batches, and None while waiting. Raises `Stopped`."""
        logs, closed = self.plan.logs, Event()
        if not logs.names:
            # The caller's iterable may be tied to its thread, as a database cursor is.
            with closing(self._with_targets(logs.batches(self.reading))) as batches:
                for batch in batches:
                    yield batch
                    if self.stop.is_set():
                        raise Stopped
            return
        if self.plan.tracked:
            self.tracker = self.new_tracker()
        source = self.tracker.batches(closed) if self.tracker else self._all_rows()
        yield from read_ahead(self._with_targets(source), self.stop, closed, logs.are_files)

    def new_tracker(self) -> Tracker:
        plan, ledger = self.plan, self.evaluator.ledger
        return Tracker(
            plan.logs.names, self.reading, ledger, follow=plan.follow, excluded=plan.other_files
        )

    def names(self) -> list[str]:
        others = self.plan.other_files
        names = [n for n in expand(self.plan.logs.names) if os.path.realpath(n) not in others]
        if not names:
            raise InputError(f"{self.plan.logs.names[0]} names no log to read. Check the path.")
        return names

    def _all_rows(self) -> Iterator[Batch]:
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

    def _with_targets(self, batches: Iterable[Batch]) -> Generator[Batch, None, None]:
        options = self.evaluator.options
        try:
            if not options.target_file:
                yield from batches
                return
            yield from attach_targets(
                batches,
                options.target_file,
                on=options.on,
                base=options.target_base,
                # A pipe or a frame starts anew with each run, and so does its target file.
                done=dict(self.evaluator.ledger) if self.plan.tracked else None,
                growing=self.plan.follow,
                action=options.action,
            )
        finally:
            if isinstance(batches, Generator):
                batches.close()


def records_in(batch: Batch) -> int:
    return len(batch.lines) + sum(len(skip.lines) for skip in batch.skips)


def cut(batch: Batch, records: int) -> tuple[Batch, Batch | None]:
    """The first records, skipped ones included, and the rest, which takes the ledger along."""
    if records >= records_in(batch):
        return batch, None
    lines = np.concatenate([batch.lines, *(skip.lines for skip in batch.skips)])
    last = np.partition(lines, records - 1)[records - 1]
    if last == lines.max():  # several records on one line stay together
        return batch, None
    rows = int(np.searchsorted(batch.lines, last, side="right"))

    def part(rows: slice, first: bool) -> Batch:
        skips = (replace(s, lines=s.lines[(s.lines <= last) == first]) for s in batch.skips)
        return replace(
            batch,
            rows=batch.rows[rows],
            lines=batch.lines[rows],
            skips=tuple(skip for skip in skips if len(skip.lines)),
            ledger={} if first else batch.ledger,
        )

    return part(slice(0, rows), True), part(slice(rows, None), False)
