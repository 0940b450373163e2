"""Array types, and the seeded randomness of the engine. Rows always run along the last axis."""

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


def ranks_within(sorted_groups: Array) -> Array:
    """
    >>> ranks_within(np.array([3, 3, 5, 7, 7, 7])).tolist()
    [0, 1, 0, 0, 1, 2]
    """
    place = np.arange(len(sorted_groups))
    starts = np.diff(sorted_groups, prepend=sorted_groups[:1] - 1) != 0
    ranks: Array = place - np.maximum.accumulate(np.where(starts, place, 0))
    return ranks


def positions(wanted: Array, known: Array, order: Array | None = None) -> Array:
    """Where each wanted key stands in `known`, or -1. `order` sorts `known`."""
    if not len(known):
        return np.full(wanted.shape, -1)
    order = np.argsort(known) if order is None else order
    place = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[place] == wanted, place, -1)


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
