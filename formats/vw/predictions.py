"""Decodes the files that Vowpal Wabbit writes with -p. Actions keep the file's numbering."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.batch import Batch, Skip
from streambope.formats.vw.densities import density_pieces, drawn_actions
from streambope.formats.vw.labels import is_action
from streambope.formats.vw.skips import MALFORMED
from streambope.formats.vw.words import (
    NUMBER,
    Floats,
    Index,
    Mask,
    any_of,
    mask,
    numbers,
    offsets,
    ranges,
)

EXACT = 1e-4  # Vowpal Wabbit prints six digits
ROUGH = 0.02  # people print two

# Takes trimmed lines, and gives each one's target, its tag, and whether it could be read.
Parse = Callable[[pa.Array], tuple[pa.Array, pa.Array, Mask]]


@dataclass(frozen=True)
class Pairs:
    """Records such as `1:0.9,0:0.1`, with NaN for what is not a number."""

    edges: Index
    record: Index
    action: Floats
    value: Floats

    @classmethod
    def of(cls, records: pa.Array) -> "Pairs":
        items = pc.split_pattern(pc.utf8_rtrim(records, ","), ",")
        halves = pc.split_pattern(items.values, ":", max_splits=1)
        at = halves.offsets.to_numpy()
        parsed = np.append(numbers(halves.values), np.nan)
        edges = items.offsets.to_numpy()
        value = parsed[np.where(np.diff(at) == 2, at[:-1] + 1, -1)]
        return cls(edges, ranges(edges[:-1], edges[1:])[1], parsed[at[:-1]], value)

    def all(self, holds: Mask) -> Mask:
        """Whether it holds for every pair of each record."""
        return ~any_of(self.record, ~holds, len(self.edges) - 1)

    def steps(self, numbers: Floats) -> Floats:
        """The change from the pair before in the same record, and 0 for the first."""
        first = np.diff(self.record, prepend=-1) > 0
        return np.where(first, 0, numbers - np.roll(numbers, 1))

    def readable(self) -> Mask:
        known = is_action(self.action + 1) & ~np.isnan(self.value)
        cells = self.record[known].astype(np.int64) << 32 | self.action[known].astype(np.int64)
        cells.sort(kind="stable")  # which is quick on what is nearly in order
        repeated = any_of(cells[1:] >> 32, np.diff(cells) == 0, len(self.edges) - 1)
        return self.all(known) & ~repeated

    def totals(self) -> Floats:
        return np.bincount(self.record, self.value.clip(-2, 2), len(self.edges) - 1).astype(float)

    def add_up(self, tolerance: float) -> Mask:
        return self.all(self.value >= 0) & (np.abs(self.totals() - 1) <= tolerance)

    def distributions(self) -> tuple[pa.Array, Mask]:
        sound, totals = self.readable() & self.add_up(ROUGH), self.totals()
        scale = np.where(sound & (np.abs(totals - 1) > EXACT), totals, 1)
        actions = pa.array(_whole(self.action)).cast(pa.string())
        return pa.MapArray.from_arrays(self.edges, actions, self.value / scale[self.record]), sound


def untagged(lines: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each line's first word, and the rest or null."""
    words = pc.ascii_split_whitespace(lines, max_splits=1)
    at = words.offsets.to_numpy()
    rest = pa.array(at[:-1] + 1, mask=np.diff(at) < 2)
    return words.values.take(at[:-1]), words.values.take(rest)


