"""Array types, and the seeded randomness of the engine. Rows always run along the last axis."""

from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def mixed(bits: Array) -> Array:
    """Scrambles 64-bit words, so that similar inputs get unrelated outputs."""
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    scrambled: Array = bits ^ (bits >> np.uint64(32))
    return scrambled


def hashed(keys: Array, seed: int = 0) -> Array:
    """A 64-bit hash of each number."""
    bits = (np.asarray(keys, np.float64) + 0.0).view(np.uint64)
    return mixed(mixed(bits + np.uint64(1)) + np.uint64(seed))


def fractions(keys: Array, seed: int) -> Array:
    """A draw from [0, 1) that depends on the key and seed alone, not on how rows were chunked."""
    return (hashed(keys, seed) >> np.uint64(11)) / 2.0**53


def groups_of(keys: Array, bits: int, factor: int = 0x9E3779B97F4A7C15) -> Array:
    """A quick hash of each number, from 0 to below 2 ** bits."""
    words = (keys + 0.0).view(np.uint64)
    words ^= words >> np.uint64(32)
    words *= np.uint64(factor)
    words >>= np.uint64(64 - bits)
    return np.asarray(words.view(np.int64))


def ranks_within(sorted_groups: Array) -> Array:
    """
    >>> ranks_within(np.array([3, 3, 5, 7, 7, 7])).tolist()
    [0, 1, 0, 0, 1, 2]
    """
    place = np.arange(len(sorted_groups))
    starts = np.diff(sorted_groups, prepend=sorted_groups[:1] - 1) != 0
    ranks: Array = place - np.maximum.accumulate(np.where(starts, place, 0))
    return ranks


def positions(wanted: Array, known: Array) -> Array:
    """Where each wanted key stands among the distinct `known` ones, or -1."""
    if not len(known):
        return np.full(wanted.shape, -1)
    if len(known) <= 256 and known.dtype == wanted.dtype == np.float64 and wanted.size > 1000:
        factor, table = _direct_table(known.tobytes())
        place = table.take(groups_of(wanted, 16, factor))
    else:
        order = np.argsort(known)
        place = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    found = known.take(place) == wanted
    return place if found.all() else np.where(found, place, -1)


def sorted_positions(wanted: Array, known: Array) -> Array:
    """Where each uint32 key stands among the sorted, distinct `known` ones, or just after them.

    A hash table answers for most keys, at a tenth of the cost of a search.
    """
    if not len(known):
        return np.zeros(len(wanted), np.intp)
    bits = min(len(known).bit_length() + 3, 19)
    table = np.zeros(2**bits, np.int32)
    table[level_groups(known, bits)] = np.arange(len(known))
    places = table.take(level_groups(wanted, bits)).astype(np.intp)
    if len(missed := np.flatnonzero(known.take(places) != wanted)):
        found = np.searchsorted(known, keys := wanted[missed])
        places[missed] = np.where(known.take(found, mode="clip") == keys, found, len(known))
    return places


def level_groups(keys: Array, bits: int) -> Array:
    """A quick hash of each uint32 key, from 0 to below 2 ** bits."""
    return np.asarray(((keys ^ (keys >> 15)) * np.uint32(0x9E3779B1) >> 32 - bits).astype(np.intp))


@lru_cache(16)
def _direct_table(keys: bytes) -> tuple[int, Array]:
    """A hash that gives each key a cell of its own, which is far quicker than a search."""
    known = np.frombuffer(keys)
    for attempt in count():
        factor = int(hashed(np.array([attempt]))[0]) | 1
        cells = groups_of(known, 16, factor)
        if len(np.unique(cells)) >= len(np.unique(known)):
            break
    table = np.zeros(2**16, np.intp)
    table[cells] = np.arange(len(known))
    return factor, table


def sums_by_cell(cells: Array, count: int, table: Array) -> Array:
    """From (rows, columns) to (cells, columns), far quicker than a count for each column."""
    from scipy.sparse import csc_array  # the readers share this module, and need no scipy

    ones, edges = _one_in_each_column(len(cells))
    member = csc_array((ones, cells.astype(np.int32, copy=False), edges), (count, len(cells)))
    return np.asarray(member @ table)


@lru_cache(2)
def _one_in_each_column(columns: int) -> tuple[Array, Array]:
    return np.ones(columns, np.float32), np.arange(columns + 1, dtype=np.int32)


def padded(array: Array, shape: tuple[int, ...], fill: float = 0.0) -> Array:
    """The array grown to `shape` at the far end of each axis."""
    if array.shape == shape:
        return array
    grown = np.full(shape, fill, array.dtype)
    grown[tuple(slice(size) for size in array.shape)] = array
    return grown


def trimmed(array: Array) -> Array:
    """Without the NaN at the far end of each leading axis, which only skipped rows needed."""
    for axis in range(array.ndim - 1):
        before, size = (slice(None),) * axis, array.shape[axis]
        while size > 1 and np.isnan(array[(*before, size - 1)]).all():
            size -= 1
        array = array[(*before, slice(size))]
    return array


def positive_cells(table: Array) -> tuple[Array, Array]:
    """Where an (entries, rows) table is above zero, as flat places and as rows."""
    places = np.flatnonzero(table > 0)
    return places, places if len(table) == 1 else places % table.shape[1]
