"""A log whose rows are evaluated as they are read."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from threading import Event

from streambope.evaluator import Evaluator
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.targets.pairing import attach_targets
from streambope.prepare.targets.lookup import Lookup
from streambope.runs.plan import Logs, Plan
from streambope.runs.source import Batches, Source

# A list holds batches that must be counted with no save between them; None means none is ready.
Item = Batch | list[Batch] | None


class Feed:
    """The source of a run's batches."""

    def __init__(self, plan: Plan, evaluator: Evaluator, stop: Event) -> None:
        self.plan, self.evaluator, self.stop = plan, evaluator, stop
        reading = replace(plan.reading, wanted=evaluator.wants)
        ledger = evaluator.ledger if plan.tracked else None
        self.log = Source(plan.logs, reading, stop, plan.other_files, ledger, plan.follow)

    def items(self) -> Generator[Item, None, None]:
        """Raises `Stopped`."""
        return self.log.items(self._with_targets)

    @property
    def held(self) -> int:
        """Rows that it has read, and not yet delivered."""
        return 0

    @property
    def only_pending(self) -> bool:
        """Whether every decision so far waits for its outcomes."""
        return False

    def current(self) -> Evaluator:
        """The evaluator to report from."""
        return self.evaluator

    def to_save(self) -> Evaluator:
        return self.evaluator

    def flush_scores(self) -> None:
        """Last of all, gives `on_scores` the rows that the report has and it has not."""
        self.evaluator.flush_scores()

    def finish(self) -> None:
        """Once a finite run has read everything, refuses what is wrong with the whole."""

    @property
    def remarks(self) -> Iterable[tuple[str, str]]:
        """What is amiss with the files now: codes and messages."""
        return self.log.remarks

    @property
    def news(self) -> Iterable[tuple[str, str]]:
        """The remarks, and whatever else is to be told as it happens."""
        return self.remarks

    @property
    def behind(self) -> int | None:
        return self.log.behind

    def _outcomes(self, logs: Logs) -> Source:
        """They may be in another format than the log, which is told from their content."""
        reading = ReadOptions(encoding=self.plan.reading.encoding)
        logs = replace(logs, label="outcomes")
        return Source(logs, reading, self.stop, self.plan.no_outcomes, follow=self.plan.follow)

    def _with_targets(self, batches: Batches) -> Batches:
        options = self.evaluator.options
        with closing(batches):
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
                pairing_of=partial(Lookup, options),
            )
