"""Moments as logs write them, in microseconds since 1970."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.prepare.database import scratch
from streambope.validate.cells import Cells, text_of
from streambope.validate.nesting import plain

SECOND = 10**6
MOMENT = pa.timestamp("us", "UTC")
# A count since 1970 is in the first of these units in which it lies before the year 5138.
_UNITS = ((1e11, 1e6), (1e14, 1e3), (1e17, 1.0), (1e20, 1e-3))
_LATEST = 10**17


def times_of(column: pa.Array) -> pa.Array:
    """Null where a cell is no time. Text without a zone is in UTC.

    >>> times_of(pa.array(["60", "1970-01-01T01:01:00+01:00", "soon"])).to_pylist()
    [60000000, 60000000, None]
    """
    column = plain(column)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        times = column.cast(MOMENT, safe=False).cast(pa.int64())
    elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        times = _from_numbers(column.to_numpy(zero_copy_only=False))
    elif (moments := _from_uniform_text(text := text_of(column))) is not None:
        times = moments.cast(pa.int64())
    else:
        times = _from_numbers(Cells.of(text).numbers)
        if times.null_count > text.null_count:
            times = pc.coalesce(times, moments_of(text).cast(pa.int64()))
    return pc.if_else(pc.less(pc.abs(times), _LATEST), times, None)


def moments_of(texts: pa.Array) -> pa.Array:
    """Timestamps from ISO 8601 and its near kin; null for any other text."""
    if (moments := _from_uniform_text(texts)) is not None:
        return moments
    sql = "SELECT try(trim(text)::TIMESTAMPTZ) FROM texts"
    return plain(scratch().table(sql, texts=pa.table({"text": texts}))[0]).cast(MOMENT)


def shown_time(time: int) -> str:
    with suppress(OverflowError):
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)
        if moment.year > 1972:
            return f"{moment:%Y-%m-%d %H:%M:%S} UTC"
    return f"{time / SECOND:g}"


def _from_uniform_text(texts: pa.Array) -> pa.Array | None:
    """Arrow is much the faster, but takes only a column that is written in one way."""
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        with suppress(pa.ArrowException):
            texts[:8].cast(kind)  # failing on the whole column is slow
            return texts.cast(kind).cast(MOMENT, safe=False)
    return None


def _from_numbers(numbers: Array) -> pa.Array:
    numbers = numbers.astype(np.float64)
    fits = [np.abs(numbers) < bound for bound, _ in _UNITS]
    times = np.rint(numbers * np.select(fits, [scale for _, scale in _UNITS], np.nan))
    return pa.array(np.nan_to_num(times).astype(np.int64), mask=np.isnan(times))
