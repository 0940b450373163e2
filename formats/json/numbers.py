"""The text of JSON numbers to columns, to the last bit as a parser would read them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.io.decimals import Decimals, decimals_at
from streambope.formats.io.lines import joined, offsets_of, slices
from streambope.formats.json.scalars import Mask, Places

_VALID = r"^(-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?|NaN|-?Infinity)$"
_EXACT = 2.0**53  # floats hold every integer below this


def number_columns(
    data: Any, starts: Places, ends: Places, present: Mask, decimals: Decimals | None = None
) -> tuple[list[pa.Array], Mask]:
    """A column for each row of `starts`, and the values that are no JSON numbers."""
    starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
    values, done, pointed = decimals or decimals_at(data, starts, ends)
    faulty, large = np.zeros(starts.shape, bool), np.zeros(len(values), bool)
    if (rest := np.flatnonzero(present & ~done)).size:
        texts = slices(data, starts.take(rest), ends.take(rest))
        parsed, faulty.ravel()[rest] = long_numbers(texts)
        values.ravel()[rest] = parsed
        large[rest[np.abs(parsed) >= _EXACT] // values.shape[1]] = True
    if not present.all():
        values[~present] = 0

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
