"""Reads the actions that were available in each row, and their features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, hashed, mixed, positions, ranks_within
from streambope.formats.batch import MAX_FEATURES
from streambope.validate.actions import CUT_SHORT_KEY, ActionReader, Candidates
from streambope.validate.cells import text_of
from streambope.validate.distributions import label_keys
from streambope.validate.nesting import Members, listed_rows, opened, plain

MOST_LISTED = 128  # a longer list still defines --uniform, but no longer restricts the models
_UNOPENED = r"""^\s*[\[{]\s*["'\[{]"""


@dataclass(frozen=True)
class AvailableActions:
    """The actions that each row could take. An entry's number is its place in its row's list."""

    entries: Candidates
    sizes: Array
    features: pa.Array | None  # each entry's own, where the log holds them

    @classmethod
    def of(
        cls,
        available: pa.Array | None,
        features: pa.Array | None,
        reader: ActionReader,
        unreadable: Array,
    ) -> "AvailableActions":
        """Marks in `unreadable` the rows that hold no whole list of actions."""
        lists = None if features is None else plain(features)
        flat = None if lists is None else pc.list_flatten(lists)
        entries = None if available is None else _listed(available, reader, unreadable)
        if entries is None or (flat is not None and len(flat) != len(entries.rows)):
            rows = pc.list_parent_indices(lists).to_numpy()
            places = ranks_within(rows)
            entries = Candidates(rows, places[None] + 1.0, places)
        count = len(features if available is None else available)  # type: ignore[arg-type]
        return cls(entries, np.bincount(entries.rows, minlength=count), flat)

    def take(self, rows: Array) -> "AvailableActions":
        """The marked rows, numbered anew."""
        chosen = rows[self.entries.rows]
        kept = self.entries.take(chosen)
        entries = Candidates((np.cumsum(rows) - 1)[kept.rows], kept.actions, kept.numbers)
        features = None if self.features is None else self.features.filter(chosen)
        return AvailableActions(entries, self.sizes[rows], features)

    def place_of(self, actions: Array) -> Array:
        """For (parts, ..., rows) actions, each one's entry, or -1."""
        if self._are_numbered:
            keys, starts = label_keys(actions[0]), np.cumsum(self.sizes) - self.sizes
            known = (keys >= 1) & (keys <= self.sizes) & (keys == np.floor(keys))
            return np.where(known, starts + keys - 1, -1).astype(np.intp)
        listed = _cells(self.entries.actions[0], self.entries.rows)
        return positions(_cells(actions[0], np.arange(len(self.sizes))), listed)

    def table(self) -> Array:
        """The actions' keys as (entries, rows), all NaN where a row lists none or too many."""
        if 0 < (size := self.sizes.min()) == self.sizes.max() <= MOST_LISTED:
            return np.ascontiguousarray(self.entries.actions[0].reshape(-1, size).T)
        kept = self.entries.take(self.sizes[self.entries.rows] <= MOST_LISTED)
        place = ranks_within(kept.rows)
        table = np.full((place.max(initial=0) + 1, len(self.sizes)), np.nan)
        table[place, kept.rows] = kept.actions[0]
        return table

    @cached_property
    def _are_numbered(self) -> bool:
        """Whether each row lists 1, 2, 3 and so on."""
        entries, before = self.entries, np.cumsum(self.sizes) - self.sizes - 1
        places = np.arange(len(entries.rows)) - before.take(entries.rows)
        return bool((entries.actions[0] == places).all())


def _cells(keys: Array, rows: Array) -> Array:
    return hashed(label_keys(keys)) + rows.astype(np.uint64)


def _listed(column: pa.Array, reader: ActionReader, unreadable: Array) -> Candidates:
    """Each row's distinct actions, from a list or from text such as `a,b,c` or `a|b|c`."""
    found = [Candidates(np.zeros(0, np.intp), np.zeros((1, 0)), np.zeros(0))]
    for part in opened(column, labels=True, maps=False):
        if not isinstance(part, Members):
            rows = np.flatnonzero(~np.isnan(part.cells.keys()))
            texts = text_of(plain(column).take(rows))
            pieces = pc.split_pattern_regex(texts, "[,;|]", max_splits=MAX_FEATURES)
            too_long = pc.list_value_length(pieces).to_numpy() > MAX_FEATURES
            unreadable[
                rows[too_long | pc.match_substring_regex(texts, _UNOPENED).to_numpy(False)]
            ] = True
            rows, items = rows[pc.list_parent_indices(pieces).to_numpy()], pieces.flatten()
            places = None
        elif part.keys is None:
            rows, items = listed_rows(part.rows, len(part.values)), part.values
            places = part.codes
        else:
            filled = part.values.is_valid().to_numpy(False)
            unreadable[listed_rows(part.rows, len(filled))[filled]] = True
            continue
        if len(rows):
            reading = reader.read([items], rows < 0)
            for foreign in reading.maps:
                unreadable[rows[foreign.rows]] = True
            places = ranks_within(rows) if places is None else places
            found.append(Candidates(rows, reading.actions, places))
    entries = Candidates.joined(found)
    unreadable[entries.rows[entries.actions[0] == CUT_SHORT_KEY]] = True
    keys, further = label_keys(entries.actions[0]), np.diff(entries.rows)
    ascending = (further > 0) | ((further == 0) & (keys[1:] > keys[:-1]))
    if ascending.all() and not np.isnan(keys).any():
        return entries  # none repeats
    cells = entries.rows.astype(np.uint64)
    for keys in entries.actions:  # one after another, since the order of the parts matters
        cells = mixed(cells) + hashed(label_keys(keys))
    _, firsts = np.unique(cells, return_index=True)
    firsts = firsts[~np.isnan(entries.actions[0, firsts])]  # an action listed twice counts once
    return entries.take(firsts[np.lexsort((firsts, entries.rows[firsts]))])
