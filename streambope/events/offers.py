"""What each row could choose from, and what is known about those actions."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.arrays import Array, hashed, mixed, padded, positions, ranks_within
from streambope.errors import InputError
from streambope.events.actions import ActionReader, Entries
from streambope.events.cells import text_of
from streambope.events.choices import label_keys
from streambope.events.context import Slots
from streambope.events.features import Features, Oddities, features_of
from streambope.events.leaves import leaves
from streambope.events.lookup import find
from streambope.events.nesting import Members, listed_rows, normal, opened, plain
from streambope.saved import Saved

MOST_LISTED = 128  # a longer list still defines --uniform, but no longer restricts the models
TRAITS = 32  # the width to which an action's own features are hashed


@dataclass(frozen=True)
class Offer:
    """`entries.numbers` holds each action's place in its row's list."""

    entries: Entries
    sizes: Array
    traits: Array | None  # (TRAITS, entries)

    @classmethod
    def of(
        cls,
        available: pa.Array | None,
        features: pa.Array | None,
        reader: ActionReader,
        unreadable: Array,
    ) -> "Offer":
        """Marks in `unreadable` the rows that hold objects which are no actions."""
        traits = None
        if features is not None:
            features = plain(features)
            traits = folded(_features(pa.table({"": pc.list_flatten(features)})), _total(features))
            rows = pc.list_parent_indices(features).to_numpy()
            numbered = Entries(rows, ranks_within(rows)[None] + 1.0, ranks_within(rows))
        entries = numbered if available is None else _listed(available, reader, unreadable)
        count = len(features if available is None else available)  # type: ignore[arg-type]
        if traits is not None and traits.shape[1] != len(entries.rows):
            entries = numbered
        return cls(entries, np.bincount(entries.rows, minlength=count), traits)

    def take(self, rows: Array) -> "Offer":
        """The marked rows, numbered anew."""
        chosen = rows[self.entries.rows]
        kept = self.entries.take(chosen)
        entries = Entries((np.cumsum(rows) - 1)[kept.rows], kept.actions, kept.numbers)
        traits = None if self.traits is None else self.traits[:, chosen]
        return Offer(entries, self.sizes[rows], traits)

    def place_of(self, actions: Array) -> Array:
        """For (parts, ..., rows) actions, each one's entry, or -1."""
        listed = _cells(self.entries.actions[0], self.entries.rows)
        return positions(_cells(actions[0], np.arange(len(self.sizes))), listed)

    def traits_of(self, actions: Array) -> Array:
        assert self.traits is not None
        with_blank = np.hstack([self.traits, np.zeros((TRAITS, 1), np.float32)])
        traits: Array = with_blank[:, self.place_of(actions)]
        return traits

    def table(self) -> Array:
        """(entries, rows), all NaN where a row lists none or too many."""
        kept = self.entries.take(self.sizes[self.entries.rows] <= MOST_LISTED)
        place = ranks_within(kept.rows)
        table = np.full((place.max(initial=0) + 1, len(self.sizes)), np.nan)
        table[place, kept.rows] = kept.actions[0]
        return table

    def context(self) -> list[Features]:
        """The logger saw what was on offer, so it belongs to the context."""
        rows, names = self.entries.rows, ["actions available"]
        summaries = [np.where(self.sizes > 0, np.log(np.maximum(self.sizes, 1)), np.nan)]
        for number, trait in enumerate([] if self.traits is None else self.traits):
            names.append(f"mean action feature {number}")
            summaries.append(np.bincount(rows, trait, len(self.sizes)) / np.maximum(self.sizes, 1))
        found = _features(pa.table(summaries, [f"({name})" for name in names]))
        each, ones = np.arange(len(rows)), np.ones(len(rows), np.float32)
        hashes = hashed(self.entries.actions[0], 2)
        return [*found, Features(rows, each, ones, hashes, None, lambda _: ("", ""), dense=False)]


