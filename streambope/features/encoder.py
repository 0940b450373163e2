"""Turns context slots into a model's inputs. No reward takes part in this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array, hashed, mixed
from streambope.core.saved import Model
from streambope.features.column_kinds import ContextColumn, context_columns
from streambope.features.context import DAY, HOUR
from streambope.features.events import Events, Tokens
from streambope.features.examples import UNIT, Examples, LevelKind
from streambope.features.scaling import Scale
from streambope.features.vocabulary import Vocabulary

_MOST_LEVEL_INPUTS = 96
_MOST_FLAGS, _MOST_FLAGS_PER_COLUMN = 64, 16
_STRETCHES = (256, 2048)  # rows; the log's order stands in for time, which it may not hold
POSITION = "the position in the log"
_WHOLE_CONTEXT = "the whole context"


@dataclass
class DenseInput(Model):
    """A slot's scaled value, or with no scale a flag for its presence."""

    name: str
    slots: tuple[int, ...]  # a time has two: its day and its hour
    scale: Scale | None


@dataclass
class LevelInput(Model):
    """A categorical input: a column's distinct values, or some period of a time column."""

    name: str
    column: ContextColumn
    kind: int
    hours: int = 0  # the length of a period
    cycle: int = 0  # the periods after which it recurs, as the hour of the day does


