"""Spark ML's vectors, which it stores as structs, dense in some rows and sparse in others."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, ranks_within

_MOST_FILLED = 512  # a longer sparse vector keeps only the numbers that it lists


def is_spark_vector(kind: pa.DataType) -> bool:
    if not pa.types.is_struct(kind):
        return False
    types = {field.name: field.type for field in kind}
    return (
        {"type", "values"} <= types.keys() <= {"type", "size", "indices", "values"}
        and all(_is_of(types.get(name), pa.types.is_integer) for name in ("type", "size"))
        and _is_list(types.get("indices"), pa.types.is_integer)
        and _is_list(types["values"], pa.types.is_integer, pa.types.is_floating)
    )


def vector_items(vectors: pa.StructArray) -> Iterator[tuple[Array, Array, Array]]:
    """The row, place and value of each item, with a short sparse vector's zeros filled in."""
    fields = dict(zip(vectors.type.names, vectors.flatten(), strict=True))
    absent = pa.nulls(len(vectors))
    counts, values = _flat(fields["values"], pa.float64())
    listed, indices = _flat(fields.get("indices", absent), pa.int64())
    is_sparse = fields["type"].cast(pa.int64()).fill_null(1).to_numpy() == 0
    sizes = fields.get("size", absent).cast(pa.int64()).fill_null(0).to_numpy()

    rows = np.repeat(np.arange(len(vectors)), counts)
    places = ranks_within(rows)
    indexed = is_sparse & (listed == counts)
    places[indexed[rows]] = indices[np.repeat(indexed, listed)]
    sizes = np.where(is_sparse, sizes, counts)
    sound = (indexed | ~is_sparse)[rows] & (places >= 0) & (places < sizes[rows])
    rows, places, values = rows[sound], places[sound], values[sound]

    widths = np.where(sizes <= _MOST_FILLED, sizes.clip(0), 0)
    short = widths[rows] > 0
    filled = np.zeros(widths.sum())
    filled[(np.cumsum(widths) - widths)[rows[short]] + places[short]] = values[short]
    if len(filled):
        owners = np.repeat(np.arange(len(vectors)), widths)
        yield owners, ranks_within(owners), filled
    if not short.all():
        yield rows[~short], places[~short], values[~short]


def _flat(lists: pa.Array, kind: pa.DataType) -> tuple[Array, Array]:
    lists = lists.cast(pa.large_list(kind), safe=False)
    items = pc.list_flatten(lists).fill_null(np.nan if kind == pa.float64() else -1)
    return pc.list_value_length(lists).fill_null(0).to_numpy(), items.to_numpy()


def _is_of(kind: pa.DataType | None, *tests: Callable[[pa.DataType], bool]) -> bool:
    return kind is None or any(test(kind) for test in (pa.types.is_null, *tests))


def _is_list(kind: pa.DataType | None, *tests: Callable[[pa.DataType], bool]) -> bool:
    if isinstance(kind, pa.ListType | pa.LargeListType):
        return _is_of(kind.value_type, *tests)
    return _is_of(kind)
