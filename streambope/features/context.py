"""Turns a leaf of the context into features: numbers, levels, the parts of a time, and words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, hashed, mixed
from streambope.validate.cells import text_hashes
from streambope.validate.leaves import Leaf, shown_name
from streambope.validate.nesting import listed_rows, normal_names, within
from streambope.validate.times import epoch_seconds

# What a slot holds of its column, if not its number or a flag for one item of its list.
LEVEL, DAY, HOUR = "\x00level", "\x00day", "\x00hour"
_PART_SALTS = {None: 0, LEVEL: 1, DAY: 2, HOUR: 3}
_LARGEST = 1e30  # leaves room to subtract in float32
_EXACT = 2**24  # float32 tells whole numbers apart up to here
_MOST_WORDS = 32
_LIST_PLACE = r"\[\d+\]$"


@dataclass(frozen=True)
class Features:
    """Cells, each an instance of one of some distinct features."""

    rows: Array | None
    codes: Array | None  # each cell's feature; None if there is just one
    values: Array  # NaN counts as absent, and occurs only without `codes`
    hashes: Array
    lists: Array | None  # for items of lists, the hash of each one's column
    describe: Callable[[int], tuple[str, str | None]]  # a feature's column, and its item or part
    dense: bool = True  # whether the features may take a dense slot
    part: str | None = None


@dataclass
class UnusableCells:
    """A count of the cells that are taken as missing, though they hold something."""

    infinite: int = 0


def features_of(
    leaf: Leaf, kept: Array | None, unusable: UnusableCells, flags: bool = False
) -> Iterator[Features]:
    """`kept` tells which of the leaf's names belong to the context; None is all.

    With `flags`, all text is taken as the items of lists are. Each cell is read on its own,
    so no feature depends on how the rows are batched.
    """
    cells, seconds = leaf.cells, leaf.cells.seconds
    if cells.codes is not None:
        yield from _texts(leaf, kept, flags)
    numbers = cells.numbers
    size = float(np.fmax.reduce(abs(numbers))) if len(numbers) else np.nan
    if size > _LARGEST:
        infinite = np.isinf(numbers)
        unusable.infinite += int(infinite.sum())
        numbers = np.where(infinite, np.nan, numbers.clip(-_LARGEST, _LARGEST))
    if not np.isnan(size):
        yield _named(leaf, kept, numbers)
    if size >= _EXACT:  # such a number may be an id, or a time since 1970
        wide = numbers.astype(np.float64)
        is_id = (abs(wide) >= _EXACT) & (wide == np.floor(wide))
        if cells.codes is not None:
            is_id &= cells.codes < 0  # one too long for a float has its level from its text
        yield _named(leaf, kept, np.where(is_id, level_values(hashed(wide)), np.nan), LEVEL)
        seconds = epoch_seconds(wide) if seconds is None else np.fmax(seconds, epoch_seconds(wide))
    if seconds is not None:
        days = np.floor(seconds / 86_400)
        yield _named(leaf, kept, days, DAY)
        yield _named(leaf, kept, np.floor(seconds - days * 86_400) / 3600, HOUR)


def number_feature(name: str, values: Array) -> Features:
    """For a column that is derived from the log, and known to hold modest numbers or NaN."""
    return Features(None, None, values, slot_hashes(name, None), None, lambda _: (name, None))


def level_values(hashes: Array) -> Array:
    """29 bits of each 64-bit hash, as the bits of a small float32, so that a slot can hold it."""
    return ((hashes >> np.uint64(35)).astype(np.uint32) + np.uint32(2**29)).view(np.float32)


def slot_hashes(names: str | pa.Array, part: str | None) -> Array:
    hashes = _name_hash(names) if isinstance(names, str) else _name_hashes(names)
    return hashes if part is None else mixed(hashes + np.uint64(_PART_SALTS[part]))


def _name_hashes(names: pa.Array) -> Array:
    return text_hashes(pc.replace_substring_regex(normal_names(names), r"^context\.", ""))


@lru_cache(4096)
def _name_hash(name: str) -> Array:
    return _name_hashes(pa.array([name]))


def _named(leaf: Leaf, kept: Array | None, values: Array, part: str | None = None) -> Features:
    """One feature for each of the leaf's names."""

    def describe(code: int) -> tuple[str, str | None]:
        return shown_name(leaf.name_array[code].as_py()), part

    hashes = slot_hashes(leaf.names, part)
    if leaf.codes is None:
        return Features(leaf.rows, None, values, hashes, None, describe, part=part)
    present = ~np.isnan(values) if kept is None else ~np.isnan(values) & kept[leaf.codes]
    cells = slice(None) if present.all() else np.flatnonzero(present)
    rows = listed_rows(leaf.rows, len(values))[cells]
    return Features(rows, leaf.codes[cells], values[cells], hashes, None, describe, part=part)


