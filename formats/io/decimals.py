"""Plain decimals of a sign and up to 8 bytes, each read as one 64-bit word.

That is faster than Arrow's cast, and as exact: one whole number is divided by another.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

LONGEST = 9  # bytes, with the sign
_DIVISORS = np.concatenate((10.0 ** np.arange(16), -(10.0 ** np.arange(16))))
_STEP = 2**15  # numbers at a time, so that the work stays in the processor's cache


class Decimals(NamedTuple):
    """Values, of which only those that are `done` were such decimals, as JSON spells them."""

    values: NDArray[np.float64]
    done: Mask
    pointed: Mask  # whether a value has a point

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Decimals":
        return cls(np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, bool))

    def at(self, which: Any) -> "Decimals":
        return Decimals(*(part[which] for part in self))


def decimals_at(data: Any, starts: NDArray[Any], ends: NDArray[Any]) -> Decimals:
    """Where few of the texts are short, none is done.

    >>> decimals_at(b"[-12.5, 7, null]", np.array([1, 8]), np.array([6, 9])).values.tolist()
    [-12.5, 7.0]
    """
    found = Decimals.none(starts.shape)
    if len(data) < 8:
        return found
    codes, words = np.frombuffer(data, np.uint8), np.ndarray(len(data) - 7, "<u8", data, 0, (1,))
    for part, sizes, into in _parts(ends - starts, found):
        first = starts.ravel()[part].astype(np.intp)
        negative = codes.take(first, mode="clip") == ord("-")
        first += negative
        sizes *= first < len(words)
        _read(words[np.minimum(first, len(words) - 1)], negative, sizes, into)
    return found


def decimals_in(words: NDArray[Any], ninths: Bytes, lengths: NDArray[Any]) -> Decimals:
    """The same, from the first 8 bytes of each text, which are overwritten, and the ninth."""
    found = Decimals.none(words.shape)
    for part, sizes, into in _parts(lengths, found):
        word = words.ravel()[part]
        negative = word.astype(np.uint8) == ord("-")
        word >>= (negative.view(np.uint8) * 8).astype(np.uint64)
        if (is_longest := negative & (sizes == LONGEST)).any():
            word |= (ninths.ravel()[part] * is_longest).astype(np.uint64) << 56
        _read(word, negative, sizes, into)
    return found


def _parts(lengths: NDArray[Any], found: Decimals) -> Iterator[tuple[slice, Bytes, Decimals]]:
    """The stretches that hold enough short texts, their lengths, and where their values go."""
    lengths, flat = lengths.ravel(), Decimals._make(map(np.ravel, found))
    for low in range(0, len(lengths), _STEP):
        part = slice(low, low + _STEP)
        sizes = lengths[part].astype(np.uint8)
        sizes *= lengths[part] <= LONGEST
        if 3 * np.count_nonzero(sizes) > len(sizes):
            yield part, sizes, flat.at(part)


def _read(word: NDArray[np.uint64], negative: Mask, sizes: Bytes, into: Decimals) -> None:
    """From the 8 bytes after each sign. `sizes` count the sign too."""
    size = sizes - negative
    octets = word.view(np.uint8)
    octets ^= ord("0")
    lead = word.astype(np.uint8)
    word <<= (64 - 8 * size).astype(np.uint64)  # drops what follows, and pads with zeros

    point = (octets == ord(".") ^ ord("0")).view("<u8")
    fraction = np.negative(point)
    fraction |= point  # all bits from the first point on
    scale = np.bitwise_count(fraction) >> 3
    moved = np.right_shift(word, 8, out=point)
    moved ^= word
    moved &= fraction
    word ^= moved  # the digits after the point move up, and a zero follows them

    done = np.equal((octets > 9).view("<u8"), 0, out=into.done)
    done &= (size - 1 < 8) & (scale != 1) & (lead <= 9)
    done &= (lead != 0) | (size - scale == 1)
    for width in (1, 2, 4):  # digits become pairs, then fours, then one number
        groups = word.view(f"<u{2 * width}")
        groups *= (10**width << 8 * width) + 1
        groups >>= 8 * width
    np.not_equal(scale, 0, out=into.pointed)
    scale |= negative.view(np.uint8) * 16
    np.divide(word.view("<i8"), _DIVISORS.take(scale, mode="wrap"), out=into.values)
