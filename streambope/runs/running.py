"""The loop of a run: count each batch, and save, report and write files when that is due."""

import secrets
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from threading import Event

from streambope.errors import StreambopeError
from streambope.formats.batch import Batch, empty_batch
from streambope.prepare.outcomes.counts import OUTCOMES
from streambope.report import Notice, Report
from streambope.runs.caveats import ORIGINS, RUN, News, one_per_code, with_caveats
from streambope.runs.cutting import cut, records_in
from streambope.runs.feeds.choice import feed_for
from streambope.runs.feeds.plain import Feed, Item
from streambope.runs.plan import Every, Plan
from streambope.runs.progress import Progress
from streambope.runs.second_core import SecondCore
from streambope.runs.shards import Counted
from streambope.runs.stopping import Stopped
from streambope.runs.timer import Timer
from streambope.state.file import locked, write_state

SAVE_SECONDS = 2.0
METRICS_SECONDS = 5.0  # without --every
PAGE_SECONDS = 60.0
PROGRESS_SECONDS = 0.2
CHORE_SHARE = 0.05  # of the time, at most, for each of saving, the metrics and the page


def run(plan: Plan, stop: Event) -> Generator[Progress, None, Progress]:
    """Yields the progress, and returns the last of it once every file is closed."""
    with ExitStack() as stack:
        if plan.state is not None:
            stack.enter_context(locked(plan.state))
        feed, resumed = feed_for(plan, stop)
        if plan.outputs.weights_out is not None:
            from streambope.views.weights_out import WeightsFile

            feed.evaluator.on_scores = stack.enter_context(WeightsFile(plan.outputs.weights_out))
        second_core = stack.enter_context(closing(SecondCore(plan)))
        return (yield from Run(feed, resumed, second_core).steps())


