"""The way of a row, from a reader's batch to the running sums."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streambope.accumulate.metadata import Metadata
from streambope.accumulate.slates import SlateSums
from streambope.accumulate.sums import Sums
from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.core.startup import return_freed_memory
from streambope.features.action_features import ActionFeatureTable
from streambope.features.block import Block
from streambope.features.events import Events
from streambope.features.extraction import extract
from streambope.features.pairs import next_block
from streambope.features.schema import Schema
from streambope.features.slates import Slates
from streambope.features.vocabulary import Vocabulary
from streambope.formats.batch import Batch
from streambope.training.slates import SlateTrainer
from streambope.training.trainer import BLOCK, Trainer, block_size
from streambope.validate.skip_counts import refusal
from streambope.validate.slates import slot_counts
from streambope.validate.targets import Target
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS
from streambope.weights.scores import Scores
from streambope.weights.selection import adapted, weighting_name

_MOST_WAITING_PARTS = 64
_SLOTS_AT_ONCE = 8192  # each gets a copy of its slate's context and available items


@dataclass(frozen=True)
class Job:
    """What a pipeline is asked to do. A state holds the options, and the rest follows from them."""

    options: Options
    targets: list[Target]
    policies: dict[str, Any]
    on_block: Callable[[Block, Scores], None] | None = None


@dataclass(eq=False)
class Pipeline(Saved):
    """Takes batches, and keeps the sums. Blocks are counted in valid rows, whatever the batches.

    A slate is a row for each slot, and its block ends with the slate that fills it.
    """

    validator: Validator
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    action_table: ActionFeatureTable | None = None
    waiting: list[Events] = field(default_factory=list)  # rows short of a block
    schema: Schema | None = None  # settled by the first block, as are the sums' shapes
    sums: Sums | None = None
    trainer: Trainer | None = field(default=None, metadata={"saved": False})  # has its own section

    def feed(self, batch: Batch, job: Job) -> None:
        validator, options = self.validator, job.options
        validator.count_skips(batch)
        if len(batch.rows):
            validator.partial_fit(batch, options, patience=BLOCK // 2)
        start, refused, slots = 0, None, None
        if validator.slate is not None and len(batch.rows):
            slots = np.append(0, slot_counts(batch, validator.roles.action[0]).cumsum())
        while start < len(batch.rows):
            # A part never runs past a block's end, where the vocabulary may change.
            size = block_size(self.trainer, self.vocabulary)
            room = max(size - sum(map(len, self.waiting)), 1)
            span = slice(start, start := _end(start, room, slots))
            part = replace(batch, rows=batch.rows[span], lines=batch.lines[span])
            if rows := validator.validate(part, options, job.targets, job.policies):  # validate
                self.waiting.append(  # features
                    extract(rows, validator, self.vocabulary, options.categorical)
                )
            if sum(map(len, self.waiting)) >= size:
                refused = self._process(self._full_block(), job, learn=True) or refused
        if len(self.waiting) > _MOST_WAITING_PARTS:
            self.waiting = [Events.joined(self.waiting)]
        # Only now, so that whoever catches the error has every good row of the batch counted.
        refused = validator.skip_counts.take_first_bad() or refused
        if refused and options.bad_rows == "fail":
            raise refusal(refused)

    def finished(self, job: Job) -> Sums | None:
        """The sums with the waiting rows scored too. That happens on a copy, and is never kept."""
        if not self.waiting:
            return self.sums
        trial = copy(self)
        trial.schema, trial.sums, trial.trainer = deepcopy((self.schema, self.sums, self.trainer))
        events = Events.joined(self.waiting)
        if refused := trial._process(
            replace(events, columns=dict(events.columns)), job, learn=False
        ):
            raise refusal(refused)
        return trial.sums

    def _process(self, events: Events, job: Job, learn: bool) -> str | None:
        """Returns the place of a bad row that `--bad-rows fail` refuses; the others are counted."""
        schema, sums = self._settled(events, job)
        options, vocabulary = job.options, self.vocabulary
        if self.trainer is None and isinstance(sums, SlateSums):
            self.trainer = SlateTrainer(events, schema, vocabulary, options, sums.shape)
        trainer = self.trainer = self.trainer or Trainer(events, schema, vocabulary, options)
        events, refused = self._without_late_bad_rows(events, schema, sums, options)
        if not len(events):
            return refused
        block = next_block(events, schema)
        if isinstance(trainer, SlateTrainer) and isinstance(sums, SlateSums):
            slots = trainer.score_slots(block, schema, vocabulary, options, is_last=not learn)
            sums.add_slates(slots, schema, self.validator)
            block, scored = slots.block, slots.scored
        else:
            block, is_last = adapted(block, schema), not learn  # to the chosen weighting
            scored = trainer.score(block, schema, vocabulary, options, is_last)  # predict, weigh
            sums.add(block, scored, schema, self.validator)  # accumulate
        if learn:
            trainer.learn(schema)  # learn
        if job.on_block is not None:
            job.on_block(block, scored.scores)
        return refused

    def _full_block(self) -> Events:
        events, self.waiting = Events.joined(self.waiting), []
        if self.trainer is None:
            return_freed_memory()
        events.columns["context"] = self.vocabulary.settle(events["context"])
        return events

    def _settled(self, events: Events, job: Job) -> tuple[Schema, Sums]:
        if self.schema is None or self.sums is None:
            options, targets, validator = job.options, job.targets, self.validator
            weights = weighting_name(events, options, "propensity" in validator.roles.single)
            self.schema = Schema.of(events, validator, options, targets, weights, self.action_table)
            schema, vocabulary = self.schema, self.vocabulary
            if validator.slate is None:
                self.sums = Sums(Metadata(events, schema, vocabulary), schema, options, targets)
            else:
                self.sums = SlateSums.of(
                    events, schema, vocabulary, validator.slate, options, targets
                )
        return self.schema, self.sums

    def _without_late_bad_rows(
        self, events: Events, schema: Schema, sums: Sums, options: Options
    ) -> tuple[Events, str | None]:
        valid, refused = np.ones(len(events), bool), None
        for kind, rows in schema.bad_rows(events, not WEIGHTINGS[schema.weights].learned).items():
            counted = rows & valid
            if self.validator.slate is not None:
                slates = Slates.of(events)
                counted = slates.sum(counted) > 0
                rows = counted[slates.owners]
            if count := int(counted.sum()):
                if options.bad_rows == "fail" and refused is None:
                    unplaced = f"row {events['row'][rows.argmax()]:.0f} ({kind})"
                    refused = self.validator.skip_counts.places.get(kind, unplaced)
                sums.skipped[kind] = sums.skipped.get(kind, 0) + count
                valid &= ~rows
        return events if valid.all() else events.take(np.flatnonzero(valid)), refused


def _end(start: int, room: int, slots: Array | None) -> int:
    """Of the part that starts there. `slots` counts those before each slate of the batch."""
    if slots is None:
        return start + room
    return int(np.searchsorted(slots, slots[start] + min(room, _SLOTS_AT_ONCE)))
