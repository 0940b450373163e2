"""How much each row of Arrow data holds once it is spelled out, told without doing that."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

_SHORT_TEXT = 256  # bytes; a dictionary of such values is not worth a look at each row


class Sizes(NamedTuple):
    """Each field is one number for all rows, or an array with one for each."""

    features: Any
    bytes: Any


def table_sizes(table: pa.Table) -> Sizes:
    """
    >>> table_sizes(pa.table({"a": [[1, 2, 3], []], "b": [0.5, 1.5]})).features.tolist()
    [4.0, 2.0]
    """
    return _of_fields(table.schema.types, table.column)


def _of_fields(kinds: list[pa.DataType], column: Callable[[int], Any]) -> Sizes:
    nested = [_sizes(column(i)) for i, kind in enumerate(kinds) if not pa.types.is_primitive(kind)]
    plain = len(kinds) - len(nested)
    return Sizes(
        sum((s.features for s in nested), plain), sum((s.bytes for s in nested), 8 * plain)
    )


def _sizes(array: Any) -> Sizes:
    kind = array.type
    if not len(array):
        return Sizes(1, 0)
    if isinstance(array, pa.ChunkedArray):
        chunks = [(_sizes(chunk), len(chunk)) for chunk in array.chunks]
        if len(chunks) == 1:
            return chunks[0][0]
        return Sizes(
            *(np.concatenate([np.broadcast_to(s[i], n) for s, n in chunks]) for i in (0, 1))
        )
    if isinstance(array, pa.ExtensionArray):
        return _sizes(array.storage)
    if pa.types.is_struct(kind):
        return _of_fields([field.type for field in kind], array.field)
    if pa.types.is_dictionary(kind):
        return _of_dictionary(array)
    if pa.types.is_run_end_encoded(kind):
        return Sizes(*map(np.max, _sizes(array.values)))
    if isinstance(array, pa.ListArray | pa.LargeListArray):  # maps too
        offsets = array.offsets.to_numpy()
        return _of_lists(array, offsets[:-1], offsets[1:])
    if isinstance(array, pa.ListViewArray | pa.LargeListViewArray):
        starts = array.offsets.to_numpy()
        return _of_lists(array, starts, starts + array.sizes.to_numpy())
    if pa.types.is_fixed_size_list(kind):
        starts = (array.offset + np.arange(len(array))) * kind.list_size
        return _of_lists(array, starts, starts + kind.list_size)
    if kind in (pa.string_view(), pa.binary_view()):  # a view of 16 bytes starts with the length
        views = np.frombuffer(array.buffers()[1], np.int32, 4 * len(array), 16 * array.offset)
        return Sizes(1, views[::4] * np.asarray(array.is_valid(), float))
    if kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary()):
        width = 8 if kind in (pa.large_string(), pa.large_binary()) else 4
        ends = np.frombuffer(array.buffers()[1], f"i{width}", len(array) + 1, width * array.offset)
        return Sizes(1, ends[1:] - ends[:-1] + 4.0)
    return Sizes(1, kind.byte_width if pa.types.is_fixed_size_binary(kind) else 8)


def _of_dictionary(array: Any) -> Sizes:
    values = _sizes(array.dictionary)
    if (longest := float(np.max(values.bytes))) <= _SHORT_TEXT and not np.ndim(values.features):
        return Sizes(values.features, longest)
    indices = array.indices.fill_null(0).to_numpy()
    return Sizes(*(size[indices] if np.ndim(size) else size for size in values))


def _of_lists(array: Any, starts: Any, ends: Any) -> Sizes:
    low = int(starts.min())
    values = array.values.slice(low, int(ends.max()) - low)
    items = _sizes(values)
    if pa.types.is_map(array.type):  # a key is no feature
        items = items._replace(features=items.features - 1)

    def total(size: Any) -> Any:
        if not np.ndim(size):
            return (ends - starts) * float(size)
        sums = np.concatenate(([0.0], np.cumsum(size)))
        return sums[ends - low] - sums[starts - low]

    # An empty list counts as one, so that a list of many of them is seen to be long.
    return Sizes(np.maximum(total(items.features), 1), total(items.bytes) + 4)
