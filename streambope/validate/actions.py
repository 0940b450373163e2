"""Reads actions. An action is one float key for each of its parts; lists are padded with NaN."""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array, padded
from streambope.core.saved import Saved
from streambope.validate.cells import Cells, is_text_key, text_keys
from streambope.validate.literals import CUT_SHORT
from streambope.validate.nesting import Members, Scalars, listed_rows, normal, opened, plain
from streambope.validate.spellings import Spellings

MAX_PARTS = 32
LEFT_OUT = float(text_keys(pa.array([""]))[0])  # no label has it, since empty text is missing
CUT_SHORT_KEY = float(text_keys(pa.array([CUT_SHORT]))[0])
_REMEMBERED_LABELS = 1000


@dataclass(frozen=True)
class Candidates:
    """Candidate actions: any number for each row, each with a number such as its probability."""

    rows: Array
    actions: Array  # (parts, entries)
    numbers: Array

    @classmethod
    def joined(cls, parts: list["Candidates"]) -> "Candidates":
        width = max(len(part.actions) for part in parts)
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.hstack([padded(part.actions, (width, len(part.rows)), np.nan) for part in parts]),
            np.concatenate([part.numbers for part in parts]).astype(np.float64),
        )

    def take(self, chosen: Array | slice) -> "Candidates":
        return Candidates(self.rows[chosen], self.actions[:, chosen], self.numbers[chosen])


@dataclass(frozen=True)
class ParsedActions:
    """What a column of actions, or of distributions over them, holds."""

    actions: Array  # (parts, rows)
    maps: list[Candidates]  # the rows that hold a map from action to probability
    vectors: list[Candidates]  # the rows that hold a list of probabilities, keyed by place
    listed: Array  # the rows whose action is a list


