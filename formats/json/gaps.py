"""Splits JSON lines into gaps, such as `}, "age": `, which have a value between two of them."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.batch import MAX_DEPTH
from streambope.formats.io.lines import NEWLINE, offsets_of, slices
from streambope.formats.json.scalars import Mask, Places, string_columns

_MAX_PUNCTUATION = 2 * MAX_DEPTH
_IS_PUNCTUATION = np.isin(np.arange(256), list(b" \t{},"))
_CLOSING = r"(?:[ \t]*\{[ \t]*\})?[ \t}]*"
_PUNCTUATION = re.compile(rf"(?:[ \t]*\{{|{_CLOSING},)[ \t]*|{_CLOSING}\n")


@dataclass(frozen=True)
class Gaps:
    starts: Places
    ends: Places
    is_last: Mask  # of its line
    step: Places  # the change in depth
    sound: Mask
    name: Places  # its key's place in `names`
    names: pa.Array

    @classmethod
    def of(cls, data: bytes) -> "Gaps":
        starts, ends, is_last = _find(data)
        gaps = slices(data, starts, ends).dictionary_encode()  # they repeat, so each is read once
        *meanings, names = _meanings(gaps.dictionary)
        which = gaps.indices.to_numpy().astype(np.intp)
        step, follows_value, name = (meaning.take(which) for meaning in meanings)
        sound = follows_value == (starts > np.concatenate(([0], ends[:-1])))
        return cls(starts, ends, is_last, step, sound, name, names)


def _find(data: bytes) -> tuple[Places, Places, Mask]:
    codes = np.frombuffer(data, np.uint8)
    marks = _quotes_and_line_ends(data)
    is_last = codes.take(marks) == NEWLINE
    chosen = np.flatnonzero(is_last | (codes.take(marks + 1, mode="clip") == ord(":")))
    is_last, ends = is_last.take(chosen), marks.take(chosen)
    starts = np.where(is_last, ends, marks.take(chosen - 1))
    ends += 1
    ends += ~is_last
    ends += ~is_last & (codes.take(ends, mode="clip") == ord(" "))
    floor = np.concatenate(([0], ends[:-1]))
    starts = np.minimum(np.maximum(starts, floor), ends)
    for _ in range(2):  # nearly all gaps are done then
        starts -= _IS_PUNCTUATION.take(codes.take(starts - 1)) & (starts > floor)
    moving = np.flatnonzero(_IS_PUNCTUATION.take(codes.take(starts - 1)) & (starts > floor))
    for _ in range(_MAX_PUNCTUATION):
        if not moving.size:
            break
        starts[moving] -= 1
        reached = starts[moving]
        moving = moving[_IS_PUNCTUATION[codes[reached - 1]] & (reached > floor[moving])]
    return starts, ends, is_last


def _quotes_and_line_ends(data: bytes) -> Places:
    """Quotes inside a list of objects are left out, since the list is one value."""
    codes = np.frombuffer(data, np.uint8)
    found = codes == ord('"')
    if b"\\" in data:
        found[1:] &= codes[:-1] != ord("\\")
    found |= codes == NEWLINE
    if b"[" not in data or not ((codes[:-1] == ord("[")) & (codes[1:] == ord("{"))).any():
        return np.flatnonzero(found)
    marks = np.flatnonzero(found | (codes == ord("[")) | (codes == ord("]")))
    kinds = codes.take(marks)
    last, is_quote = np.flatnonzero(kinds == NEWLINE), kinds == ord('"')
    steps = (kinds == ord("[")).view(np.int8) - (kinds == ord("]")).view(np.int8)
    depth = sums_by_line(steps * (sums_by_line(is_quote, last) & 1 == 0), last)
    return marks.compress((is_quote & (depth == 0)) | (kinds == NEWLINE))


def sums_by_line(steps: NDArray[np.generic], last: Places) -> Places:
    """Running sums that start again after each of the places `last`."""
    sums = np.cumsum(steps, dtype=np.int32)
    return sums - np.repeat(np.append(np.int32(0), sums[last[:-1]]), np.diff(last, prepend=-1))


def _meanings(gaps: pa.Array) -> tuple[Places, Places, Places, pa.Array]:
    """The change in depth; whether a value comes before, or -1 if invalid; the key; all keys."""
    data, bounds = gaps.buffers()[2], offsets_of(gaps)
    quote = pc.find_substring(gaps, '"').to_numpy()
    key_starts = np.where(quote < 0, bounds[1:], bounds[:-1] + quote)
    key_ends = bounds[1:] - 1 - np.asarray(pc.ends_with(gaps, " "))
    (keys,), (faulty,) = string_columns(data, key_starts[None], key_ends[None], quote[None] >= 0)
    names = keys.fill_null("").dictionary_encode()
    faulty |= np.asarray(pc.starts_with(keys.fill_null(""), "\0"))  # such names are our own

    leads = slices(data, bounds[:-1], key_starts).dictionary_encode()
    meanings = [
        (lead.count("{") - lead.count("}"), "{" not in lead)
        if _PUNCTUATION.fullmatch(lead)
        else (0, -1)
        for lead in leads.dictionary.to_pylist()
    ]
    step, follows_value = np.array(meanings, np.int32)[leads.indices.to_numpy()].T
    return step, np.where(faulty, -1, follows_value), names.indices.to_numpy(), names.dictionary
