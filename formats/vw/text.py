"""Decodes Vowpal Wabbit text into batches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from streambope.formats.batch import MAX_FEATURES, MAX_RECORD_BYTES, Batch, Skip
from streambope.formats.vw import events as layouts
from streambope.formats.vw import regular, roles, slots
from streambope.formats.vw.events import Events, Fault
from streambope.formats.vw.features import Features
from streambope.formats.vw.labels import Labels
from streambope.formats.vw.skips import BAD, PAST_LIMIT, TOO_LONG, TOO_WIDE
from streambope.formats.vw.words import BAR, COLON, SPACE, Index, Mask, Words, offsets, ranges

# Cutting text into words takes memory for every space, colon and bar. A record with more of them
# than the widest one needs is refused before that.
_MAX_MARKS = 8 * MAX_FEATURES
_UNMARKED = bytes(set(range(SPACE + 1, 256)) - {COLON, BAR})
_NO_BREAK_SPACE = "\xa0".encode()  # as in text that was copied from a web page


@dataclass(frozen=True)
class Layout:
    """A way of laying events out in lines."""

    find: Callable[[Words, Labels], Events]
    roles: dict[str, str]
    separator: bytes = b"\n"
    format: str = "vw"
    label: regular.Label | None = None  # the usual one, where an event is one line


SINGLE_LINE = Layout(layouts.single_lines, roles.LISTED, label=regular.LOGGED)
EVAL = Layout(
    partial(layouts.single_lines, with_target=True),
    {**roles.LISTED, "target": "target_action"},
    format="vw-eval",
    label=regular.WITH_TARGET,
)
CONTINUOUS = Layout(layouts.continuous_lines, roles.CONTINUOUS, label=regular.CONTINUOUS)
MULTI_LINE = Layout(layouts.blocks, roles.DESCRIBED, b"\n\n")
CCB = Layout(slots.ccb_blocks, roles.CCB, b"\n\n")
SLATES = Layout(slots.slates_blocks, roles.SLATES, b"\n\n")


@dataclass(frozen=True)
class TextDecoder:
    """Decodes text of one layout, a block of events at a time."""

    layout: Layout
    source: str
    notes: dict[str, str] = field(default_factory=dict)
    has_probabilities: bool = True

    def whole(self, data: bytes) -> int:
        last = data.rfind(self.layout.separator)
        return 0 if last < 0 else last + len(self.layout.separator)

    def decode(self, data: bytes, first_line: int) -> Batch:
        data, oversized = _without_oversized(data, self.layout.separator)
        if not data.isascii():
            data = data.replace(_NO_BREAK_SPACE, b" ")
        data, label = data if data.endswith(b"\n") else data + b"\n", self.layout.label
        if label and self.has_probabilities and (found := regular.regular_rows(data, label)):
            return self._batch(found[0], first_line + found[1], (), dict(self.notes))
        words = Words.of(data)
        labels = Labels.of(words) if self.has_probabilities else Labels.of(words).with_certainty()
        events = self.layout.find(words, labels)

        number = first_line + np.arange(len(words.first))
        past_limit = {TOO_LONG: np.zeros(len(events.first), bool), TOO_WIDE: _wide(words, events)}
        for kind, line, lines_removed in oversized:
            number[line + 1 :] += lines_removed
            past_limit[kind] |= events.first == line
        faults = [(kind, PAST_LIMIT[kind], past) for kind, past in past_limit.items()]
        usable, skips = _sort_out(faults + events.faults, number[events.first])

        first = events.first[usable]
        with_actions = "available_features" in self.layout.roles
        features, doubtful = _features(words, events, usable, with_actions)
        rows = pa.table(
            {
                **features,
                **{name: _kept(column, usable) for name, column in events.columns.items()},
                "id": labels.tags.take(first),
            }
        )
        rows = rows if self.has_probabilities else rows.drop_columns("propensity")
        return self._batch(rows, number[first], skips, self._remarks(events, number, doubtful))

    def _batch(
        self, rows: pa.Table, lines: Index, skips: tuple[Skip, ...], notes: dict[str, str]
    ) -> Batch:
        format, fixed = self.layout.format, self.layout.roles
        return Batch(rows, self.source, lines, skips, format=format, roles=fixed, notes=notes)

    def _remarks(self, events: Events, number: Index, doubtful: Index) -> dict[str, str]:
        notes = dict(self.notes)
        if len(doubtful):
            notes["vw_feature_values"] = (
                f"{self.source}:{number[doubtful.min()]} has a feature value that starts like a "
                "number and is none, as in n:12ab. Such values are read as categories."
            )
        odd = [(lines.argmax(), what) for what, lines in events.oddities.items() if lines.any()]
        if odd:
            line, what = min(odd)
            notes["vw_extra_action"] = (
                f"{self.source}:{number[line]} {what}. Such a line counts as an action, as it "
                "does in Vowpal Wabbit; mend it if it is none."
            )
        return notes


def _without_oversized(data: bytes, separator: bytes) -> tuple[bytes, list[tuple[str, int, int]]]:
    """Puts a bare bar for each such record, and lists its kind, its line and the lines removed."""
    pieces, oversized = [], []
    kept_from = at = line = 0
    while len(data) - at > _MAX_MARKS:
        last = data.rfind(separator, at, at + _MAX_MARKS)
        if last >= 0:
            at = last + len(separator)
            continue
        at += data.startswith(b"\n", at)
        end = data.find(separator, at)
        end = len(data) if end < 0 else end
        too_long = end - at > MAX_RECORD_BYTES
        if too_long or _count_marks(data, at, end) > _MAX_MARKS:
            pieces += [data[kept_from:at], b"|"]
            line += data.count(b"\n", kept_from, at)
            oversized.append((TOO_LONG if too_long else TOO_WIDE, line, data.count(b"\n", at, end)))
            kept_from = end
        at = end
    return b"".join([*pieces, data[kept_from:]]), oversized


def _count_marks(data: bytes, start: int, end: int) -> int:
    pieces = (data[at : min(at + 2**20, end)] for at in range(start, end, 2**20))
    return sum(len(piece.translate(None, _UNMARKED)) for piece in pieces)


def _wide(words: Words, events: Events) -> Mask:
    wide = words.stop[events.stop - 1] - words.first[events.first] > MAX_FEATURES
    for event in np.flatnonzero(wide):
        lines = slice(events.first[event], events.stop[event])
        word = ranges(words.body[lines], words.stop[lines])[0]
        filled = words.spans.end[word] > words.spans.start[word]
        wide[event] = np.count_nonzero(filled & (words.closer[word - 1] != BAR)) > MAX_FEATURES
    return np.asarray(wide)


def _sort_out(faults: list[Fault], number: Index) -> tuple[Mask, tuple[Skip, ...]]:
    """The events without a fault, and the others by kind."""
    fault = np.select([applies for _, _, applies in faults], range(len(faults)), -1)
    skips = []
    for kind in dict.fromkeys(faults[n][0] for n in np.unique(fault[fault >= 0])):
        of_kind = np.isin(fault, [n for n, (other, _, _) in enumerate(faults) if other == kind])
        reason = faults[fault[of_kind.argmax()]][1]
        skips.append(Skip(kind, number[of_kind], reason, kind in BAD))
    return fault < 0, tuple(skips)


def _kept(column: pa.Array, usable: Mask) -> pa.Array:
    return column if usable.all() else column.filter(usable)


def _features(
    words: Words, events: Events, usable: Mask, with_actions: bool
) -> tuple[dict[str, pa.Array], Index]:
    """The columns that hold features, and the lines with doubtful values."""
    first, has_context = events.first[usable], events.has_context[usable]
    body = words.body[first]
    context = Features.of(words, body, np.where(has_context, words.stop[first], body))
    columns = {"context": context.column()}
    doubtful = first[context.doubtful]
    if not with_actions:
        return columns, doubtful
    start, stop = first + has_context, events.stop[usable]
    middle = stop if events.slots_from is None else events.slots_from[usable]
    places = ranges(np.ones_like(start), middle - start + 1)[0]
    columns["available"] = pa.ListArray.from_arrays(offsets(middle - start), places)
    stretches = {"available_features": (start, middle)}
    if events.slots_from is not None:
        stretches["slot_context"] = (middle, stop)
    for name, (low, high) in stretches.items():
        line = ranges(low, high)[0]
        own = Features.of(words, words.body[line], words.stop[line])
        columns[name] = pa.ListArray.from_arrays(offsets(high - low), own.map())
        doubtful = np.append(doubtful, line[own.doubtful])
    return columns, doubtful
