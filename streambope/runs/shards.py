"""The one function that local processes and Dask workers run, and what it takes and gives."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from streambope.errors import InputError
from streambope.evaluator import Evaluator
from streambope.formats.batch import Batch, Position, ReadOptions
from streambope.formats.follow.content import Content
from streambope.formats.follow.ledger import Record
from streambope.formats.follow.reading import Changed, read_on
from streambope.formats.io.streams import Unfinished
from streambope.formats.sources import open_log, with_partitions
from streambope.formats.splits import Split, read_split
from streambope.runs.stopping import Stopped
from streambope.runs.workers import abandoned


@dataclass(frozen=True)
class Part:
    split: Split
    record: Record | None = None  # of its file, where a state keeps track of that

    @property
    def end(self) -> tuple[str, int | None]:
        return self.split.source, self.split.stop

    def from_position(self, position: Position) -> "Part | None":
        """What is left of it once its file has been read up to there."""
        split = self.split
        if split.stop is not None and split.stop <= position.offset:
            return None
        if position.offset < split.start.offset:
            return self
        return replace(self, split=replace(split, start=position, numbered=True))


@dataclass(frozen=True)
class Counted:
    """A shard's sums."""

    evaluator: Evaluator
    reached: list[Record | None]  # for each part, the record that covers its last batch
    ledger: dict[str, Any] = field(default_factory=dict)
    done: float | None = None


def count_shard(warmed: bytes, parts: Sequence[Part], reading: ReadOptions) -> Counted:
    """Changes nothing outside itself, so a shard whose worker died can simply be run again."""
    evaluator: Evaluator = pickle.loads(warmed)
    reading = replace(reading, wanted=evaluator.wants)
    reached: list[Record | None] = []
    for part in parts:
        reached.append(None)
        for batch, reached[-1] in read_part(part, reading):
            if abandoned.is_set():
                raise Stopped
            if batch:
                evaluator.update(batch)
    return Counted(evaluator, reached)


def read_part(part: Part, reading: ReadOptions) -> Iterator[tuple[Batch | None, Record | None]]:
    """With a record, an unfinished end is left for the tracker, which reads after the shards."""
    split, record = part.split, part.record
    if record is None:
        yield from ((batch, None) for batch in read_split(split, reading))
        return
    place = split.source
    if not split.numbered:
        place += f" (lines counted from byte {split.start.offset})"
    try:
        with open_log(split.source) as handle:
            content = Content(handle)
            if record.tail and not record.held_by(content):
                raise Changed
            record = replace(record, offset=split.start.offset, line=split.start.line)
            for batch, reached in read_on(content, place, record, reading, stop=split.stop):
                yield batch and with_partitions(batch, split.source), reached
    except Unfinished:
        return
    except Changed:
        raise InputError(f"{split.source} changed while it was read. Run again.") from None
    except OSError as problem:
        raise InputError(f"{split.source} cannot be read: {problem.strerror or problem}.") from None
