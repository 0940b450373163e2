"""The text of JSON numbers to columns, to the last bit as a parser would read them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.io.lines import joined, offsets_of, slices
from streambope.formats.json.scalars import Mask, Places

_VALID = r"^(-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?|NaN|-?Infinity)$"
_EXACT = 2.0**53  # floats hold every integer below this
_DIVISORS = np.concatenate((10.0 ** np.arange(16), -(10.0 ** np.arange(16))))
_STEP = 2**16  # numbers at a time, so that the work stays in the processor's cache


def number_columns(
    data: Any, starts: Places, ends: Places, present: Mask
) -> tuple[list[pa.Array], Mask]:
    """A column for each row of `starts`, and the values that are no JSON numbers."""
    starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
    values = np.zeros(starts.shape)
    done, pointed, faulty = np.zeros((3, *starts.shape), bool)
    for low in range(0, starts.size if len(data) >= 8 else 0, _STEP):
        part = slice(low, low + _STEP)
        first, last = starts.ravel()[part], ends.ravel()[part]
        if 3 * np.count_nonzero(last - first <= 8) > len(first):
            short = short_numbers(data, first, last)
            values.ravel()[part], done.ravel()[part], pointed.ravel()[part] = short
    if (rest := np.flatnonzero(present & ~done)).size:
        texts = slices(data, starts.take(rest), ends.take(rest))
        values.ravel()[rest], faulty.ravel()[rest] = long_numbers(texts)
    if not present.all():
        values[~present] = 0

    large = np.zeros(len(values), bool)
    if rest.size:
        large = np.fmax.reduce(np.abs(values), axis=1) >= _EXACT
    whole = ~(pointed & done).any(axis=1) & ~large
    whole[whole] = (values[whole] == np.floor(values[whole])).all(axis=1)
    columns = []
    for index, complete in enumerate(np.asarray(present.all(axis=1))):
        own = values[index].astype(np.int64) if whole[index] else values[index]
        column = pa.array(own, mask=None if complete else ~present[index])
        if large[index]:
            usable = present[index] & ~faulty[index]
            column = _exact(
                pc.if_else(usable, slices(data, starts[index], ends[index]), None), column
            )
        columns.append(column)
    return columns, faulty


def short_numbers(
    data: Any, starts: Places, ends: Places
) -> tuple[NDArray[np.float64], Mask, Mask]:
    """Plain decimals of up to 8 bytes, each read as one 64-bit word: faster than Arrow's cast.

    Also which numbers are of that kind, and which have a point.

    >>> short_numbers(b"[-12.5, 7, null]", np.array([1, 8]), np.array([6, 9]))[0].tolist()
    [-12.5, 7.0]
    """
    codes = np.frombuffer(data, np.uint8)
    negative = codes.take(starts, mode="clip") == ord("-")
    starts = starts + negative
    size = np.minimum(ends - starts, 9).astype(np.uint8)
    words = np.ndarray(len(codes) - 7, "<u8", data, strides=(1,))
    word = words[np.minimum(starts, len(words) - 1)]
    octets = word.view(np.uint8)
    octets ^= ord("0")
    lead = word.astype(np.uint8)
    word <<= (64 - 8 * size).astype(np.uint64)  # drops what follows, and pads with zeros

    point = (octets == ord(".") ^ ord("0")).view("<u8")
    done = (point == (octets > 9).view("<u8")) & (np.bitwise_count(point) <= 1)
    fraction = np.negative(point, out=point)  # all bits from the point on
    scale = np.bitwise_count(fraction) >> 3
    done &= (size > 0) & (size <= 8) & (starts < len(words)) & (scale != 1) & (lead <= 9)
    done &= (lead != 0) | (size - scale == 1)
    fraction &= word ^ (word >> 8)
    word ^= fraction  # the digits after the point move up, and a zero follows them

    for width in (1, 2, 4):  # digits become pairs, then fours, then one number
        groups = word.view(f"<u{2 * width}")
        groups *= (10**width << 8 * width) + 1
        groups >>= 8 * width
    divisors = _DIVISORS.take(scale | negative.view(np.uint8) << 4)
    return word.view("<i8") / divisors, done, scale > 0


def long_numbers(texts: pa.Array) -> tuple[NDArray[np.float64], Mask]:
    faulty = _unlike_json(texts)
    if faulty.any():
        faulty[faulty] = _invalid(texts.filter(faulty))
        texts = pc.if_else(faulty, "0", texts)
    try:
        return texts.cast(pa.float64()).to_numpy(), faulty
    except pa.ArrowInvalid:
        faulty |= _invalid(texts)
        return pc.if_else(faulty, "0", texts).cast(pa.float64()).to_numpy(), faulty


def _invalid(texts: pa.Array) -> Mask:
    return ~np.asarray(pc.match_substring_regex(texts, _VALID))


def _unlike_json(texts: pa.Array) -> Mask:
    """Arrow also takes 01, 1., -.5, 1.e5 and -inf, which must be the bad lines they always are."""
    codes, bounds = np.frombuffer(joined(texts), np.uint8), offsets_of(texts).astype(np.intp)
    digits = codes - np.uint8(ord("0"))
    first = bounds[:-1] + (codes.take(bounds[:-1]) == ord("-"))
    lead = digits.take(first, mode="clip")
    odd: Mask = (lead > 9) | (digits.take(bounds[1:] - 1) > 9)
    odd |= (lead == 0) & (digits.take(first + 1, mode="clip") <= 9) & (first + 1 < bounds[1:])
    if (points := (codes[:-1] == ord(".")) & (digits[1:] > 9)).any():
        odd[np.searchsorted(bounds, np.flatnonzero(points), side="right") - 1] = True
    return odd


def _exact(texts: pa.Array, floats: pa.Array) -> pa.Array:
    """A float would round a long id, so those are integers, or else text."""
    try:
        return texts.cast(pa.int64())
    except pa.ArrowInvalid:
        return texts if pc.match_substring_regex(texts, "^-?[0-9]{16,}$").true_count else floats
