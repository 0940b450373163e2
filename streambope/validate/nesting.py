"""Opens one level of a column: structs, maps, lists and JSON text all come apart alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, ranks_within
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import column_of, over_limit
from streambope.validate.cells import Cells, first_bytes, text_of

_LISTS = (
    pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType,
)  # fmt: skip
_PLAIN = {kind.id for kind in (pa.float32(), pa.float64(), pa.int64(), pa.string(), pa.struct([]))}


@dataclass(frozen=True)
class Scalars:
    rows: Array | None  # None for all rows, in order
    cells: Cells


@dataclass(frozen=True)
class Members:
    """Fields of objects, or items of lists."""

    rows: Array | None
    values: pa.Array
    keys: pa.Array | None  # the distinct field names; None for a list
    codes: Array | None  # each value's place in `keys` or in its list; None with a single key


def opened(column: pa.Array, labels: bool = False) -> Iterator[Scalars | Members]:
    array = plain(column)
    kind = array.type
    if pa.types.is_struct(kind):
        for field, values in zip(kind, array.flatten(), strict=True):
            if field.name == MORE_FIELDS:
                yield from opened(values, labels)
            else:
                yield Members(None, values, pa.array([field.name]), None)
    elif pa.types.is_map(kind):
        rows, entries = _items(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
        if len(rows):
            keys = text_of(plain(entries.field(0))).dictionary_encode()
            yield Members(rows, entries.field(1), keys.dictionary, keys.indices.to_numpy())
    elif isinstance(kind, _LISTS):
        rows, items = _items(array)
        if len(rows):
            yield Members(rows, items, None, ranks_within(rows))
    else:
        yield from _opened_text(Cells.of(array, labels), labels)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array, with Arrow's encodings and rarer types undone."""
    array = column
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    kind = array.type
    if kind.id in _PLAIN:
        return array
    if isinstance(kind, pa.BaseExtensionType):
        return text_of(array) if kind.extension_name == "arrow.uuid" else plain(array.storage)
    if pa.types.is_dictionary(kind):
        if pa.types.is_string(kind.value_type) and len(array.dictionary) <= len(array):
            return array
        return plain(plain(array.dictionary).take(array.indices))
    if pa.types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(array))
    if pa.types.is_union(kind):
        return plain(column_of(array.to_pylist()))
    if pa.types.is_float16(kind):
        return array.cast(pa.float32())
    if pa.types.is_duration(kind):
        per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        return pc.divide(array.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return text_of(array)
    return array


def within(outer: Array | None, inner: Array | None) -> Array | None:
    """The rows of a part of a part."""
    if outer is None or inner is None:
        return inner if outer is None else outer
    rows: Array = outer[inner]
    return rows


def listed_rows(rows: Array | None, count: int) -> Array:
    return np.arange(count) if rows is None else rows


def normal(name: str) -> str:
    """Names match regardless of letter case and surrounding spaces."""
    return name.strip().lower()


def normal_names(names: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.utf8_trim_whitespace(names))


def _items(lists: pa.Array) -> tuple[Array, pa.Array]:
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return np.repeat(np.arange(len(lists)), lengths), pc.list_flatten(lists)


def _opened_text(cells: Cells, labels: bool) -> Iterator[Scalars | Members]:
    codes, texts = cells.codes, cells.texts
    if codes is not None and texts is not None:
        starts = first_bytes(texts)
        for bracket in b"{[":
            places = np.flatnonzero(starts == bracket)
            if not len(places):
                continue
            parsed = plain(column_of([_json(text) for text in texts.take(places).to_pylist()]))
            if not pa.types.is_nested(parsed.type):
                continue
            item = np.full(len(texts) + 1, -1)
            item[places] = np.where(parsed.is_valid(), np.arange(len(places)), -1)
            rows = np.flatnonzero(item[codes] >= 0)
            for part in opened(parsed.take(item[codes[rows]]), labels):
                yield replace(part, rows=within(rows, part.rows))
            codes = np.where(item[codes] >= 0, -1, codes)
    yield Scalars(None, replace(cells, codes=codes))


def _json(text: str) -> object:
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    return None if over_limit({"": value}) else value
