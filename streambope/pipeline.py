"""The way of a row, from a reader's batch to the running sums."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streambope.accumulate.metadata import Metadata
from streambope.accumulate.sums import Sums
from streambope.core.options import Options
from streambope.core.saved import Model
from streambope.core.startup import keep_freed_memory
from streambope.features.action_features import ActionFeatureTable
from streambope.features.block import Block
from streambope.features.events import Events
from streambope.features.extraction import extract
from streambope.features.schema import Schema
from streambope.features.vocabulary import Vocabulary
from streambope.formats.batch import Batch
from streambope.training.trainer import Trainer
from streambope.validate.skip_counts import refusal
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights.scores import Scores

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


class Pipeline(Model):
    """Blocks are counted in usable rows, so no result depends on how the log is batched."""

    def __init__(self, options: Options) -> None:
        self.validator = Validator(options)
        self.vocabulary = Vocabulary()
        self.action_table: ActionFeatureTable | None = None
        self.waiting: list[Events] = []
        self.blocked = 0  # the rows that have gone into blocks
        self.learner: Trainer | None = None
        self.sums: Sums | None = None

    def feed(self, batch: Batch, job: Job) -> None:
        validator, options = self.validator, job.options
        keep_freed_memory()
        validator.count_skips(batch, options)
        if len(batch.rows):
            validator.partial_fit(batch, options, patience=WARM_UP)
        start = 0
        while start < len(batch.rows):
            # Intake never runs past a block's end, where the slots may change.
            size = self._block_size()
            span = slice(start, start := start + size - sum(map(len, self.waiting)))
            part = replace(batch, rows=batch.rows[span], lines=batch.lines[span])
            if rows := validator.validate(part, options, job.targets, job.policies):
                self.waiting.append(extract(rows, validator, self.vocabulary))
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
        events.columns["context"] = self.vocabulary.settle(events["context"])
        self.blocked += len(events)
        return events

    def _block_size(self) -> int:
        """Blocks are small while the models still change fast, and where rows are wide."""
        if not self.blocked:
            return WARM_UP
        wanted = min(self.blocked // 16, _MOST_BLOCK_CELLS // (self.vocabulary.settled or 1))
        return min(max(1 << wanted.bit_length() - 1, _LEAST_BLOCK), _MOST_BLOCK)

    def _process(self, events: Events, job: Job, last: bool) -> None:
        options = job.options
        if self.learner is None:
            schema = Schema(events, self.validator, options, job.targets, self.action_table)
            self.learner = Trainer(schema, options)
        schema = self.learner.schema
        if self.sums is None:
            self.sums = Sums(
                Metadata(events, schema, self.vocabulary), schema, options, job.targets
            )
        if not len(events := self._usable(events, schema, self.sums, options)):
            return
        block = schema.block(events)
        del events  # its context is large, and now encoded
        scores = self.learner.step(block, last)
        self.sums.add(block, scores, schema, self.validator, self.vocabulary)
        if job.on_block is not None:
            job.on_block(block, scores)

    def _usable(self, events: Events, schema: Schema, sums: Sums, options: Options) -> Events:
        valid = np.ones(len(events), bool)
        for kind, rows in schema.faults(events).items():
            if count := int((rows & valid).sum()):
                if options.bad_rows == "fail":
                    row = events["row"][rows.argmax()]
                    raise refusal(
                        self.validator.skip_counts.places.get(kind, f"row {row:.0f} ({kind})")
                    )
                sums.skipped[kind] = sums.skipped.get(kind, 0) + count
                valid &= ~rows
        return events if valid.all() else events.take(np.flatnonzero(valid))