def _texts(leaf: Leaf, kept: Array | None, flags: bool) -> Iterator[Features]:
    texts, codes = leaf.cells.texts, leaf.cells.codes
    assert texts is not None and codes is not None
    if not (present := codes >= 0).any():
        return
    hashes = text_hashes(texts)
    if flags and leaf.codes is None:
        leaf = Leaf(leaf.name_array, np.zeros(len(codes), np.intp), leaf.rows, leaf.cells)
    if leaf.codes is None:
        columns = slot_hashes(leaf.names, None)
        levels = np.append(level_values(mixed(columns + hashes)), np.float32(np.nan))
        yield _named(leaf, kept, levels[codes], LEVEL)
        columns = np.broadcast_to(columns, len(codes))
    else:
        present &= True if kept is None else kept[leaf.codes]
        names = pc.replace_substring_regex(leaf.names, _LIST_PLACE, "")
        listed = pc.not_equal(names, leaf.names).to_numpy(False)[leaf.codes] | flags
        columns = _name_hashes(names)[leaf.codes]
        levels = level_values(mixed(columns + hashes[codes]))
        yield _named(leaf, kept, np.where(present & ~listed, levels, np.nan), LEVEL)
        if (present & listed).any():
            yield _list_items(leaf, names, np.flatnonzero(present & listed))

    spaced = pc.match_substring(texts, " ").to_numpy(False)
    if spaced.any():
        yield _words(leaf, columns, np.flatnonzero(present & spaced[codes]))


def _list_items(leaf: Leaf, names: pa.Array, cells: Array) -> Features:
    """Text in a list is a bag: its place does not matter."""
    texts, codes = leaf.cells.texts, leaf.cells.codes
    assert texts is not None and codes is not None and leaf.codes is not None
    keys = leaf.codes[cells].astype(np.int64) * len(texts) + codes[cells]
    coded = pa.array(keys).dictionary_encode()
    distinct, item = coded.dictionary.to_numpy(), coded.indices.to_numpy()
    name_of, text_of = np.divmod(distinct, len(texts))
    lists = _name_hashes(names)[name_of]

    def describe(code: int) -> tuple[str, str]:
        return shown_name(names[name_of[code]].as_py()), texts[text_of[code]].as_py()[:200]

    hashes, ones = mixed(lists + text_hashes(texts)[text_of]), np.ones(len(item), np.float32)
    return Features(within(leaf.rows, cells), item, ones, hashes, lists, describe)


def _words(leaf: Leaf, columns: Array, cells: Array) -> Features:
    """Each distinct text is split and hashed once."""
    texts, codes = leaf.cells.texts, leaf.cells.codes
    assert texts is not None and codes is not None
    words = pc.utf8_split_whitespace(texts, max_splits=_MOST_WORDS)
    hashes, edges = text_hashes(pc.utf8_lower(words.flatten())), words.offsets.to_numpy()
    starts, counts = edges[codes[cells]], np.diff(edges)[codes[cells]]
    word = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    owner, ones = np.repeat(cells, counts), np.ones(len(word), np.float32)
    hashes = mixed(columns[owner] ^ hashes[word])
    each = np.arange(len(word))
    return Features(within(leaf.rows, owner), each, ones, hashes, None, lambda _: ("", ""), False)
