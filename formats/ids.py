"""The ids by which a log and a target file are checked against each other."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

# Whole numbers and moments, each with a byte that shows that the slow search is worthwhile.
_SPELLINGS = (
    (b".0", r"^(-?\d+)\.0+$", r"\1"),
    (
        b":",
        r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:(\.\d*[1-9])0*|\.0+)?(?:Z|\+00:?00)?$",
        r"\1 \2\3",
    ),
)


def id_text(ids: pa.Array) -> pa.Array:
    """One spelling for each id, whatever format it came in; a missing one is empty.

    >>> id_text(pa.array([" 7.0", "007", None])).to_pylist()
    ['7', '007', '']
    """
    if pa.types.is_floating(ids.type):
        with suppress(pa.ArrowException):
            ids = ids.cast(pa.int64())
    if pa.types.is_timestamp(ids.type):
        ids = ids.cast(pa.timestamp(ids.type.unit))
    try:
        text = ids.cast(pa.string())
    except pa.ArrowException:
        text = pa.array([None if one is None else str(one) for one in ids.to_pylist()], pa.string())
    text = pc.utf8_trim_whitespace(text.fill_null(""))
    for mark, pattern, plain in _SPELLINGS:
        if mark in (text.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
            text = pc.replace_substring_regex(text, pattern, plain)
    return text
