"""Logs that are read to their end before any row is evaluated: for --outcomes and --distinct."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from threading import Event

from streambope.errors import StateError
from streambope.formats.batch import Batch, empty_batch
from streambope.prepare.outcomes.counts import OUTCOMES
from streambope.prepare.storage import Spool
from streambope.prepare.whole_logs import WholeLogs
from streambope.runs.background import read_ahead
from streambope.runs.caveats import ORIGINS
from streambope.runs.cutting import cut, records_in
from streambope.runs.feeds.plain import Feed, Item
from streambope.runs.source import Batches, Source
from streambope.runs.stopping import Stopped

JOINED = "joined"  # the ledger's checksum of both logs
_COLUMNAR = ("parquet", "arrow")


class WholeFeed(Feed):
    """Columnar files are read twice, first for their ids alone. Other logs are decoded once."""

    def items(self) -> Generator[Item, None, None]:
        with ExitStack() as stack:
            logs = stack.enter_context(closing(WholeLogs(self.evaluator.options)))
            spool = stack.enter_context(closing(Spool()))
            is_spooled = yield from self._read_log(logs, spool)
            if self.plan.outcomes is not None:
                yield from _each(self._outcomes(self.plan.outcomes), logs.add_outcomes)
            with closing(logs.match()) as steps:
                yield from self._until_stopped(steps)
            counted = self._counted_before(logs)
            if self.plan.outcomes is not None:
                entries = {OUTCOMES: logs.counts, JOINED: logs.checksum, ORIGINS: [logs.checksum]}
                yield empty_batch(ledger=entries)

            def stage(batches: Batches) -> Batches:
                return _after(logs.prepare(self._with_targets(batches)), counted)

            if is_spooled:
                yield from read_ahead(stage(spool.read()), self.stop, Event(), True)
            else:
                yield from self.log.items(stage)

    def _read_log(self, logs: WholeLogs, spool: Spool) -> Generator[None, None, bool]:
        head: Batch | None = None
        with closing(self.log.items()) as items:
            for batch in items:
                if batch is not None:
                    if head is None and len(batch.rows):
                        head = batch
                        if self.plan.logs.are_files and batch.format in _COLUMNAR:
                            break
                    spool.write(batch)
                    logs.add_decisions(batch, head or batch)
                yield None
            else:
                return True
        ids_only = replace(self.log, reading=replace(self.log.reading, wanted=logs.keys.wants))
        yield from _each(ids_only, partial(logs.add_decisions, head=head))
        return False

    def _until_stopped(self, steps: Iterator[None]) -> Iterator[None]:
        for _ in steps:
            if self.stop.is_set():
                raise Stopped
            yield None

    def _counted_before(self, logs: WholeLogs) -> int:
        """A run that was stopped goes on, but only on the very same logs."""
        if self.evaluator.rows_read and self.evaluator.ledger.get(JOINED) != logs.checksum:
            raise StateError(
                f"The log or the outcomes differ from those that {self.plan.state} was made from, "
                "and a new outcome could belong to a decision that is already counted. For files "
                "that grow, use --time COL --wait TIME, with a new state."
            )
        return self.evaluator.rows_read


def _each(source: Source, take: Callable[[Batch], None]) -> Iterator[None]:
    with closing(source.items()) as items:
        for batch in items:
            if batch is not None:
                take(batch)
            yield None


def _after(batches: Batches, records: int) -> Batches:
    with closing(batches):
        for batch in batches:
            rest = cut(batch, records)[1] if records else batch
            records = max(0, records - records_in(batch))
            if rest is not None:
                yield rest
