"""Reads dates and times as wall-clock seconds since 1970.

The hour is the one that the writer saw, so an offset or a zone in a text is ignored. A clock
without a date falls on 1 January 1970.

A result depends on its own text alone, so a date that starts with two small numbers follows a
fixed rule: the month is first between slashes, and the day is first between dots or dashes, unless
that gives no month. Where the writer meant the other order, the first twelve days of a month get
the wrong date and weekday. They keep their hour, and no two days become one.
"""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.validate.strings import bytes_of

_MONTHS = (
    "jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?",
    "aug(?:ust)?", "sep(?:t|tember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?",
)  # fmt: skip

# The patterns match a text's shape: the text in lower case, with 0 for every digit.
_YEAR, _ANY_YEAR = "(?P<year>0000)", "(?P<year>0000|00)"
_DAY = "(?P<day>00?)(?:st|nd|rd|th)?"
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_FRACTION = "(?:[.,:](?P<fraction>0{1,9})0*)?"
_HALF = "(?:(?: |\u202f)?(?P<half>[ap])[.]?m[.]?)?"
_OFFSET = "[+-]00?(?::?00){0,2}"
_ZONE = (
    rf"(?: ?(?:z|utc|[a-z]{{1,4}}t))?(?: ?{_OFFSET})?"
    rf"(?: (?:utc|[a-z]{{1,4}}t|{_OFFSET}|[a-z]+/[a-z_/-]+)| ?[\[(][a-z0_/ +-]+[\])])?"
)
_CLOCK = f"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00){_FRACTION})?{_HALF}{_ZONE}"
# After a date there is no doubt that a clock follows, so it may be written more freely.
_LOOSE_CLOCK = (
    "(?:[t_:-]|,? +(?:at |- )?)"
    f"(?P<hour>00?)(?:[:.-]?(?P<minute>00)(?:[:.-]?(?P<second>00){_FRACTION})?)?{_HALF}{_ZONE}"
)
_DATES = (
    rf"{_YEAR}[-/.] ?(?P<month>00?)[-/.] ?(?P<day>00?)\.?",
    f"{_YEAR}年(?P<month>00?)月(?P<day>00?)日",
    f"{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}",
    f"(?P<month>00?)/(?P<day>00?)/{_ANY_YEAR}",
    f"(?P<day>00?)[-.] ?(?P<month>00?)[-.] ?{_YEAR}",
    f"{_DAY}[-/. ]{{0,2}}{_MONTH}[-/, ]{{0,2}}{_ANY_YEAR}",
    f"{_MONTH}[- ]+{_DAY}[-, ]+{_YEAR}",
)
_FORMS = (
    *(rf"\[?{_WEEKDAY}{date}(?:{_LOOSE_CLOCK}|z|[+-]00:00)?\]?" for date in _DATES),
    f"{_YEAR}(?P<month>00)(?P<day>00)t(?P<hour>00)(?P<minute>00)(?P<second>00)?{_FRACTION}{_ZONE}",
    f"{_YEAR}(?P<month>00)(?P<day>00)[t -]{_CLOCK}",
    f"(?P<day>00?)[-.](?P<month>00?)[-.](?P<year>00),? {_CLOCK}",
    f"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK}(?: {_YEAR})?",  # C's ctime, and syslog
    _CLOCK,
)
_ANY_FORM = "^(?:" + re.sub(r"\?P<\w+>", "?:", "|".join(_FORMS)) + ")$"
_SHAPE_BYTES = np.frombuffer(re.sub(rb"\d", b"0", bytes(range(256)).lower()), np.uint8)
_LONGEST = 100
_FEW_SHAPES = 64  # Arrow takes a millisecond to compile the forms, on every call
_UNKNOWN_YEAR = 1972  # has a 29 February
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800
_SERIAL_1970 = 25_569  # spreadsheets count days from the end of 1899
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def seconds_of(texts: pa.Array) -> Array:
    """Each text's time, or NaN where it is none.

    >>> seconds_of(pa.array(["1970-01-02T01:00:00+09:00", "1:30 PM", "soon"])).tolist()
    [90000.0, 48600.0, nan]
    """
    texts = texts.cast(pa.string()).fill_null("")
    seconds = np.full(len(texts), np.nan)
    edges, data = bytes_of(texts)
    data, edges = data[edges[0] : edges[-1]], edges - edges[0]
    # Texts of one shape have their fields in the same places, and a log has few shapes.
    buffers = pa.py_buffer(edges.astype(np.int32)), pa.py_buffer(_SHAPE_BYTES[data])
    shapes = pa.StringArray.from_buffers(len(texts), *buffers).dictionary_encode()
    is_time = _are_times(shapes.dictionary)
    if not is_time.any():
        return seconds
    codes = shapes.indices.to_numpy()
    rows = np.flatnonzero(is_time[codes])
    rows = rows[np.argsort(codes[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        if (fields := _fields(shapes[group[0]].as_py())) is not None:
            seconds[group] = _read(fields, data, edges[group])
    return seconds


def epoch_seconds(numbers: Array) -> Array:
    """Seconds, ms, µs or ns since 1970, told by size. NaN outside the years 2000 to 2099.

    >>> epoch_seconds(np.array([1.7e9, 1.7e12, 42])).tolist()
    [1700000000.0, 1700000000.0, nan]
    """
    numbers = np.asarray(numbers, np.float64)
    seconds = np.full(numbers.shape, np.nan)
    for unit in map(float, _PER_SECOND.values()):
        fits = (numbers >= _YEAR_2000 * unit) & (numbers < _YEAR_2100 * unit)
        seconds[fits] = numbers[fits] / unit
    return seconds


def serial_seconds(days: Array) -> Array:
    """A spreadsheet's date serials, to the second. NaN outside the years 2000 to 2099.

    >>> serial_seconds(np.array([36526.5, 42])).tolist()
    [946728000.0, nan]
    """
    seconds = np.rint((days.astype(np.float64).clip(0, 1e6) - _SERIAL_1970) * 86400)
    return np.where((seconds >= _YEAR_2000) & (seconds < _YEAR_2100), seconds, np.nan)


def is_time_type(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_time(kind))


def typed_seconds(array: pa.Array) -> Array:
    """What `seconds_of` gives for the ISO text of an Arrow timestamp, date or time."""
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("ms"))
    elif pa.types.is_time(array.type):
        array = array.cast(pa.time64("ns"))
    elif array.type.tz is not None:
        with suppress(pa.ArrowInvalid):  # a zone that this machine does not know stays at UTC
            array = pc.local_timestamp(array)
    unit = _PER_SECOND[array.type.unit]
    whole, rest = np.divmod(array.cast(pa.int64()).fill_null(0).to_numpy(), unit)
    seconds: Array = np.where(array.is_valid().to_numpy(False), whole + rest / unit, np.nan)
    return seconds


def _are_times(shapes: pa.Array) -> Array:
    lengths = pc.binary_length(shapes).to_numpy()
    likely: Array = pc.match_substring(shapes, "00").to_numpy(False) & (lengths <= _LONGEST)
    if likely.sum() > _FEW_SHAPES:
        likely &= pc.match_substring_regex(shapes, _ANY_FORM).to_numpy(False)
    else:
        likely[likely] = [_fields(shape) is not None for shape in shapes.filter(likely).to_pylist()]
    return likely


@lru_cache(4096)
def _fields(shape: str) -> re.Match[bytes] | None:
    """Where a shape has its year, hour and so on, in bytes. None if it is no time."""
    matches = (re.fullmatch(form.encode(), shape.encode()) for form in _FORMS)
    return next(filter(None, matches), None)


def _read(shape: re.Match[bytes], data: Array, starts: Array) -> Array:
    """The times of the texts of one shape that begin at `starts`."""
    written = {name: text for name, text in shape.groupdict().items() if text}

    def number(name: str, absent: int = 0) -> Array:
        value = np.full(len(starts), 0 if name in written else absent, np.int32)
        for place in range(*shape.span(name)) if name in written else ():
            value = value * 10 + (data[place:][starts] & 15)
        return value

    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 <= 86400)
    if "half" in written:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (written["half"] == b"p"))
    whole = (hour * 3600 + minute * 60 + second).astype(np.int64)
    if "day" in written:
        year, month, day = number("year", _UNKNOWN_YEAR), number("month"), number("day")
        if len(written.get("year", b"")) == 2:
            year += np.where(year < 69, 2000, 1900)  # as strptime does
        if "name" in written:
            month += 1 + [name[:3] for name in _MONTHS].index(written["name"][:3].decode())
        elif shape.start("year") > shape.start("day"):
            month, day = np.where(month > 12, (day, month), (month, day))
        first, following = _month_starts()[(year * 12 + month.clip(1, 12) - 1) + [[0], [1]]]
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        whole += (first + day - 1) * 86400
    fraction = number("fraction") / 10 ** len(written.get("fraction", b""))
    return np.where(valid, whole + fraction, np.nan)


@lru_cache(1)
def _month_starts() -> Array:
    """The first day of each month from the year 0 on, in days since 1970."""
    months = np.arange(10_000 * 12 + 1) - 1970 * 12
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
