"""Finds the rows that are too wide or too deep, before anything opens their cells."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES
from streambope.formats.records import TOO_DEEP, TOO_WIDE, SkipCause
from streambope.validate.literals import broken_limit
from streambope.validate.nesting import LIST_TYPES, plain
from streambope.validate.strings import bytes_of

_DEEP_START = rf"(?:[\[{{(][^\[\]{{}}()]*){{{MAX_DEPTH + 1}}}"
_FLAT = {kind.id for kind in (pa.float32(), pa.float64(), pa.int32(), pa.int64(), pa.bool_())}


def oversized_rows(table: pa.Table, is_used: Callable[[str], bool]) -> dict[SkipCause, Array]:
    places = [place for place, kind in enumerate(table.schema.types) if kind.id not in _FLAT]
    columns = [table.column(place) for place in places if is_used(table.field(place).name)]
    if sum(_most(chunk) for column in columns for chunk in column.chunks) <= MAX_FEATURES:
        return {}
    sizes, deep = np.zeros(len(table)), np.zeros(len(table), bool)
    for own in map(_sizes, columns):
        if own is not None:
            sizes, deep = sizes + np.nan_to_num(own), deep | np.isnan(own)
    return {TOO_DEEP: deep, TOO_WIDE: sizes > MAX_FEATURES}


def _most(array: pa.Array) -> float:
    """A quick bound on every cell's `_sizes`. Infinite where a closer look is needed."""
    kind = array.type
    if pa.types.is_primitive(kind) or not len(array):
        return 0
    if pa.types.is_struct(kind):
        places = (place for place, field in enumerate(kind) if field.type.id not in _FLAT)
        return sum(_most(array.field(place)) for place in places)
    if pa.types.is_dictionary(kind):
        return _most(array.dictionary) if len(array.dictionary) <= len(array) else np.inf
    if isinstance(array, pa.ListArray):  # maps too
        edges = array.offsets.to_numpy()
        inner = _most(array.values[edges[0] : edges[-1]])
        return max(int(np.diff(edges).max()), 1) * max(inner, 1)
    is_short = pa.types.is_string(kind) and np.diff(bytes_of(array)[0]).max() <= 2 * MAX_DEPTH
    return 0 if is_short else np.inf


def _sizes(column: pa.Array) -> Array | None:
    """At least how many values each cell holds, or NaN if it is too deep. None if each has one."""
    if column.type.id in _FLAT:
        return None
    array = plain(column)
    kind = array.type
    if pa.types.is_struct(kind):
        inner = [sizes for sizes in map(_sizes, array.flatten()) if sizes is not None]
        return np.sum(inner, axis=0) if inner else None
    if pa.types.is_map(kind):
        return _list_sizes(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if isinstance(kind, LIST_TYPES):
        return _list_sizes(array)
    if pa.types.is_dictionary(kind):
        sizes = _text_sizes(array.dictionary)
        codes = array.indices.cast(pa.int32()).fill_null(-1).to_numpy()
        return None if sizes is None else np.append(sizes, 0)[codes]
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    return _text_sizes(array) if is_text else None


def _list_sizes(lists: pa.Array) -> Array:
    lengths: Array = pc.list_value_length(lists).fill_null(0).to_numpy()
    fits = lengths <= MAX_FEATURES
    inner = _sizes(pc.list_flatten(lists if fits.all() else lists.filter(fits)))
    if inner is None:
        return lengths
    owners = np.repeat(np.flatnonzero(fits), lengths[fits])
    sizes: Array = np.maximum(lengths, np.bincount(owners, inner, len(lists)))
    return sizes


def _text_sizes(texts: pa.Array) -> Array | None:
    lengths = pc.binary_length(texts).fill_null(0).to_numpy()
    suspect = lengths > MAX_FEATURES
    if len(middling := np.flatnonzero((lengths > 2 * MAX_DEPTH) & ~suspect)):
        deep = pc.match_substring_regex(texts.take(middling), _DEEP_START)
        suspect[middling] = deep.to_numpy(False)
    sizes = np.zeros(len(texts))
    for place in np.flatnonzero(suspect).tolist():
        if cause := broken_limit(texts[place].as_py()):
            sizes[place] = np.nan if cause == TOO_DEEP else MAX_FEATURES + 1
    return sizes if sizes.any() else None
