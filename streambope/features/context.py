"""Turns a leaf of the context into features: numbers by name, and text by name and value."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, mixed
from streambope.validate.cells import are_dates, text_hashes
from streambope.validate.leaves import Leaf, shown_name
from streambope.validate.nesting import listed_rows, normal_names, within

_LARGEST = 1e30  # leaves room to subtract in float32
_MOST_WORDS = 32


@dataclass(frozen=True)
class Features:
    """Cells, each an instance of one of some distinct features."""

    rows: Array | None
    codes: Array | None  # each cell's feature; None if there is just one
    values: Array  # NaN counts as absent, and occurs only without `codes`
    hashes: Array
    columns: Array | None  # for levels of text, the hash of each one's column
    describe: Callable[[int], tuple[str, str | None]]  # a feature's column and level
    dense: bool = True  # whether the features may take a dense slot


@dataclass
class UnusableCells:
    infinite: int = 0
    date_column: str | None = None


def features_of(leaf: Leaf, kept: Array | None, unusable: UnusableCells) -> Iterator[Features]:
    """`kept` tells which of the leaf's names belong to the context; None is all."""
    if leaf.cells.codes is not None:
        yield from _levels(leaf, kept, unusable)
    numbers = leaf.cells.numbers
    if numbers.dtype.kind == "f" and len(numbers):
        low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        if np.isnan(low):
            return
        if max(-low, high) > _LARGEST:
            infinite = np.isinf(numbers)
            unusable.infinite += int(infinite.sum())
            numbers = np.where(infinite, np.nan, numbers.clip(-_LARGEST, _LARGEST))

    def describe(code: int) -> tuple[str, None]:
        return shown_name(leaf.name_array[code].as_py()), None

    if leaf.codes is None:
        yield Features(leaf.rows, None, numbers, _name_hash(leaf.names), None, describe)
        return
    present = ~np.isnan(numbers) if kept is None else ~np.isnan(numbers) & kept[leaf.codes]
    cells = slice(None) if present.all() else np.flatnonzero(present)
    rows = listed_rows(leaf.rows, len(numbers))[cells]
    hashes = _name_hashes(leaf.names)
    yield Features(rows, leaf.codes[cells], numbers[cells], hashes, None, describe)


def _name_hashes(names: pa.Array) -> Array:
    return text_hashes(pc.replace_substring_regex(normal_names(names), r"^context\.", ""))


@lru_cache(4096)
def _name_hash(name: str) -> Array:
    return _name_hashes(pa.array([name]))


def _levels(leaf: Leaf, kept: Array | None, unusable: UnusableCells) -> Iterator[Features]:
    texts, codes = leaf.cells.texts, leaf.cells.codes
    assert texts is not None and codes is not None
    present = codes >= 0
    if kept is not None and leaf.codes is not None:
        present &= kept[leaf.codes]
    dated = are_dates(texts)
    if dated.any() and (dates := present & dated[codes]).any():
        code = 0 if leaf.codes is None else leaf.codes[dates.argmax()]
        unusable.date_column = shown_name(leaf.name_array[code].as_py())
        present &= ~dates
    cells = None if present.all() else np.flatnonzero(present)
    rows, text = within(leaf.rows, cells), codes if cells is None else codes[cells]
    if not len(text):
        return

    if leaf.codes is None:
        names, pair = leaf.name_array, text
        column_of, text_of = np.zeros(len(texts), np.intp), np.arange(len(texts))
        columns = _name_hash(leaf.names)[column_of]
    else:
        # Text in a list is a bag: its place does not matter.
        names = pc.replace_substring_regex(leaf.names, r"\[\d+\]$", "")
        column = leaf.codes if cells is None else leaf.codes[cells]
        pairs, pair = np.unique(column.astype(np.int64) * len(texts) + text, return_inverse=True)
        column_of, text_of = np.divmod(pairs, len(texts))
        columns = _name_hashes(names)[column_of]

    def describe(code: int) -> tuple[str, str]:
        return shown_name(names[column_of[code]].as_py()), texts[text_of[code]].as_py()[:200]

    hashes = mixed(columns + text_hashes(texts)[text_of])
    yield Features(rows, pair, np.ones(len(pair), np.float32), hashes, columns, describe)

    spaced = pc.match_substring(texts, " ").to_numpy(False) & ~dated
    if spaced.any():
        wordy = np.flatnonzero(spaced[text])
        words = pc.utf8_split_whitespace(texts.take(text[wordy]), max_splits=_MOST_WORDS)
        owner = wordy[pc.list_parent_indices(words).to_numpy()]
        hashes = mixed(columns[pair[owner]] ^ text_hashes(pc.utf8_lower(words.flatten())))
        each, ones = np.arange(len(owner)), np.ones(len(owner), np.float32)
        yield Features(within(rows, owner), each, ones, hashes, None, describe, dense=False)
