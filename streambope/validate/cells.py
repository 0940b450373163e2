"""Reads a column of single values as numbers, texts and times, however a format spelled them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, mixed
from streambope.validate.amounts import amounts_of, unboxed
from streambope.validate.strings import bytes_of, first_bytes
from streambope.validate.times import is_time_type, seconds_of, typed_seconds

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_LONG_WHOLE_NUMBER = r"^(?:\+|(-))?(\d{16,})(?:\.0*)?$"
PADDED_NUMBER = r"^(-?0\d+(\.\d*)?|-?\d*\.\d*[1-9]0+|\d+[eE]\d+)$"  # 007, 1.10, 1e3
_LONG = 1e15  # from here on, a whole number is a label by its digits
_INEXACT = 2**53  # from here on, a float cannot hold every whole number
_LONGEST_VALUE = 100  # in bytes; longer text is no time or amount
_KEPT_DICTIONARY_BYTES = 2**14
MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "nat", "\\n")
_INFINITE = {sign + word: float(sign + word) for sign in "+-" for word in ("inf", "infinity")}
_LABEL_WORDS = {"true": 1.0, "false": 0.0, **dict.fromkeys(MISSING_WORDS, np.nan)}
# An action may well be called "none" or "no"; anywhere else these words stand for a value.
BLANK_WORDS = ("none", "nil", "-", "?")
_VALUE_WORDS = {
    **_LABEL_WORDS,
    **_INFINITE,
    **dict.fromkeys(BLANK_WORDS, np.nan),
    **{"inf": np.inf, "infinity": np.inf, "yes": 1.0, "no": 0.0},
}
_STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))
_POWERS = mixed(np.arange(1, 1025, dtype=np.uint64)) | np.uint64(1)
_HASHED_BYTES = 2**18  # at a time, since hashing takes 24 bytes for each
_TEXT_KEYS = 2.0**900  # the keys of text lie above this, far from any number in use


@dataclass(frozen=True)
class Cells:
    """A column of single values. Each cell is a number, a text, a time or missing.

    A whole number that is too long for a float is a text as well, so that ids stay distinct.
    """

    numbers: Array  # NaN where a cell is no number
    codes: Array | None = None  # each cell's place in `texts`, or -1
    texts: pa.Array | None = None
    seconds: Array | None = None  # since 1970, NaN where a cell is no time; None if none is
    units: tuple[str, ...] = ()  # those that numbers were written with, such as $ or %
    written: pa.Array | None = None  # the cells before they were read, unless they were numbers

    @classmethod
    def of(cls, array: pa.Array, labels: bool = False) -> "Cells":
        """Reads a plain array. As labels, times, amounts and long whole numbers are only text."""
        kind = array.type
        if pa.types.is_null(kind):
            return cls(np.full(len(array), np.nan))
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            numbers = array.to_numpy(zero_copy_only=False)
            if pa.types.is_floating(kind) or are_short(numbers, labels):
                return cls(numbers)
        if pa.types.is_boolean(kind):
            return cls(array.cast(pa.float32()).to_numpy(zero_copy_only=False), written=array)
        if is_time_type(kind) and not labels:
            seconds = typed_seconds(array) if array.null_count < len(array) else None
            return cls(np.full(len(array), np.nan), seconds=seconds, written=array)
        return _from_text(array if pa.types.is_dictionary(kind) else text_of(array), labels)

    def with_long_floats_as_text(self) -> "Cells":
        """These labels, with 1e15 as the text 1000000000000000, as such an integer is."""
        if are_short(self.numbers, labels=True):
            return self
        long = (abs(self.numbers) >= _LONG) & (abs(self.numbers) < 1e30)
        long &= np.rint(self.numbers) == self.numbers
        distinct, codes = np.unique(self.numbers[long], return_inverse=True)
        return self._with_texts(long, pa.array([f"{n:.0f}" for n in distinct], pa.string()), codes)

    def with_padded_numbers_as_text(self) -> "Cells":
        """These cells, with 1.10 and 007 as text, so that they are not 1.1 and 7."""
        if not isinstance(self.written, pa.DictionaryArray):
            return self
        texts, codes = self.written.dictionary, self.written.indices.to_numpy()
        padded = pc.match_substring_regex(texts, PADDED_NUMBER).to_numpy(False)
        chosen = padded[codes] & ~np.isnan(self.numbers)
        return self._with_texts(chosen, texts.filter(padded), np.cumsum(padded)[codes[chosen]] - 1)

    def _with_texts(self, chosen: Array, texts: pa.Array, places: Array) -> "Cells":
        if not chosen.any():
            return self
        earlier = texts[:0] if self.texts is None else self.texts
        codes = np.full(len(chosen), -1) if self.codes is None else self.codes.copy()
        codes[chosen] = len(earlier) + places
        numbers, texts = np.where(chosen, np.nan, self.numbers), pa.concat_arrays([earlier, texts])
        return replace(self, numbers=numbers, codes=codes, texts=texts)

    def are_all_numbers(self) -> bool:
        """Whether every cell is missing or a bare number."""
        has_text = self.codes is not None and ((self.codes >= 0) & np.isnan(self.numbers)).any()
        return not (has_text or self.units) and self.seconds is None

    def keys(self) -> Array:
        """One float for each distinct label: a number is its own key, and a text is hashed."""
        keys = self.numbers.astype(np.float64)
        if self.codes is None:
            return keys
        return np.where(self.codes < 0, keys, text_keys(self.texts)[self.codes])

    def shown(self, place: int) -> str:
        if self.codes is not None and self.texts is not None and self.codes[place] >= 0:
            return str(self.texts[self.codes[place]].as_py())
        if self.seconds is not None and not np.isnan(self.seconds[place]):
            return str(np.datetime64(int(self.seconds[place]), "s")).removeprefix("1970-01-01T")
        return f"{self.numbers[place]:.15g}"


def are_short(numbers: Array, labels: bool = False) -> bool:
    """Whether whole numbers are small enough to be held as floats."""
    limit = _LONG if labels else _INEXACT
    if not len(numbers):
        return True
    return not max(float(np.fmax.reduce(numbers)), -float(np.fmin.reduce(numbers))) >= limit


def text_keys(texts: pa.Array) -> Array:
    keys: Array = (1 + (text_hashes(texts) >> np.uint64(12)) / 2.0**52) * _TEXT_KEYS
    return keys


def is_text_key(keys: Array) -> Array:
    return keys >= _TEXT_KEYS


def text_hashes(texts: pa.Array) -> Array:
    edges, data = bytes_of(texts)
    sums = np.zeros(len(texts), np.uint64)
    for start in range(edges[0], edges[-1], _HASHED_BYTES):
        stop = min(start + _HASHED_BYTES, edges[-1])
        inside = edges.clip(start, stop) - start
        place = np.arange(start, stop) - np.repeat(edges[:-1], np.diff(inside))
        running = np.zeros(stop - start + 1, np.uint64)
        np.cumsum(_POWERS[place & 1023] * data[start:stop], out=running[1:])
        sums += np.diff(running[inside])
    return mixed(sums + np.diff(edges).astype(np.uint64))


def text_of(array: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp(array.type.unit))  # a zone would need a zone database
    try:
        return array.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if v is None else str(v) for v in array.to_pylist()], pa.string())


class _Readings(NamedTuple):
    """What each of some distinct texts stands for. A last one is added for null."""

    texts: pa.Array  # trimmed
    plain_texts: pa.Array  # and with long whole numbers in one spelling
    values: Array
    is_text: Array
    seconds: Array
    units: Array | None


def _from_text(array: pa.Array, labels: bool) -> Cells:
    """The cells of a column of text. Each distinct text is read once."""
    is_coded = pa.types.is_dictionary(array.type)
    coded = array if is_coded else array.dictionary_encode()
    distinct, indices = coded.dictionary, coded.indices
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(distinct))
    codes = indices.to_numpy().astype(np.intp)
    if is_coded and not distinct.null_count and distinct.nbytes <= _KEPT_DICTIONARY_BYTES:
        edges, data = bytes_of(distinct)
        text = data[edges[0] : edges[-1]].tobytes()
        found = _kept_readings((edges - edges[0]).tobytes(), text, labels)
    else:
        found = _readings(distinct, labels)

    used = np.ones(len(found.texts), bool)
    if not labels:
        used = np.bincount(codes, minlength=len(used)) > 0
    is_text = found.is_text & used
    numbers, seconds = (
        None if np.isnan(each[used]).all() else each.take(codes)
        for each in (found.values, found.seconds)
    )
    cells = Cells(
        np.full(len(codes), np.nan) if numbers is None else numbers,
        seconds=seconds,
        units=() if found.units is None else tuple(sorted(set(found.units[used]) - {None, ""})),
        written=pa.DictionaryArray.from_arrays(indices, found.texts, safe=False),
    )
    if not is_text.any():
        return cells
    if is_text[:-1].all() and not coded.null_count:
        return replace(cells, codes=codes, texts=found.plain_texts[:-1])
    renumbered = np.where(is_text, np.cumsum(is_text) - 1, -1)
    return replace(cells, codes=renumbered.take(codes), texts=found.plain_texts.filter(is_text))


@lru_cache(128)
def _kept_readings(edges: bytes, data: bytes, labels: bool) -> _Readings:
    """The batches of a Parquet row group, or of a frame, share their dictionaries."""
    offsets = np.frombuffer(edges, np.int64).astype(np.int32)
    buffers = pa.py_buffer(offsets), pa.py_buffer(data)
    return _readings(pa.StringArray.from_buffers(len(offsets) - 1, *buffers), labels)


def _readings(distinct: pa.Array, labels: bool) -> _Readings:
    texts = pa.concat_arrays([distinct.fill_null(""), pa.array([""])])
    if bytes_of(texts)[1].max(initial=0) > 127:  # editors change how accents and spaces are stored
        texts = pc.replace_substring(pc.utf8_normalize(texts, "NFC"), "\xa0", " ")
    trimmed = texts = unboxed(pc.utf8_trim_whitespace(texts))

    values = _numbers_of(texts)
    if labels:
        values[np.isinf(values)] = np.nan  # such as the hexadecimal id 123e4567
    is_text = np.isnan(values)
    if not are_short(values, labels):
        is_long = pc.match_substring_regex(texts, _LONG_WHOLE_NUMBER).to_numpy(False)
        is_text |= is_long & (labels | (abs(values) >= _INEXACT))
        texts = pc.replace_substring_regex(texts, _LONG_WHOLE_NUMBER, r"\1\2")
        values[is_long & labels] = np.nan

    words = _LABEL_WORDS if labels else _VALUE_WORDS
    word = pc.index_in(pc.ascii_lower(texts), pa.array(list(words))).fill_null(-1).to_numpy()
    found = np.flatnonzero(word >= 0)
    values[found] = np.array(list(words.values()))[word[found]]
    is_text[found] = False

    seconds, units = np.full(len(texts), np.nan), None
    if not labels and is_text.any():
        short = pc.binary_length(texts).to_numpy() <= _LONGEST_VALUE
        left = np.flatnonzero(is_text & short & np.isnan(values))
        seconds[left] = seconds_of(texts.take(left))
        left = left[np.isnan(seconds[left])]
        values[left], unit_of = amounts_of(texts.take(left))
        if (is_amount := ~np.isnan(values[left])).any():
            units = np.empty(len(texts), object)
            units[left[is_amount]], is_text[left[is_amount]] = unit_of[is_amount], False
        is_text &= np.isnan(seconds)
    return _Readings(trimmed, texts, values, is_text, seconds, units)


def _numbers_of(texts: pa.Array) -> Array:
    numbers = np.full(len(texts), np.nan)
    maybe = np.flatnonzero(_STARTS_NUMBER[first_bytes(texts)])
    if len(maybe):
        spelled = texts.take(maybe)
        valid = pc.match_substring_regex(spelled, _NUMBER)
        found = pc.utf8_ltrim(spelled.filter(valid), "+").cast(pa.float64())
        numbers[maybe[valid.to_numpy(False)]] = found.to_numpy()
    return numbers
