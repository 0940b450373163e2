"""What a column of single values means, whichever way a format spelled them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, mixed
from streambope.validate.strings import bytes_of
from streambope.validate.times import is_time_type, seconds_of, typed_seconds

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_LONG_WHOLE_NUMBER = r"^-?\d{16,}$"
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "nat", "\\n")
_INFINITE = {sign + word: float(sign + word) for sign in "+-" for word in ("inf", "infinity")}
_LABEL_WORDS = {"true": 1.0, "false": 0.0, **dict.fromkeys(_MISSING, np.nan)}
# An action may well be called "none" or "no"; anywhere else these words stand for a value.
_VALUE_WORDS = {
    **_LABEL_WORDS,
    **_INFINITE,
    **dict.fromkeys(("none", "nil", "-", "?"), np.nan),
    **{"inf": np.inf, "infinity": np.inf, "yes": 1.0, "no": 0.0},
}
_STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))
_POWERS = mixed(np.arange(1, 1025, dtype=np.uint64)) | np.uint64(1)
_HASHED_BYTES = 2**18  # at a time, since hashing takes 24 bytes for each
_TEXT_KEYS = 2.0**900  # the keys of text lie above this, far from any number in use


@dataclass(frozen=True)
class Cells:
    """A column of single values. Each cell is a number, a text, a time or missing."""

    numbers: Array  # NaN where a cell is no number
    codes: Array | None = None  # each cell's place in `texts`, or -1
    texts: pa.Array | None = None
    seconds: Array | None = None  # since 1970, NaN where a cell is no time; None if none is

    @classmethod
    def of(cls, array: pa.Array, labels: bool = False) -> "Cells":
        """`array` is plain. Labels keep every digit of a long id, and a time is text to them."""
        kind = array.type
        if pa.types.is_null(kind):
            return cls(np.full(len(array), np.nan))
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            numbers = array.to_numpy(zero_copy_only=False)
            is_id = labels and pa.types.is_integer(kind) and len(numbers) > 0
            if not (
                is_id and (np.fmax.reduce(numbers) >= 1e15 or np.fmin.reduce(numbers) <= -1e15)
            ):
                return cls(numbers)
        if pa.types.is_boolean(kind):
            return cls(array.cast(pa.float32()).to_numpy(zero_copy_only=False))
        if is_time_type(kind) and not labels:
            seconds = typed_seconds(array) if array.null_count < len(array) else None
            return cls(np.full(len(array), np.nan), seconds=seconds)
        return _from_text(array if pa.types.is_dictionary(kind) else text_of(array), labels)

    def keys(self) -> Array:
        """One float for each distinct label: a number is its own key, and text is hashed."""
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


def are_dates(texts: pa.Array) -> Array:
    found: Array = ~np.isnan(seconds_of(texts))
    return found


def first_bytes(texts: pa.Array) -> Array:
    """Zero for an empty text."""
    edges, data = bytes_of(texts)
    if not len(data):
        return np.zeros(len(texts), np.uint8)
    return np.where(np.diff(edges) > 0, data[np.minimum(edges[:-1], len(data) - 1)], 0)


def text_of(array: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp(array.type.unit))  # a zone would need a zone database
    try:
        return array.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if v is None else str(v) for v in array.to_pylist()], pa.string())


def _from_text(array: pa.Array, labels: bool) -> Cells:
    """Each distinct text is read once."""
    coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    texts = coded.dictionary.fill_null("")
    if bytes_of(texts)[1].max(initial=0) > 127:  # editors change how accents and spaces are stored
        texts = pc.replace_substring(pc.utf8_normalize(texts, "NFC"), "\xa0", " ")
    texts = pc.utf8_trim_whitespace(texts)
    values = np.full(len(texts) + 1, np.nan)  # the last place stands for null
    is_text = np.append(np.ones(len(texts), bool), False)

    maybe = np.flatnonzero(_STARTS_NUMBER[first_bytes(texts)])
    if len(maybe):
        spelled = texts.take(maybe)
        valid = pc.match_substring_regex(spelled, _NUMBER)
        if labels:
            valid = pc.and_not(valid, pc.match_substring_regex(spelled, _LONG_WHOLE_NUMBER))
        found = maybe[valid.to_numpy(False)]
        values[found] = pc.utf8_ltrim(spelled.filter(valid), "+").cast(pa.float64()).to_numpy()
        is_text[found] = False

    words = _LABEL_WORDS if labels else _VALUE_WORDS
    word = pc.index_in(pc.ascii_lower(texts), pa.array(list(words))).fill_null(-1).to_numpy()
    found = np.flatnonzero(word >= 0)
    values[found] = np.array(list(words.values()))[word[found]]
    is_text[found] = False

    codes = coded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    seconds = None
    if not labels and is_text.any():
        times = np.full(len(values), np.nan)
        times[is_text] = seconds_of(texts.filter(is_text[:-1]))
        if (is_time := ~np.isnan(times)).any():
            is_text &= ~is_time
            seconds = times[codes] if is_time[codes].any() else None
    if not is_text.any():
        return Cells(values[codes], seconds=seconds)
    renumbered = np.where(is_text, np.cumsum(is_text) - 1, -1)
    return Cells(values[codes], renumbered[codes], texts.filter(is_text[:-1]), seconds)
