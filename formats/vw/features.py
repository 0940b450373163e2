"""The features of Vowpal Wabbit text, as Arrow maps or structs.

A feature is named `namespace^name`, as Vowpal Wabbit shows it, or `name` in the default namespace.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.vw.words import (
    BAR,
    Index,
    Mask,
    Spans,
    Words,
    numbers,
    offsets,
    ranges,
)

LARGEST = float(np.finfo(np.float32).max)
_MAX_STRUCT_FIELDS = 1024
_STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))


@dataclass(frozen=True)
class Features:
    """The features of some lines, which are called rows here."""

    rows: int
    row: Index
    names: Spans  # the whole word where its value is text, as in plan:gold
    values: NDArray[np.float32]
    is_text: Mask
    namespaces: pa.Array  # the name of each namespace that is opened
    namespace: Index
    doubtful: Index  # the features whose value starts like a number and is none

    @classmethod
    def of(cls, words: Words, body: Index, stop: Index) -> "Features":
        """Each row is the words from `body` to `stop`."""
        text = words.spans.text
        word, row = ranges(body, stop)
        opens = words.closer[word - 1] == BAR
        heads = word[opens]
        kept = ~opens & (words.spans.end > words.spans.start)[word]
        namespace = np.cumsum(opens, dtype=np.int32)[kept] - 1
        word, row = word[kept], row[kept]

        values, is_text, doubtful = _values(words, word)
        scales = _values(words, heads)[0]
        if (scales != 1).any():
            scaled = values * np.where(is_text, 1, scales[namespace].astype(np.float64))
            values = scaled.clip(-LARGEST, LARGEST).astype(np.float32)
        name_end = words.colon[word]
        name_end[is_text] = words.spans.end[word[is_text]]
        names = Spans(text, words.spans.start[word], name_end)
        namespaces = Spans(text, words.spans.start[heads], words.colon[heads]).strings()
        return cls(len(body), row, names, values, is_text, namespaces, namespace, doubtful)

    def column(self) -> pa.Array:
        """A struct when every row has the same few names, since that is read faster; else a map."""
        names = self.names.strings()
        width = len(names) // max(self.rows, 1)
        if 0 < width <= _MAX_STRUCT_FIELDS and self._is_regular(names, width):
            fields = self._keys(names[:width]).to_pylist()
            if len(set(fields)) == width:
                by_field = np.ascontiguousarray(self.values.reshape(self.rows, width).T)
                return pa.StructArray.from_arrays(list(by_field), fields)
        return self._map(names)

    def map(self) -> pa.Array:
        return self._map(self.names.strings())

    def _map(self, names: pa.Array) -> pa.Array:
        keys, row, values = self._keys(names), self.row, self.values
        codes = keys.dictionary_encode()
        cells = row.astype(np.int64) * len(codes.dictionary) + codes.indices.to_numpy()
        if len(codes.dictionary) < len(keys) and _has_repeats(cells):  # a repeated feature adds up
            _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
            order = np.argsort(first)
            sums = np.bincount(cell, values)[order].clip(-LARGEST, LARGEST)
            keys, row, values = keys.take(first[order]), row[first[order]], sums.astype(np.float32)
        edges = np.searchsorted(row, np.arange(self.rows + 1, dtype=np.int32)).astype(np.int32)
        return pa.MapArray.from_arrays(edges, keys, values)

    def _keys(self, names: pa.Array) -> pa.Array:
        """The full names of the first features, given their own."""
        count = len(names)
        namespace = self.namespace[:count]
        if self.is_text[:count].any():
            names = pc.replace_substring(names, ":", "=")
        anonymous = self.names.start[:count] == self.names.end[:count]
        if anonymous.any():
            owner = namespace[anonymous]
            place = np.arange(len(owner)) - offsets(np.bincount(owner))[owner]
            names = pc.replace_with_mask(names, anonymous, pa.array(place).cast(pa.string()))
        named = pc.not_equal(self.namespaces, "")
        if not named.true_count:
            return names
        prefixes = pc.if_else(named, pc.binary_join_element_wise(self.namespaces, "", "^"), "")
        return pc.binary_join_element_wise(prefixes.take(namespace), names, "")

    def _is_regular(self, names: pa.Array, width: int) -> bool:
        opened = len(self.namespaces) // self.rows
        row = np.arange(self.rows, dtype=np.int32)[:, None]
        return bool(
            len(names) == self.rows * width
            and (self.row.reshape(self.rows, width) == row).all()
            and _is_periodic(names, self.rows)
            and _is_periodic(self.namespaces, self.rows)
            and (self.namespace.reshape(-1, width) - row * opened == self.namespace[:width]).all()
        )


def _has_repeats(cells: Index) -> bool:
    if (cells[1:] > cells[:-1]).all():
        return False
    ordered = np.sort(cells.astype(np.int32) if cells.max() < 2**31 else cells)
    return bool((ordered[1:] == ordered[:-1]).any())


def _is_periodic(strings: pa.Array, times: int) -> bool:
    """Whether the strings are one sequence, so many times over."""
    period, left = divmod(len(strings), times)
    return not left and bool(strings[period:].equals(strings[: len(strings) - period]))


def _values(words: Words, word: Index) -> tuple[NDArray[np.float32], Mask, Index]:
    """The number after each word's colon, or else 1; whether text stands there; and the doubts."""
    after_colon = Spans(words.spans.text, words.colon[word] + 1, words.spans.end[word])
    is_text = after_colon.start <= after_colon.end
    numeric = is_text & _STARTS_NUMBER[after_colon.text[after_colon.start - ~is_text]]
    chosen = slice(None) if numeric.all() else np.flatnonzero(numeric)
    parsed = numbers(after_colon[chosen].strings())
    sound = np.abs(parsed) <= LARGEST
    doubtful = np.empty(0, np.int64)
    if not sound.all():
        doubtful = np.flatnonzero(numeric)[~sound]
        numeric[doubtful] = False
        parsed = np.where(sound, parsed, 1)
    values = np.ones(len(word), np.float32)
    values[chosen] = parsed
    return values, is_text & ~numeric, doubtful
