"""The text of JSON strings and booleans to columns.

A decoder takes a grid of spans, a row for each column, and also tells which values are invalid.
"""

from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.io.lines import joined, offsets_of, slices

Places = NDArray[np.signedinteger]
Mask = NDArray[np.bool_]


def string_columns(
    data: Any, starts: Places, ends: Places, present: Mask
) -> tuple[list[Any], Mask]:
    closed = (ends - starts > 1) & (np.frombuffer(data, np.uint8).take(ends - 1) == ord('"'))
    texts = texts_at(data, starts + 1, ends - 1, present & closed)
    faulty = (present & ~closed).ravel()
    codes = np.frombuffer(joined(texts), np.uint8)
    special = np.flatnonzero((codes < ord(" ")) | (codes == ord('"')) | (codes == ord("\\")))
    if special.size:
        escaped = np.zeros(len(texts), bool)
        escaped[np.searchsorted(offsets_of(texts), special, side="right") - 1] = True
        quoted = slices(data, starts.ravel()[escaped], ends.ravel()[escaped])
        plain, faulty[escaped] = parse_each(quoted)
        texts = pc.replace_with_mask(texts, pa.array(escaped), pa.array(plain, pa.string()))
    return split_evenly(texts, len(starts)), faulty.reshape(starts.shape)


def boolean_columns(
    data: Any, starts: Places, ends: Places, present: Mask
) -> tuple[list[Any], Mask]:
    texts = texts_at(data, starts, ends, present)
    true = pc.equal(texts, "true")
    faulty = mask_of(pc.and_not(pc.not_equal(texts, "false"), true))
    return split_evenly(true, len(starts)), faulty.reshape(starts.shape)


def parse_each(texts: pa.Array) -> tuple[list[Any], Mask]:
    values, faulty = texts.view(pa.binary()).to_pylist(), np.zeros(len(texts), bool)
    for index, text in enumerate(values):
        try:
            values[index] = orjson.loads(text)
        except ValueError:
            values[index], faulty[index] = None, True
    return values, faulty


def texts_at(data: Any, starts: Places, ends: Places, present: Mask) -> pa.Array:
    if present.all():
        return slices(data, starts, ends)
    texts = slices(data, starts * present, ends * present)
    valid = pa.py_buffer(np.packbits(present.ravel(), bitorder="little"))
    return pa.Array.from_buffers(pa.string(), len(texts), [valid, *texts.buffers()[1:]])


def split_evenly(values: pa.Array, count: int) -> list[pa.Array]:
    size = len(values) // count
    return [values.slice(index * size, size) for index in range(count)]


def mask_of(flags: pa.Array) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))
