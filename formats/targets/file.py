"""The records of a target file, in order, a window at a time."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import BinaryIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import find_column
from streambope.errors import InputError
from streambope.formats.batch import Batch, Position, ReadOptions
from streambope.formats.csv.delimited import Delimited
from streambope.formats.detect import columnar_format, text_format
from streambope.formats.ids import id_text
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.encoding import Encoding, mended
from streambope.formats.io.lines import Decoder, read_lines
from streambope.formats.io.streams import Damaged, Stream, Unfinished
from streambope.formats.reader import read_log
from streambope.formats.records import column_of
from streambope.formats.sources import expand, open_log
from streambope.formats.targets.table import choose_target, first_line_as_header, id_name
from streambope.formats.vw.prediction_forms import choose_prediction_decoder
from streambope.formats.vw.predictions import PredictionDecoder

_HEAD_BYTES = 2**18
_MAX_HEAD_BYTES = 2**24


@dataclass
class TargetFile:
    """A record is a row of `target`, `id`, `source`, `line`, and `fault` if it is unreadable."""

    path: str
    on: str | None
    action: Sequence[str]
    growing: bool
    continuous: bool = False
    slate: bool = False
    needs_ids: bool = True  # else a file that lacks the column `on` is paired by order
    # These are known once a record has been read.
    predictions: PredictionDecoder | None = None
    id_name: str | None = None
    checked_ids: bool = False
    notes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._waiting: deque[pa.Table] = deque()
        self._reached: dict[str, Position] = {}
        self._target: Callable[[pa.Table], pa.Array] | None = None
        self._batches = self._read(expand([self.path]))

    def has(self, count: int) -> int:
        """How many of the next `count` records are there."""
        waiting = sum(map(len, self._waiting))
        while waiting < count and (batch := next(self._batches, None)):
            if len(records := self._records(batch)):
                self._waiting.append(records)
                waiting += len(records)
        if waiting < count and self.growing:
            self._batches = self._read(expand([self.path]))
        return min(waiting, count)

    def window(self, count: int) -> pa.Table:
        """The next records, of which there is at least one. They stay unread."""
        pieces = []
        for records in self._waiting:
            if count > 0:
                pieces.append(records.slice(0, count))
            count -= len(records)
        try:
            return pa.concat_tables(pieces, promote_options="permissive")
        except pa.ArrowException:  # the target's type changes along the file
            targets = [
                one
                for piece in pieces
                for one in piece["target"].to_pylist(maps_as_pydicts="lossy")
            ]
            rest = pa.concat_tables(piece.drop_columns("target") for piece in pieces)
            return rest.append_column("target", column_of(targets))

    def pass_over(self, count: int) -> int:
        """Returns how many there were."""
        passed = 0
        while passed < count and self.has(1):
            records = self._waiting.popleft()
            if len(records) > count - passed:
                self._waiting.appendleft(records.slice(count - passed))
            passed = min(count, passed + len(records))
        return passed

    def close(self) -> None:
        self._batches.close()

    def _read(self, names: list[str]) -> Generator[Batch, None, None]:
        for name in names:
            try:
                with open_log(name) as handle:
                    for batch in self._decoded(plain_stream(handle), name):
                        self._reached[name] = batch.end
                        yield batch
            except Unfinished:
                return
            except Damaged as problem:
                if self.growing and problem.cut_short:
                    return
                raise InputError(f"{name}: {problem}; copy or export it again.") from problem
            except OSError as problem:
                raise InputError(f"{name} cannot be read: {problem.strerror}.") from problem

    def _decoded(self, stream: Stream, name: str) -> Iterator[Batch]:
        start, options = self._reached.get(name, Position()), ReadOptions()
        if columnar_format(stream, name, None):
            handle = stream.file or cast(BinaryIO, stream)
            return read_log(handle, name, options, start=start, growing=self.growing)
        encoding = Encoding.of(stream.peek(8), None)
        head = mended(_head(stream, encoding, self.growing), encoding)[0]
        if not head.strip():
            return iter(())
        if not (self.predictions or self._target):
            self.predictions = choose_prediction_decoder(head, name, self.continuous, self.slate)
        if self.predictions:
            decoder: Decoder = replace(self.predictions, source=name)
        else:
            decoder = _table_decoder(stream, head, name)
        return read_lines(stream, name, decoder, encoding, start, None, self.growing)

    def _records(self, batch: Batch) -> pa.Table:
        """Its rows and its unreadable lines, since each of them takes a place in the order."""
        self.notes |= batch.notes
        target, ids = self._target_and_ids(batch)
        bad = [skip for skip in batch.skips if skip.bad]
        lines = np.concatenate([batch.lines, *(skip.lines for skip in bad)])
        counts = [len(batch.lines), *(len(skip.lines) for skip in bad)]
        order = np.argsort(lines, kind="stable")
        row = pa.array(order, mask=order >= len(batch.lines))
        reasons = pa.array([None, *(skip.reason for skip in bad)], pa.string())
        source = pa.DictionaryArray.from_arrays(np.zeros(len(lines), np.int32), [batch.source])
        return pa.table(
            {
                "target": target.take(row),
                "id": ids.take(row),
                "source": source,
                "line": lines[order],
                "fault": reasons.take(np.repeat(range(len(counts)), counts)[order]),
            }
        )

    def _target_and_ids(self, batch: Batch) -> tuple[pa.Array, pa.Array]:
        rows = batch.rows
        if not len(rows):
            return pa.nulls(0), pa.array([], pa.string())
        if self.predictions:
            self.id_name = "tag"
            if not (self.needs_ids or pc.any(pc.not_equal(_ids(rows, "tag"), "")).as_py()):
                self.on = None
            target = rows["target"].combine_chunks()
        else:
            if self._target is None:
                if self.on and not self.needs_ids and find_column(rows, self.on) is None:
                    self.on = None
                self.id_name = self.on or id_name(rows, self.action)
                if self.on and find_column(rows, self.on) is None:
                    raise InputError(
                        f"{batch.source} has no column {self.on!r} for --on; it has "
                        f"{', '.join(map(repr, rows.column_names[:20]))}. If the log's id has "
                        "another name here: --on LOG_COL=OTHER_COL."
                    )
                self._target = choose_target(rows, batch.source, self.on, self.action)
            target = self._target(rows)
        if pa.types.is_dictionary(target.type):
            target = target.dictionary_decode()
        if pa.types.is_string_view(target.type):
            target = target.cast(pa.string())
        return target, _ids(rows, self.id_name)


def _ids(rows: pa.Table, name: str | None) -> pa.Array:
    ids = find_column(rows, name) if name else None
    return pa.repeat("", len(rows)) if ids is None else id_text(ids)


def _table_decoder(stream: Stream, head: bytes, name: str) -> Decoder:
    options = ReadOptions(format="jsonl" if head.lstrip().startswith(b'{"') else None)
    with suppress(InputError):
        if found := text_format(stream, name, options, growing=False):
            return found[0]
    if dialect := first_line_as_header(head):
        return Delimited(head, name, options, dialect)
    raise InputError(
        f"{name} is neither a Vowpal Wabbit prediction file nor a table. Write the targets as "
        "CSV, JSONL or Parquet."
    )


def _head(stream: Stream, encoding: Encoding, growing: bool) -> bytes:
    """Whole lines from the start, which stay unread."""
    size = _HEAD_BYTES
    while True:
        raw = stream.peek(size)
        final = len(raw) < size and not growing
        text = encoding.text(raw[encoding.mark :], final)
        if len(raw) < size or text.count(b"\n") > 4 or size >= _MAX_HEAD_BYTES:
            return text if final else text[: text.rfind(b"\n") + 1]
        size *= 4
