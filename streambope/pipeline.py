"""The way of a row, from a reader's batch to the running sums."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streambope.events.events import Events
from streambope.events.intake import Intake
from streambope.events.offers import Catalogue
from streambope.events.tally import refusal
from streambope.events.targets import Target
from streambope.formats.batch import Batch
from streambope.models.block import Block
from streambope.models.learner import Learner
from streambope.models.scores import Scores
from streambope.models.setting import Setting
from streambope.options import Options
from streambope.saved import Saved
from streambope.startup import keep_freed_memory
from streambope.stats.facts import Facts
from streambope.stats.sums import Sums

WARM_UP = 16_384
_LEAST_BLOCK, _MOST_BLOCK = 4096, 16_384
_MOST_BLOCK_CELLS = 2**22


@dataclass(frozen=True)
class Job:
    """What a pipeline is asked to do. A state holds the options, and the rest follows from them."""

    options: Options
    targets: list[Target]
    policies: dict[str, Any]
    on_block: Callable[[Block, Scores], None] | None = None


class Pipeline(Saved):
    """Blocks are counted in usable rows, so no result depends on how the log is batched."""

    def __init__(self, options: Options) -> None:
        self.intake = Intake(options)
        self.catalogue: Catalogue | None = None
        self.waiting: list[Events] = []
        self.blocked = 0  # the rows that have gone into blocks
        self.learner: Learner | None = None
        self.sums: Sums | None = None

    def feed(self, batch: Batch, job: Job) -> None:
        intake, options = self.intake, job.options
        keep_freed_memory()
        intake.count_skips(batch, options)
        if len(batch.rows):
            intake.meet(batch, options, patience=WARM_UP)
        start = 0
        while start < len(batch.rows):
            # Intake never runs past a block's end, where the slots may change.
            size = self._block_size()
            span = slice(start, start := start + size - sum(map(len, self.waiting)))
            part = replace(batch, rows=batch.rows[span], lines=batch.lines[span])
            self.waiting += intake.events(part, options, job.targets, job.policies)
            if sum(map(len, self.waiting)) == size:
                self._process(self._full_block(), job, last=False)
        if len(self.waiting) > 64:
            self.waiting = [Events.joined(self.waiting)]

    def finished(self, job: Job) -> Sums | None:
        """The sums with the waiting rows scored too. That happens on a copy, and is never kept."""
        if not self.waiting:
            return self.sums
        trial = copy(self)
        trial.learner, trial.sums = deepcopy((self.learner, self.sums))
        trial._process(Events.joined(self.waiting), job, last=True)
        return trial.sums

    def _full_block(self) -> Events:
        events, self.waiting = Events.joined(self.waiting), []
        events.columns["context"] = self.intake.slots.settle(events["context"])
        self.blocked += len(events)
        return events

    def _block_size(self) -> int:
        """Blocks are small while the models still change fast, and where rows are wide."""
        if not self.blocked:
            return WARM_UP
        wanted = min(self.blocked // 16, _MOST_BLOCK_CELLS // (self.intake.slots.settled or 1))
        return min(max(1 << wanted.bit_length() - 1, _LEAST_BLOCK), _MOST_BLOCK)

    def _process(self, events: Events, job: Job, last: bool) -> None:
        options = job.options
        if self.learner is None:
            setting = Setting(events, self.intake, options, job.targets, self.catalogue)
            self.learner = Learner(setting, options)
        setting = self.learner.setting
        if self.sums is None:
            self.sums = Sums(Facts(events, setting, self.intake), setting, options, job.targets)
        if not len(events := self._usable(events, setting, self.sums, options)):
            return
        block = setting.block(events)
        del events  # its context is large, and now encoded
        scores = self.learner.step(block, last)
        self.sums.add(block, scores, setting, self.intake)
        if job.on_block is not None:
            job.on_block(block, scores)

    def _usable(self, events: Events, setting: Setting, sums: Sums, options: Options) -> Events:
        sound = np.ones(len(events), bool)
        for kind, rows in setting.faults(events).items():
            if count := int((rows & sound).sum()):
                if options.bad_rows == "fail":
                    row = events["row"][rows.argmax()]
                    raise refusal(self.intake.tally.places.get(kind, f"row {row:.0f} ({kind})"))
                sums.skipped[kind] = sums.skipped.get(kind, 0) + count
                sound &= ~rows
        return events if sound.all() else events.take(np.flatnonzero(sound))