class Encoder(Model):
    """Inputs are only ever added at the end, so a column that appears late starts neutral."""

    def __init__(
        self,
        warm_up: Events,
        vocabulary: Vocabulary,
        categorical: Sequence[str],
        cluster: str | None,
    ) -> None:
        """`cluster` names the column of clusters, if that is to be context too."""
        self.categorical, self.cluster = tuple(categorical), cluster
        self.dense: list[DenseInput] = []
        self.levels: list[LevelInput] = []
        self.slots = 0
        self.unvaried: dict[int, tuple[str, float]] = {}  # by slot: its name and its one value
        self.complete: dict[int, str] = {}  # the slots that were never absent
        self.contexts_recur = False
        self.flagged: list[tuple[int, Array]] = []  # a categorical input, and its commonest levels
        # Tokens that every row has, as a fixed list of available actions gives, tell nothing.
        self.constant_tokens = warm_up.tokens.shared(len(warm_up))
        self.partial_fit(warm_up, vocabulary)
        first = self.encode(warm_up, None)
        # A row that is merely repeated would give its action away.
        contexts = _identities(first)
        decisions = contexts + hashed(np.nan_to_num(warm_up["action"][0]))
        self.contexts_recur = len(np.unique(contexts)) < 0.8 * len(np.unique(decisions))
        self.flagged = list(_commonest_levels(self.encode(warm_up, None)))

    @property
    def flag_names(self) -> list[str]:
        names = self.level_names
        return [names[place] for place, keys in self.flagged for _ in keys]

    @property
    def dense_names(self) -> list[str]:
        """Of the dense inputs after the flags."""
        return [each.name for each in self.dense]

    @property
    def level_names(self) -> list[str]:
        names = [POSITION] * len(_STRETCHES) + [_WHOLE_CONTEXT] * self.contexts_recur
        return [*names, *filter(None, [self.cluster]), *(each.name for each in self.levels)]

    def partial_fit(self, events: Events, vocabulary: Vocabulary) -> bool:
        """Takes up the columns that are new, or have begun to vary. True if there are any."""
        before, is_late = len(self.dense) + len(self.levels), self.slots > 0
        context, shared = events["context"], events.tokens.shared(len(events))
        if shared is None or not np.array_equal(shared, self.constant_tokens):  # type: ignore[arg-type]
            self.constant_tokens = None
        for column in context_columns(context, vocabulary, self.categorical, self.slots):
            self._add(column, context, is_late)
        self.slots = max(self.slots, len(context))
        least = min(4, max(1, context.shape[1] // 64))
        for slot, name in list(self.complete.items()):
            if np.isnan(context[slot].max()) and np.isnan(context[slot]).sum() >= least:
                self.dense.append(DenseInput(f"{name} present", (slot,), None))
                del self.complete[slot]
        for slot, (name, usual) in list(self.unvaried.items()):
            values = np.append(np.float32(usual), context[slot][~np.isnan(context[slot])])
            if values.min() < values.max():
                self.dense.append(DenseInput(name, (slot,), Scale.of(values)))
                del self.unvaried[slot]
        return len(self.dense) + len(self.levels) > before

    def encode(self, events: Events, positions: Array | None) -> Examples:
        """`positions` number the rows, where their order may stand for time."""
        context, flags = events["context"], sum(len(keys) for _, keys in self.flagged)
        dense = np.empty((flags + len(self.dense), len(events)), np.int16)
        for row, each in zip(dense[flags:], self.dense, strict=True):
            values = _values(context, each.slots)
            scaled = ~np.isnan(values) if each.scale is None else each.scale(values)
            np.multiply(scaled, np.float32(UNIT), out=row, casting="unsafe")
        tokens = events.tokens if self.constant_tokens is None else Tokens.none()
        own = [_keys(each, context) for each in self.levels]
        zeros = np.zeros(len(events), np.uint32)
        shared = [zeros if positions is None else positions // rows for rows in _STRETCHES]
        kinds = [LevelKind.PERIOD] * len(shared)
        if self.contexts_recur:
            levels = np.array(own, np.uint32).reshape(-1, len(events))
            shared.append(_identities(Examples(dense[flags:], levels, (), tokens)))
            kinds.append(LevelKind.NUMBER)
        if self.cluster is not None:
            shared.append(hashed(np.nan_to_num(events["cluster"], nan=np.inf)) >> np.uint64(32))
            kinds.append(LevelKind.CATEGORY)
        levels, start = np.array([*shared, *own], np.uint32), 0
        for place, keys in self.flagged:
            dense[start : (start := start + len(keys))] = levels[place] == keys[:, None]
        dense[:flags] *= UNIT
        every_kind = tuple(map(int, [*kinds, *(each.kind for each in self.levels)]))
        return Examples(dense, levels, every_kind, tokens, flags)

    def missing_numbers(self, context: Array) -> int:
        """How many cells are empty or NaN in the columns of numbers that vary."""
        varied = {each.slots for each in self.dense if each.scale is not None}
        patchy = (each.slots for each in self.dense if each.scale is None)
        return sum(int(np.isnan(context[slots[0]]).sum()) for slots in patchy if slots in varied)

    def _add(self, column: ContextColumn, context: Array, is_late: bool) -> None:
        name, slots, levels = column.name, column.slots, []
        if column.is_number and (present := ~np.isnan(context[slots[None]])).any():
            self.unvaried[slots[None]] = name, float(context[slots[None]][present.argmax()])
            if is_late:  # it was absent until now
                self.dense.append(DenseInput(f"{name} present", (slots[None],), None))
            else:
                self.complete[slots[None]] = name
        if column.is_time:
            for label, held in (
                (name, (slots[DAY], slots[HOUR])),
                (f"{name} (hour)", (slots[HOUR],)),
            ):
                values = _values(context, held)
                if len(np.unique(values := values[~np.isnan(values)])) > 1:
                    self.dense.append(DenseInput(label, held, Scale.of(values)))
            levels += [
                LevelInput(f"{name} (hour)", column, LevelKind.CATEGORY, 1, 24),
                LevelInput(f"{name} (weekday)", column, LevelKind.CATEGORY, 24, 7),
                *(LevelInput(f"{name} (date)", column, LevelKind.PERIOD, h) for h in (24, 6, 1)),
            ]
        if column.is_category:
            is_plain = not (column.is_number or column.is_time)
            kind = LevelKind.CATEGORY if is_plain else LevelKind.NUMBER
            if is_plain or len(self.levels) < _MOST_LEVEL_INPUTS // 2 or _is_named_as_id(name):
                levels.append(LevelInput(name, column, kind))
        for each in levels:
            each.kind = int(each.kind)
        self.levels += levels[: _MOST_LEVEL_INPUTS - len(self.levels)]


def _is_named_as_id(name: str) -> bool:
    return name.lower().endswith(("id", "code", "key"))


def _values(context: Array, slots: tuple[int, ...]) -> Array:
    if len(slots) == 1:
        return np.asarray(context[slots[0]])
    day, hour = context[list(slots)]
    return np.asarray((day - np.float32(20_000)) + hour / 24)  # near to zero, to keep the minutes


def _keys(level: LevelInput, context: Array) -> Array:
    if not level.hours:
        return level.column.level_keys(context)
    day, hour = (context[level.column.slots[part]] for part in (DAY, HOUR))
    hours = np.nan_to_num(day * 24 + np.floor(hour)).astype(np.int32) // level.hours
    keys = hours % level.cycle if level.cycle else hours
    return np.where(np.isnan(day), -1, keys).astype(np.uint32)


def _identities(examples: Examples) -> Array:
    """A key for each row's whole context, so that one which recurs can be remembered."""
    sums = np.zeros(len(examples), np.uint32)
    rows = [*examples.dense, *examples.levels]
    for row, factor in zip(rows, hashed(np.arange(len(rows))).astype(np.uint32) | 1, strict=True):
        sums += row.astype(np.uint32) * factor
    return (mixed(sums.astype(np.uint64)) >> np.uint64(32)).astype(np.uint32)


def _commonest_levels(examples: Examples) -> Iterator[tuple[int, Array]]:
    """Flags let a network cross a level with anything; rarer levels are left to the tables."""
    room, found = _MOST_FLAGS, []
    for place, (levels, kind) in enumerate(zip(examples.levels, examples.kinds, strict=True)):
        keys, counts = np.unique(levels, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:_MOST_FLAGS_PER_COLUMN]
        order = order[counts[order] >= max(len(levels) / 100, 2)]
        is_covered = counts[order].sum() > (0.9 if kind == LevelKind.NUMBER else 0.7) * len(levels)
        if kind != LevelKind.PERIOD and len(keys) > 1 and is_covered:
            found.append((kind, len(keys), place, keys[order]))
    for kind, _, place, keys in sorted(found, key=lambda each: each[:3]):
        if room and (kind == LevelKind.CATEGORY or len(keys) <= room - _MOST_FLAGS // 2):
            yield place, keys[:room]
            room -= len(keys[:room])
