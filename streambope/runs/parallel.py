"""Warms up once on the first rows, counts the rest in shards, and adds them up in order."""

import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from math import ceil

from streambope.errors import InputError, StreambopeError, UsageError
from streambope.formats.batch import Batch, Position
from streambope.formats.follow.ledger import Ledger, Record
from streambope.formats.follow.listing import absolute
from streambope.formats.splits import plan_splits
from streambope.runs.feeds.plain import Feed
from streambope.runs.shards import Counted, Part, count_shard, read_part
from streambope.runs.stopping import Stopped
from streambope.runs.workers import Workers, cluster_workers, local_workers

SHARD_BYTES = 512 * 2**20  # at most, so that progress is saved and a lost worker costs little
# A shard learns from no other, so what all start from should have learned most of what it will.
WARM_UP_ROWS, _MOST_WARM_UP_SHARE = 262_144, 1 / 3
_POLL_SECONDS = 0.02
_EARLY_START_BYTES = 16 * 2**20  # from here on, workers start up during the warm-up


def count_in_parallel(feed: Feed) -> Iterator[Batch | Counted | None]:
    plan = feed.plan
    files: dict[str, Record | None]
    if plan.tracked:
        with closing(feed.log.new_tracker()) as tracker:
            yield from tracker.look()
            files = dict(tracker.unread())
    else:
        files = dict.fromkeys(feed.log.names())
    if plan.scheduler is None:
        pool = local_workers(plan.jobs or 1)
    else:
        pool = cluster_workers(plan.scheduler, plan.jobs)
        files = {absolute(name): record for name, record in files.items()}
    with pool as workers:
        yield from _Sharing(feed, workers, files).items()


class _Sharing:
    def __init__(self, feed: Feed, workers: Workers, files: dict[str, Record | None]) -> None:
        self.feed, self.workers = feed, workers
        self.ledger = Ledger(feed.evaluator.ledger)
        self.total = sum(split.size for split in plan_splits(list(files), feed.log.reading, 1))
        self.count = workers.count * max(1, ceil(self.total / workers.count / SHARD_BYTES))
        # Finer than the shards, so that those can be made even.
        splits = plan_splits(list(files), feed.log.reading, 4 * self.count)
        parts = (Part(split, files[split.source]) for split in splits)
        left = (part.from_position(part.record.position) if part.record else part for part in parts)
        self.parts = deque(filter(None, left))

    def items(self) -> Iterator[Batch | Counted | None]:
        if self.total >= _EARLY_START_BYTES and self.feed.plan.scheduler is None:
            for _ in range(self.workers.count):
                self.workers.submit(_load_engine)
        yield from self._warm_up()
        if self.parts:
            yield from self._count_shards()

    def _warm_up(self) -> Iterator[Batch]:
        while self.parts and not self._is_warm():
            part = self.parts[0]
            for batch, record in read_part(part, self.feed.log.reading):
                if batch is None:
                    continue
                self._enter(part, record)
                yield replace(batch, ledger=self.ledger.take_changes()[0], done=None)
                if self.feed.stop.is_set():
                    raise Stopped
                self._go_on_from(part.split.source, batch.end)
                if self._is_warm():
                    return
            if self.parts and self.parts[0].end == part.end:
                self.parts.popleft()

    def _is_warm(self) -> bool:
        evaluator, left = self.feed.evaluator, sum(part.split.size for part in self.parts)
        is_late = left <= (1 - _MOST_WARM_UP_SHARE) * self.total
        return evaluator.warm and (evaluator.rows_read >= WARM_UP_ROWS or is_late)

    def _go_on_from(self, source: str, position: Position) -> None:
        while self.parts and self.parts[0].split.source == source:
            if rest := self.parts.popleft().from_position(position):
                self.parts.appendleft(rest)
                return

    def _count_shards(self) -> Iterator[Counted | None]:
        try:
            warmed = pickle.dumps(self.feed.evaluator.fork())
        except (pickle.PicklingError, AttributeError, TypeError) as problem:
            raise UsageError(
                f"The policy cannot be sent to other processes ({problem}). Define it at the top "
                "level of a module, or use one job."
            ) from problem
        reading = replace(self.feed.log.reading, wanted=None)
        waiting = deque(_shared_out(list(self.parts), self.count))
        left = sum(part.split.size for part in self.parts)
        running: deque[tuple[list[Part], Future[Counted]]] = deque()
        while waiting or running:
            while waiting and len(running) < 2 * self.workers.count:
                parts = waiting.popleft()
                running.append((parts, self.workers.submit(count_shard, warmed, parts, reading)))
            parts, future = running.popleft()
            counted = yield from self._result(future)
            for part, record in zip(parts, counted.reached, strict=True):
                self._enter(part, record and self._numbered(part, record))
                left -= part.split.size
            yield replace(counted, ledger=self.ledger.take_changes()[0], done=self._done(left))

    def _result(self, future: "Future[Counted]") -> Generator[None, None, Counted]:
        while not (future.done() or self.feed.stop.is_set()):
            time.sleep(_POLL_SECONDS)
            yield None
        if self.feed.stop.is_set():
            raise Stopped
        try:
            return future.result()
        except StreambopeError:
            raise
        except Exception as problem:
            if self.feed.plan.scheduler is None:
                advice = (
                    'Use fewer jobs if memory ran out; a script needs `if __name__ == "__main__"`'
                )
            else:
                advice = "Every worker needs this version of streambope, the policies and the files"
            cause = f"{type(problem).__name__}: {problem}".partition("\n")[0].rstrip(". ")
            raise InputError(f"A worker failed ({cause}). {advice}.") from problem

    def _enter(self, part: Part, record: Record | None) -> None:
        """Parts are counted in order, so a file's record always covers a start of it."""
        if record is None or not record.offset:
            return
        if earlier := self.ledger.records.get(record.key):
            record = replace(record, first_rows=earlier.first_rows)
        self.ledger.refuse_rewritten(record, part.split.source)
        self.ledger.put(record)

    def _numbered(self, part: Part, record: Record) -> Record:
        """With its line counted from the file's start, which the shard may not have known."""
        if part.split.numbered:
            return record
        return replace(record, line=record.line + self.ledger.records[record.key].line)

    def _done(self, left: int) -> float | None:
        return 1 - left / self.total if self.total else None


def _shared_out(parts: list[Part], count: int) -> list[list[Part]]:
    """Runs of neighbouring parts, about even in size. Small files share a shard."""
    shards: list[list[Part]] = [[] for _ in range(count)]
    total, before = sum(part.split.size for part in parts) + 1, 0
    for part in parts:
        shards[(2 * before + part.split.size) * count // (2 * total)].append(part)
        before += part.split.size
    return list(filter(None, shards))


def _load_engine() -> None:
    import river.linear_model  # noqa: F401
