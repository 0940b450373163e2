"""Opens one level of a column: structs, maps, lists and their text all come apart alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, ranks_within
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import column_of
from streambope.validate.cells import Cells, text_of
from streambope.validate.literals import parsed
from streambope.validate.spark_vectors import is_spark_vector, vector_items
from streambope.validate.strings import first_bytes, last_bytes

LIST_TYPES = (
    pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType,
)  # fmt: skip
_PLAIN = {kind.id for kind in (pa.float32(), pa.float64(), pa.int64(), pa.string(), pa.struct([]))}


@dataclass(frozen=True)
class Scalars:
    """The cells of a column that hold no list or object."""

    rows: Array | None  # None for all rows, in order
    cells: Cells


@dataclass(frozen=True)
class Members:
    """Fields of objects, or items of lists."""

    rows: Array | None
    values: pa.Array
    keys: pa.Array | None  # the distinct field names; None for a list
    codes: Array | None  # each value's place in `keys` or in its list; None with a single key


def opened(
    column: pa.Array, labels: bool = False, maps: bool = True
) -> Iterator[Scalars | Members]:
    """A column's single values and members. With `maps`, a list of keys and values is an object."""
    array = plain(column)
    kind = array.type
    if is_spark_vector(kind):
        for rows, places, numbers in vector_items(array):
            yield Members(rows, pa.array(numbers, from_pandas=True), None, places)
    elif pa.types.is_struct(kind):
        for field, values in zip(kind, array.flatten(), strict=True):
            if field.name == MORE_FIELDS:
                yield from opened(values, labels)
            else:
                yield Members(None, values, pa.array([field.name]), None)
    elif pa.types.is_map(kind):
        entries = array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        yield from _entries(*_items(entries))
    elif isinstance(kind, LIST_TYPES):
        rows, items = _items(array)
        if maps and pa.types.is_struct(items.type) and items.type.names == ["key", "value"]:
            yield from _entries(rows, items)
        elif len(rows):
            yield Members(rows, items, None, ranks_within(rows))
    else:
        yield from _opened_text(Cells.of(array, labels), labels, maps)


def _may_be_nested(texts: pa.Array) -> Array:
    """Which trimmed texts end as a list or an object does, or start as an hstore does."""
    last = last_bytes(texts)
    likely: Array = (last == ord("]")) | (last == ord("}")) | (last == ord(")"))
    likely |= first_bytes(texts) == ord('"')
    return likely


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
    """The table's rows for a selection from a selection. None selects all."""
    if outer is None or inner is None:
        return inner if outer is None else outer
    rows: Array = outer[inner]
    return rows


def listed_rows(rows: Array | None, count: int) -> Array:
    return np.arange(count) if rows is None else rows


def normal(name: str) -> str:
    """The spelling under which a feature or a part of an action is stored."""
    return name.strip().lower()


def normal_names(names: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.utf8_trim_whitespace(names))


def _items(lists: pa.Array) -> tuple[Array, pa.Array]:
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return np.repeat(np.arange(len(lists)), lengths), pc.list_flatten(lists)


def _encoded(names: pa.Array) -> pa.DictionaryArray:
    """The distinct names in the order of their first use. A dictionary may hold unused ones."""
    if not pa.types.is_dictionary(names.type) or names.null_count:
        return text_of(names).fill_null("").dictionary_encode()
    used = names.indices.dictionary_encode()
    distinct = names.dictionary.take(used.dictionary).fill_null("").dictionary_encode()
    codes = distinct.indices.to_numpy().take(used.indices.to_numpy())
    return pa.DictionaryArray.from_arrays(codes, distinct.dictionary, safe=False)


def _entries(rows: Array, entries: pa.StructArray) -> Iterator[Members]:
    if len(rows):
        names, values = entries.flatten()
        keys = _encoded(plain(names))
        yield Members(rows, values, keys.dictionary, keys.indices.to_numpy())


def _opened_text(cells: Cells, labels: bool, maps: bool) -> Iterator[Scalars | Members]:
    codes, texts = cells.codes, cells.texts
    if codes is not None and texts is not None and (likely := _may_be_nested(texts)).any():
        places = np.flatnonzero(likely)
        values = parsed(texts.take(places), labels, maps)
        item = np.full(len(texts) + 1, -1)  # the last place is for cells that are no text
        for kind in (dict, list):
            chosen = [isinstance(value, kind) for value in values]
            item[places] = np.where(chosen, np.cumsum(chosen) - 1, -1)
            if len(rows := np.flatnonzero(item[codes] >= 0)):
                column = plain(column_of(list(compress(values, chosen))))
                for part in opened(column.take(item[codes[rows]]), labels, maps):
                    yield replace(part, rows=within(rows, part.rows))
                codes = np.where(item[codes] >= 0, -1, codes)
    yield Scalars(None, replace(cells, codes=codes))