@dataclass(eq=False)
class ActionReader(Saved):
    """Turns cells into action keys, and remembers the names of an action's parts."""

    part_names: list[str]
    labels: dict[float, str] = field(default_factory=dict)  # by key, for messages alone
    spellings: Spellings = field(default_factory=Spellings)
    continuous: bool = False  # whether the options say that a part is an amount

    def __init__(self, columns: tuple[str, ...]) -> None:
        self.part_names = [_last_name(c) for c in columns] if len(columns) > 1 else []

    def read(self, columns: list[pa.Array], single: Array | None = None) -> ParsedActions:
        """Reads logged actions, or a target's if `single` marks where the log's have one part."""
        count, logged = len(columns[0]), single is None
        listed = np.zeros(count, bool)
        if len(columns) > 1:
            cells = (Cells.of(plain(column), labels=True) for column in columns)
            stacked = np.stack([self._keys(own, part, logged) for part, own in enumerate(cells)])
            return ParsedActions(stacked, [], [], listed)
        parts = list(opened(columns[0], labels=True))
        if logged:
            self._note_parts(parts)
        actions, maps, vectors = np.full((1, count), np.nan), [], []
        for part in parts:
            if isinstance(part, Scalars):
                keys = self._keys(part.cells, 0, logged)
                if len(parts) == 1 and part.rows is None:
                    return ParsedActions(keys[None], [], [], listed)
                rows, place = listed_rows(part.rows, len(keys)), np.zeros(len(keys), np.intp)
            else:
                items = Cells.of(plain(part.values), labels=True)
                keys = items.keys()
                rows = listed_rows(part.rows, len(keys))
                place = np.zeros(len(keys), np.intp) if part.codes is None else part.codes
                if part.keys is None:
                    probabilities = np.zeros(len(rows), bool)
                    if single is not None:
                        probabilities = single[rows] & (np.bincount(rows)[rows] > 1)
                        probabilities &= ~np.isin(rows, rows[(place == 0) & is_text_key(keys)])
                    vectors.append(Candidates(rows, place[None] * 1.0, keys).take(probabilities))
                    listed[rows[~probabilities]] = True
                else:
                    named_place = self._part_places(part.keys)[place]
                    probabilities = named_place < 0
                    entries = Candidates(rows, self.spelled(part.keys)[:, place], keys)
                    maps.append(entries.take(probabilities & ~np.isnan(keys)))
                    place = named_place
                keys = np.where(probabilities, np.nan, self._keys(items, place, logged))
            # One part too many is kept, so that the row can be refused.
            kept = ~np.isnan(keys) & (place <= MAX_PARTS)
            width = max(len(actions), place[kept].max(initial=0) + 1)
            actions = padded(actions, (width, count), np.nan)
            actions[place[kept], rows[kept]] = keys[kept]
        # NaN in the first part means no action at all, so a gap there needs a key of its own.
        actions[0, np.isnan(actions[0]) & ~np.isnan(actions[1:]).all(0)] = LEFT_OUT
        return ParsedActions(actions, maps, [v for v in vectors if len(v.rows)], listed)

    def keys(self, column: pa.Array) -> Array:
        """The keys of actions that have one part, and are not the log's."""
        return self._keys(Cells.of(plain(column), labels=True), 0, logged=False)

    def spelled(self, texts: pa.Array, several: bool = False) -> Array:
        """Actions written as text: `a`, or with several parts `["email", 0.1]` or `email,0.1`."""
        actions = self.read([texts], np.zeros(len(texts), bool)).actions
        if (several or self.part_names) and len(actions) == 1:
            pieces = pa.array([text.split(",") for text in texts.to_pylist()])
            return self.read([pieces], np.zeros(len(texts), bool)).actions
        return actions

    def constant(self, text: str, several: bool) -> Array:
        """`spelled` for one action, which every batch asks for again."""
        known: dict[str, tuple[object, Array]] = vars(self).setdefault("_constants", {})
        state = (
            several,
            len(self.part_names),
            len(self.spellings.first),
            len(self.spellings.later),
        )
        if text not in known or known[text][0] != state:
            known[text] = state, self.spelled(pa.array([text]), several)
        return known[text][1]

    def shown(self, action: Array) -> str:
        keys = enumerate(action.tolist())
        return ",".join(self.shown_part(part, key) for part, key in keys if not np.isnan(key))

    def shown_part(self, part: int, key: float) -> str:
        if is_text_key(np.array(key)) and key not in self.spellings.later.values():
            return self.labels.get(key, "?")
        return self.spellings.shown(part, key)

    def merge(self, other: "ActionReader") -> None:
        self.labels = dict(islice((self.labels | other.labels).items(), _REMEMBERED_LABELS))
        self.spellings.merge(other.spellings)

    def _note_parts(self, parts: list[Scalars | Members]) -> None:
        """Notes the field names of logged actions. A late one goes after those already known."""
        named = (part.keys for part in parts if isinstance(part, Members))
        names = {normal(key) for keys in named if keys is not None for key in keys.to_pylist()}
        self.part_names = [*self.part_names, *sorted(names - {*self.part_names})][:MAX_PARTS]

    def _part_places(self, keys: pa.Array) -> Array:
        if not self.part_names:
            return np.full(len(keys), -1)
        places = {name: place for place, name in enumerate(self.part_names)}
        return np.array([places.get(normal(key), -1) for key in keys.to_pylist()])

    def _keys(self, cells: Cells, parts: Array | int, logged: bool) -> Array:
        cells = cells if self.continuous else cells.with_long_floats_as_text()
        room = _REMEMBERED_LABELS - len(self.labels)
        if cells.texts is not None and room > 0:
            texts = cells.texts[:room]
            shown = (text[:80] for text in texts.to_pylist())
            self.labels.update(zip(text_keys(texts).tolist(), shown, strict=True))
        return cells.keys() if self.continuous else self.spellings.keys(cells, parts, logged)


def _last_name(column: str) -> str:
    return normal(column).rpartition(".")[2]