class Run:
    """One pass over the logs, and the chores that fall due on the way."""

    def __init__(self, feed: Feed, resumed: bool, second_core: SecondCore) -> None:
        plan, evaluator = feed.plan, feed.evaluator
        self.feed, self.plan, self.evaluator, self.stop = feed, plan, evaluator, feed.stop
        self._second_core = second_core
        self.anytime = resumed or plan.follow
        self._mark(running=True, partial=not plan.follow)
        if not plan.tracked and plan.state is not None:
            evaluator.ledger.setdefault(ORIGINS, [secrets.token_hex(8)])
        self._rest: Batch | None = None  # of a batch that was cut for a report; no save meanwhile
        self._done: float | None = None
        self._unsaved = False
        self._rows_before = self._rows
        self._latest: Report | None = None  # reused while no row comes
        # A follower without --every still makes one report, to find faults in the options.
        self._has_reported = not plan.follow or plan.every != Every()
        self._news = News(evaluator.ledger)
        self._progress = Timer(PROGRESS_SECONDS, start_due=True)
        self._reports = Timer(plan.every.seconds, share=0.5)
        # A follower saves at once: after a crash, it must know which rotations came later.
        self._saves = Timer(SAVE_SECONDS, CHORE_SHARE, start_due=plan.follow)
        self._metrics = Timer((plan.outputs.metrics and METRICS_SECONDS) or None, CHORE_SHARE)
        self._pages = Timer(
            (plan.follow and plan.outputs.html and PAGE_SECONDS) or None, CHORE_SHARE
        )

    def steps(self) -> Generator[Progress, None, Progress]:
        interrupted = False
        try:
            with closing(self._items()) as items:
                for item in items:
                    if isinstance(item, Batch):
                        yield from self._count(item)
                    elif isinstance(item, list):
                        yield from self._count_together(item)
                    elif item is not None:
                        yield from self._absorb(item)
                    yield from self._chores()
        except Stopped:
            interrupted = True
        except GeneratorExit:  # the caller has left its loop
            if self._rest is not None:
                self._update(self._rest)
            self._save_early(self._rows)
            raise
        return self._finish(interrupted)

    def _items(self) -> Generator[Item | Counted, None, None]:
        try:
            if self.plan.parallel:
                from streambope.runs.parallel import count_in_parallel

                yield from count_in_parallel(self.feed)
            if self.plan.tracked or not self.plan.parallel:  # the tracker reads what shards left
                yield from self.feed.items()
        except StreambopeError:  # from reading, so every batch before it was counted whole
            self._save_early(self.evaluator.rows_read)
            raise

    def _count(self, batch: Batch) -> Iterator[Progress]:
        every = self.plan.every.rows
        self._done = self._done if batch.done is None else batch.done
        self._second_core.note(batch)
        self._rest = batch
        while self._rest is not None:
            before = self.evaluator.rows_read
            if every and not self.stop.is_set():
                part, self._rest = cut(self._rest, every - before % every)
            else:
                part, self._rest = self._rest, None
            self._update(part)
            yield from self._report_by_rows(before)

    def _count_together(self, batches: list[Batch]) -> Iterator[Progress]:
        for batch in batches:
            self.evaluator.update(batch)
            self._done = self._done if batch.done is None else batch.done
            self._unsaved, self._latest = True, None
        before, self._rows_before = self._rows_before, self._rows
        yield from self._report_by_rows(before)

    def _update(self, batch: Batch) -> None:
        self.evaluator.update(batch)
        if records_in(batch) or batch.notes or OUTCOMES in batch.ledger:
            self._latest = None
        self._unsaved |= bool(records_in(batch) or batch.ledger)

    def _absorb(self, shard: Counted) -> Iterator[Progress]:
        before = self.evaluator.rows_read
        self.evaluator.absorb(shard.evaluator)
        self.evaluator.update(empty_batch(ledger=shard.ledger))
        self._done, self._unsaved, self._latest = shard.done, True, None
        yield from self._report_by_rows(before)

    def _report_by_rows(self, before: int) -> Iterator[Progress]:
        every = self.plan.every.rows
        if every and self._rows // every > before // every and not self.stop.is_set():
            yield self._tell(self._publish())

    def _chores(self) -> Iterator[Progress]:
        if self.stop.is_set():
            return
        if self._reports.due:
            with self._reports:
                report = self._publish()
            yield self._tell(report)
        elif self._progress.due:
            with self._progress:
                progress = self._tell(None)
            yield progress
        if self._saves.due and self._unsaved:
            with self._saves:
                self._save()
        if self._metrics.due:
            self._publish()
        if self._pages.due:
            with self._pages:
                self.plan.outputs.write_page(self._interim())

    def _publish(self) -> Report:
        with self._metrics:
            report = self._interim()
            self.plan.outputs.write_metrics(report, self.feed.behind)
        return report

    def _interim(self) -> Report:
        self._latest = self._latest or self.feed.current().report(final=False, anytime=True)
        return with_caveats(self._latest, self.evaluator.ledger, self._remarks())

    def _finish(self, interrupted: bool) -> Progress:
        self._mark(running=False, partial=interrupted and not self.plan.follow)
        if interrupted:
            self._save()  # first, in case whoever sent the signal is about to lose patience
        else:
            self.feed.finish()
        # A finite log without a usable row is an error, and leaves no state with its options.
        final = not (interrupted or self.feed.only_pending)
        report = self.feed.current().report(final=final, anytime=self.anytime or interrupted)
        if not interrupted:
            self._save()
        report = with_caveats(replace(report, final=True), self.evaluator.ledger, self._remarks())
        rows = self._rows
        self.feed.flush_scores()
        self.plan.outputs.write_metrics(report, self.feed.behind)
        self.plan.outputs.write_page(report)
        done = self._done if interrupted or self.plan.follow else 1.0
        return Progress(rows, done, self.feed.behind, report, interrupted)

    def _mark(self, running: bool, partial: bool) -> None:
        self.evaluator.ledger[RUN] = {
            "anytime": self.anytime,
            "running": running,
            "partial": partial,
        }

    def _save_early(self, rows: int) -> None:
        if rows:
            self._mark(running=False, partial=not self.plan.follow)
            self._save()

    def _save(self) -> None:
        if self.plan.state is not None:
            write_state(self.plan.state, self.feed.to_save().snapshot())
        self._unsaved = False

    def _tell(self, report: Report | None) -> Progress:
        now = one_per_code(self.feed.news)
        news = (*self._news.since_last(self.evaluator.ledger, now), *self._first_look())
        return Progress(self._rows, self._done, self.feed.behind, report, notices=news)

    def _first_look(self) -> list[Notice]:
        """A follower that makes no reports would keep a misspelt column to itself."""
        if self._has_reported or not self._rows or self.feed.only_pending:
            return []
        self._has_reported, report = True, self._interim()
        return [] if report.rows.evaluated else report.warnings

    def _remarks(self) -> list[Notice]:
        return one_per_code(self.feed.remarks)

    @property
    def _rows(self) -> int:
        return self.evaluator.rows_read + self.feed.held