class Catalogue(Saved):
    """The table of --action-features."""

    def __init__(self, table: pa.Table, source: str, action: str, reader: ActionReader) -> None:
        last = normal(action).rpartition(".")[2]
        name = next((n for n in (action, last, "action", "id") if find(table, n) is not None), None)
        if name is None:
            raise InputError(
                f"{source} has no column {action!r} to key its actions by; its columns are "
                f"{', '.join(map(repr, table.column_names))}."
            )
        self.keys = label_keys(reader.keys(find(table, name)))
        distinct, counts = np.unique(self.keys, return_counts=True)
        if np.isnan(distinct).any() or (counts > 1).any() or not len(distinct):
            raise InputError(f"{source} must have one row for each action in its column {name!r}.")
        rest = [i for i, n in enumerate(table.column_names) if normal(n) not in (normal(name), "")]
        dense, tokens = Slots().encode(_features(table.select(rest)), len(table))
        levels = np.nanmin(dense, 1, initial=np.inf) == np.nanmax(dense, 1, initial=-np.inf)
        dense[levels] = ~np.isnan(dense[levels])
        spread = np.nanstd(dense, 1, np.float64, keepdims=True)
        dense = (dense - np.nanmean(dense, 1, np.float64, keepdims=True)) / (spread + (spread == 0))
        extra = np.zeros((TRAITS if len(tokens.rows) else 0, len(table)))
        np.add.at(extra, (tokens.hashes % TRAITS, tokens.rows), tokens.values)
        traits = np.vstack([np.nan_to_num(dense).clip(-6, 6), extra]).astype(np.float32)
        self.traits = padded(traits, (len(traits), len(table) + 1))  # the last is any other action

    def traits_of(self, actions: Array) -> Array:
        traits: Array = self.traits[:, positions(label_keys(actions[0]), self.keys)]
        return traits


def folded(found: list[Features], count: int) -> Array:
    table = np.zeros(TRAITS * count)
    for features in found:
        rows = listed_rows(features.rows, len(features.values))
        hashes = features.hashes[0 if features.codes is None else features.codes]
        values = np.nan_to_num(np.arcsinh(features.values.astype(np.float32)))
        signed = np.where(hashes >> np.uint64(63) == 1, -values, values)
        cells = (hashes % np.uint64(TRAITS)).astype(np.int64) * count + rows
        np.add.at(table, cells, signed.astype(np.float64))
    return table.reshape(TRAITS, count).astype(np.float32)


def _features(table: pa.Table) -> list[Features]:
    return [found for leaf in leaves(table) for found in features_of(leaf, None, Oddities())]


def _total(lists: pa.Array) -> int:
    return int(pc.sum(pc.list_value_length(lists)).as_py() or 0)


def _cells(keys: Array, rows: Array) -> Array:
    return hashed(label_keys(keys)) + rows.astype(np.uint64)


def _listed(column: pa.Array, reader: ActionReader, unreadable: Array) -> Entries:
    """A list, or text such as `a,b,c` or `a|b|c`."""
    found = [Entries(np.zeros(0, np.intp), np.zeros((1, 0)), np.zeros(0))]
    for part in opened(column, labels=True):
        if not isinstance(part, Members):
            rows = np.flatnonzero(~np.isnan(part.cells.keys()))
            pieces = pc.split_pattern_regex(text_of(plain(column).take(rows)), "[,;|]")
            rows, items = rows[pc.list_parent_indices(pieces).to_numpy()], pieces.flatten()
        elif part.keys is None:
            rows, items = listed_rows(part.rows, len(part.values)), part.values
        else:
            filled = part.values.is_valid().to_numpy(False)
            unreadable[listed_rows(part.rows, len(filled))[filled]] = True
            continue
        if len(rows):
            reading = reader.read([items], rows < 0)
            for foreign in reading.maps:
                unreadable[rows[foreign.rows]] = True
            found.append(Entries(rows, reading.actions, ranks_within(rows)))
    entries = Entries.joined(found)
    cells = entries.rows.astype(np.uint64)
    for keys in entries.actions:  # one after another, since the order of the parts matters
        cells = mixed(cells) + hashed(label_keys(keys))
    _, firsts = np.unique(cells, return_index=True)
    firsts = firsts[~np.isnan(entries.actions[0, firsts])]  # an action listed twice counts once
    return entries.take(firsts[np.lexsort((firsts, entries.rows[firsts]))])
