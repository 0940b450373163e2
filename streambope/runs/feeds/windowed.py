"""A log and its outcomes that may both grow, read side by side."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from threading import Event
from typing import Any

from streambope.evaluator import Evaluator
from streambope.formats.batch import Batch, empty_batch
from streambope.formats.follow.ledger import GAPS
from streambope.prepare.outcomes.counts import LAGS, OUTCOMES, OutcomeCounts
from streambope.prepare.outcomes.window import Window
from streambope.runs.background import TICK_SECONDS
from streambope.runs.caveats import OUTCOME_GAPS
from streambope.runs.feeds.plain import Feed, Item
from streambope.runs.plan import Logs, Plan
from streambope.runs.source import Items, Source
from streambope.runs.stopping import Stopped

# A state holds the evaluator that reports are made from, which has seen the window's preview.
# This entry of its ledger has what a run goes on from: the window, the outcomes' files, and the
# evaluator of the settled decisions.
WINDOW = "window"


class WindowedFeed(Feed):
    """Reads whichever log the window waits for, and the other one only a little way ahead."""

    def __init__(
        self, plan: Plan, outcomes: Logs, evaluator: Evaluator, stop: Event, saved: dict[str, Any]
    ) -> None:
        super().__init__(plan, evaluator, stop)
        self._window = Window(evaluator.options, saved.get("window", {}))
        self._files: dict[str, Any] = saved.get("files", {})
        ledger = self._files if outcomes.are_files else None
        self.outcomes = replace(self._outcomes(outcomes), ledger=ledger)
        self._preview: tuple[list[Batch], OutcomeCounts] | None = None
        self._current: Evaluator | None = None
        self._lag = ""

    def items(self) -> Generator[Item, None, None]:
        window = self._window
        with (
            closing(_Side(self.log, self.log.items(self._with_targets))) as log,
            closing(_Side(self.outcomes, self.outcomes.items())) as outcomes,
        ):
            while True:
                wanted = [
                    side
                    for side, is_wanted in (
                        (log, window.needs_decisions or window.has_room_for_decisions),
                        (outcomes, not window.needs_decisions or window.has_room_for_outcomes),
                    )
                    if is_wanted and not side.ended
                ]
                if not wanted and (not self.plan.follow or (log.ended and outcomes.ended)):
                    return
                for side in wanted if window.needs_decisions else reversed(wanted):
                    if (batch := side.next()) is not None:
                        yield self._taken(batch, side is log)
                        break
                else:
                    lag = window.lag()
                    if not lag or (outcomes if lag == "outcomes_lag" else log).is_idle:
                        self._lag = lag
                    if not wanted and (self.stop.wait(TICK_SECONDS) or self.stop.is_set()):
                        raise Stopped
                    yield None

    @property
    def held(self) -> int:
        return len(self._window.held)

    @property
    def only_pending(self) -> bool:
        counts = self._previewed()[1]
        return bool(counts.pending and not counts.decisions_with + counts.decisions_without)

    def current(self) -> Evaluator:
        if self._current is None:
            current = self.evaluator.copy()
            for batch in self._previewed()[0]:
                current.update(batch)
            self._current = current
        self._current.ledger = {**self.evaluator.ledger, OUTCOMES: self._previewed()[1]}
        return self._current

    def to_save(self) -> Evaluator:
        current, settled = self.current(), self.evaluator.snapshot()
        entry = {"window": self._window.saved(), "files": self._files, "evaluator": settled}
        current.ledger[WINDOW] = entry
        return current

    def flush_scores(self) -> None:
        if self.evaluator.on_scores is not None:
            for batch in self._previewed()[0]:
                self.evaluator.update(batch)
        super().flush_scores()

    def finish(self) -> None:
        self._window.insist()
        self._previewed()[1].check_order()

    @property
    def remarks(self) -> Iterable[tuple[str, str]]:
        return (*self.log.remarks, *self.outcomes.remarks)

    @property
    def news(self) -> Iterable[tuple[str, str]]:
        return (*self.remarks, *([(self._lag, LAGS[self._lag])] if self._lag else []))

    @property
    def behind(self) -> int | None:
        known = [n for n in (self.log.behind, self.outcomes.behind) if n is not None]
        return sum(known) if known else None

    def _taken(self, batch: Batch, is_decisions: bool) -> list[Batch]:
        if not (len(batch.rows) or batch.skips or batch.ledger or batch.notes):
            return []
        self._preview = self._current = None
        if is_decisions:
            rest = self._window.add_decisions(batch)
        else:
            self._window.add_outcomes(batch)
            files = (self._files | batch.ledger).items()
            self._files = {key: entry for key, entry in files if entry is not None}
            rest = empty_batch(ledger={OUTCOME_GAPS: self._files.get(GAPS)})
        return [rest, *self._window.settle()]

    def _previewed(self) -> tuple[list[Batch], OutcomeCounts]:
        if self._preview is None:
            preview = self._window.preview()
            preview[1].check_ids(self.evaluator.options.on, whole=False)
            self._preview = preview
        return self._preview


class _Side:
    """One of the two logs, which may have ended, or have nothing new."""

    def __init__(self, source: Source, items: Items) -> None:
        self._source, self._items = source, items
        self.ended = self._waited = False

    @property
    def is_idle(self) -> bool:
        return self.ended or (self._waited and not self._source.behind)

    def next(self) -> Batch | None:
        try:
            batch = next(self._items)
        except StopIteration:
            batch, self.ended = None, True
        self._waited = batch is None
        return batch

    def close(self) -> None:
        self._items.close()