def actions(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cb` and `--cb_adf`."""
    records, tags = untagged(lines)
    action = numbers(records)
    return pa.array(_whole(action)), tags, is_action(action + 1)


def distributions(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cb_explore` and `--cb_explore_adf`."""
    records, tags = untagged(lines)
    target, sound = Pairs.of(records).distributions()
    return target, tags, sound


def rankings(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cb_adf --rank_all`: predicted costs, whose policy takes the first action."""
    records, tags = untagged(lines)
    pairs = Pairs.of(records)
    sound = pairs.readable() & pairs.all(pairs.steps(pairs.value) >= 0)
    return pa.array(_whole(pairs.action[pairs.edges[:-1]])), tags, sound


def rows_of_probabilities(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cb_explore --cb_force_legacy`, or a matrix: the first number is for action 1."""
    lines = pc.replace_substring_regex(lines, ", ?", " ")
    parts = pc.extract_regex(lines, rf"^(?P<row>{NUMBER}(?:\s{NUMBER})*)(?:\s+(?P<tag>.+))?$")
    rows, tags = parts.flatten()
    items = pc.ascii_split_whitespace(rows.fill_null(""))
    counts = np.diff(items.offsets.to_numpy())
    action, record = ranges(np.ones_like(counts), counts + 1)
    pairs = Pairs(offsets(counts), record, action.astype(float), numbers(items.values))
    target, sound = pairs.distributions()
    return target, pc.if_else(pc.equal(tags, ""), None, tags), sound


def points(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cats`, or bare numbers. The density after the comma says nothing of the logged action."""
    records, tags = untagged(lines)
    action = numbers(pc.replace_substring_regex(records, f",{NUMBER}$", ""))
    return pa.array(action), tags, ~np.isnan(action)


def densities(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """`--cats_pdf`: pieces such as `0-30:0.01`, in ascending order."""
    records, tags = untagged(lines)
    pieces, masses, sound = density_pieces(records)
    return pieces, tags, sound & (np.abs(masses - 1) <= ROUGH)


def names(lines: pa.Array) -> tuple[pa.Array, pa.Array, Mask]:
    """An action's name on each line, with no header."""
    return lines, pa.nulls(len(lines), pa.string()), np.ones(len(lines), bool)


@dataclass(frozen=True)
class PredictionDecoder:
    """Decodes a prediction file of one form into the columns `target` and `tag`."""

    source: str
    parse: Parse
    expected: str  # what each record should be, for messages
    base: int | None = None  # the number of its first action, where the file shows that
    notes: dict[str, str] = field(default_factory=dict)
    by_slot: bool = False  # a record has a line for each slot, and an empty line ends it

    def whole(self, data: bytes) -> int:
        separator = b"\n\n" if self.by_slot else b"\n"
        last = data.rfind(separator)
        return 0 if last < 0 else last + len(separator)

    def decode(self, data: bytes, first_line: int) -> Batch:
        text, line = records_in(data, self.parse in (distributions, rankings))
        target, tags, sound = self.parse(text)
        line = line + first_line
        if self.parse is densities:
            target = drawn_actions(target, sound, line)
        if self.by_slot:
            opens = np.diff(line, prepend=-1) > 1
            first = np.flatnonzero(opens)
            target = pa.ListArray.from_arrays(np.append(first, len(line)).astype(np.int32), target)
            sound = ~any_of(np.cumsum(opens) - 1, ~sound, len(first))
            tags, line = tags.take(first), line[first]
        skips = () if sound.all() else (Skip(MALFORMED, line[~sound], f"not {self.expected}"),)
        rows = pa.table({"target": target, "tag": tags}).filter(sound)
        return Batch(rows, self.source, line[sound], skips, format="predictions")


def records_in(data: bytes, in_pairs: bool) -> tuple[pa.Array, Index]:
    """The lines that hold something, trimmed, and their places from 0."""
    lines = pc.split_pattern(pa.array([data.decode(errors="replace")]), "\n").values
    if in_pairs:  # an event without actions leaves only a space and its tag
        lines = pc.if_else(pc.match_substring_regex(lines, r"^ [^\s:]+$"), "", lines)
    lines = pc.ascii_trim(lines, " \t\x1a")
    filled = mask(pc.not_equal(lines, ""))
    return lines.filter(filled), np.flatnonzero(filled)


def _whole(action: Floats) -> Index:
    return np.where(is_action(action + 1), action, 0).astype(np.int64)
