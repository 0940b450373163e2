"""A Parquet file's metadata, and the Arrow types that a writer may have stored in it."""

import base64
from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streambope.formats.arrow.flatbuffer import FAULTS, Flat

_KEY, _UNUSED_KEY = b"ARROW:schema", b"ARROW:unused"
_INTEGER = 2  # in Arrow's Schema.fbs


def read_metadata(handle: BinaryIO) -> pq.FileMetaData:
    try:
        return pq.read_metadata(handle)
    except pa.ArrowNotImplementedError:  # an Arrow type that pyarrow lacks, as polars' Int128
        return without_arrow_types(handle)


def without_arrow_types(handle: BinaryIO) -> pq.FileMetaData:
    """pyarrow has no option to ignore a file's Arrow schema, so its key is renamed."""
    end = handle.seek(0, 2)
    handle.seek(end - 8)
    handle.seek(max(end - 8 - int.from_bytes(handle.read(4), "little"), 0))
    return pq.read_metadata(pa.BufferReader(b"PAR1" + handle.read().replace(_KEY, _UNUSED_KEY)))


def long_integers(metadata: pq.FileMetaData) -> list[bool | None]:
    """For each stored column, whether it is signed if it is a 128-bit integer, and else None."""
    if stored := (metadata.metadata or {}).get(_UNUSED_KEY):
        try:
            schema = Flat.root(base64.b64decode(stored)[8:]).table(2)
            return list(_signs(schema.tables(1))) if schema else []
        except (*FAULTS, ValueError):
            pass
    return []


def with_integers(array: Any, signs: Iterator[bool | None]) -> Any:
    """Its 128-bit integers, which arrive as bytes, as text with every digit."""
    kind = array.type
    if pa.types.is_struct(kind):
        fields = [with_integers(field, signs) for field in array.flatten()]
        return pa.StructArray.from_arrays(fields, kind.names, mask=array.is_null())
    if pa.types.is_map(kind):
        parts = [with_integers(part, signs) for part in (array.keys, array.items)]
        return pa.MapArray.from_arrays(array.offsets, *parts, mask=array.is_null())
    if pa.types.is_list(kind):
        items = with_integers(array.values, signs)
        return pa.ListArray.from_arrays(array.offsets, items, mask=array.is_null())
    if (signed := next(signs, None)) is None or kind != pa.binary(16):
        return array
    if signed:
        return array.view(pa.decimal128(38)).cast(pa.string())
    plain = array.cast(pa.binary())
    padded = pc.binary_join_element_wise(plain, bytes(16), b"").cast(pa.binary(32))
    return padded.view(pa.decimal256(39)).cast(pa.string())


def _signs(fields: list[Flat]) -> Iterator[bool | None]:
    for field in fields:
        if children := field.tables(5):
            yield from _signs(children)
        elif field.number(2, "B") == _INTEGER and (kind := field.table(3)):
            yield bool(kind.number(1, "B")) if kind.number(0, "i") == 128 else None
        else:
            yield None
