"""Python records to Arrow columns, with no value changed to fit its neighbours' type."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, compress, islice, repeat
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES, MAX_RECORD_BYTES, MORE_FIELDS, Skip

MAX_COLUMNS = 2048
_RARE = 1 / 8  # a name that this share of records has gets a column
_RARE_COLUMNS = 32  # and so do this many of the others
_SCALARS = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
_PLAIN = {*_SCALARS, dict, list}
_NESTED = (Mapping, list, tuple, np.ndarray)

SkipCause = tuple[str, str]  # a skip's kind and reason
TOO_DEEP = ("too_deep", f"nested deeper than the limit of {MAX_DEPTH} levels")
TOO_LONG = ("too_long", f"over the limit of {MAX_RECORD_BYTES >> 20} MB for a record")
TOO_WIDE = ("too_wide", f"over the limit of {MAX_FEATURES:,} features in a row")


def table_of(records: Sequence[dict[Any, Any]]) -> pa.Table:
    """
    >>> table_of([{"id": 7, "x": 1}, {"id": "007", "x": 0.5}]).to_pydict()
    {'id': ['7', '007'], 'x': [1.0, 0.5]}
    """
    return pa.table(_fields(records) or {MORE_FIELDS: _more_fields(records, set())})


def one_table(tables: Sequence[pa.Table]) -> pa.Table:
    """The batches of a small table, whose schemas may differ."""
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException:  # a column's type differs between batches
        return table_of([row for table in tables for row in table.to_pylist()])


def column_of(values: Sequence[Any]) -> pa.Array:
    """One Arrow type where that loses nothing, else text."""
    kinds = set(map(type, values)) - {type(None)}
    if not kinds <= _PLAIN:
        values = [_plain(value) for value in values]
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {dict}:
        fields = _fields([value or {} for value in values])
        if not fields:
            return pa.nulls(len(values))
        return pa.StructArray.from_arrays(fields.values(), list(fields), mask=_nulls(values))
    if kinds == {list}:
        offsets = np.cumsum([0, *(len(value or ()) for value in values)], dtype=np.int32)
        items = column_of(list(chain.from_iterable(filter(None, values))))
        return pa.ListArray.from_arrays(offsets, items, mask=_nulls(values))
    if kinds == {int, float}:
        kinds = {float}  # Arrow refuses an integer that a float cannot hold
    if len(kinds) <= 1:
        try:
            return pa.array(values, _SCALARS.get(kinds.pop()) if kinds else pa.null())
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    return pa.array(map(json_text, values), pa.string(), size=len(values))


def common_names(counts: NDArray[np.int64], rows: int) -> NDArray[np.bool_]:
    """Which names get a column, given how many of the rows have each."""
    kept = min(np.count_nonzero(counts >= _RARE * rows) + _RARE_COLUMNS, MAX_COLUMNS)
    common = np.zeros(len(counts), bool)
    common[np.argsort(-counts, kind="stable")[:kept]] = True
    return common & (counts > 0)


def over_limit(record: Any) -> SkipCause | None:
    """The limit that a record breaks, if any."""
    level, features = [record], 0
    for _ in range(MAX_DEPTH):
        items = (item for value in level for item in _items(value))
        inside = list(islice(items, 2 * MAX_FEATURES + 1))
        level = [item for item in inside if isinstance(item, _NESTED)]
        features += len(inside) - len(level)
        if features > MAX_FEATURES or len(level) > MAX_FEATURES:
            return TOO_WIDE
        if not level:
            return None
    return TOO_DEEP


def skips_of(faults: Iterable[tuple[int, SkipCause]]) -> tuple[Skip, ...]:
    """One skip per kind, from (line, fault) pairs."""
    kinds: dict[str, tuple[list[int], str]] = {}
    for line, (kind, reason) in sorted(faults):
        kinds.setdefault(kind, ([], reason))[0].append(line)
    return tuple(
        Skip(kind, np.array(lines, np.int64), reason) for kind, (lines, reason) in kinds.items()
    )


def _items(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.flat
    return value.values() if isinstance(value, Mapping) else value


def _fields(records: Sequence[dict[Any, Any]]) -> dict[str, pa.Array]:
    counts = Counter(chain.from_iterable(records))
    if not all(type(name) is str and name.isprintable() for name in counts):
        records = [{json_text(k) or "": v for k, v in record.items()} for record in records]
        counts = Counter(chain.from_iterable(records))
    common = common_names(np.fromiter(counts.values(), np.int64), len(records))
    fields = {
        name: column_of(list(map(dict.get, records, repeat(name))))
        for name in compress(counts, common)
        if name != MORE_FIELDS
    }
    if rare := counts.keys() - fields.keys():
        fields[MORE_FIELDS] = _more_fields(records, rare)
    return fields


def _more_fields(records: Sequence[dict[Any, Any]], rare: set[str]) -> pa.Array:
    pairs = [
        [(name, json_text(record[name])) for name in filter(rare.__contains__, record)]
        for record in records
    ]
    return pa.array(pairs, pa.map_(pa.string(), pa.string()))


def _nulls(values: Sequence[Any]) -> pa.Array | None:
    missing = [value is None for value in values]
    return pa.array(missing, pa.bool_()) if any(missing) else None


def _plain(value: Any) -> Any:
    """The built-in counterpart of a numpy value, a subclass or another kind of collection."""
    if value is None or type(value) in _PLAIN:
        return value
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas's missing values
        return None
    if isinstance(value, str):
        return str.__str__(value)
    return next((kind(value) for kind in (int, float) if isinstance(value, kind)), value)


def json_text(value: Any) -> str | None:
    """Text as it is, and anything else as JSON."""
    if (value := _plain(value)) is None:
        return None
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if type(value) in (dict, list, bool):
        try:
            return orjson.dumps(value).decode()
        except TypeError:
            return json.dumps(_jsonable(value), separators=(",", ":"))
    return str(value).encode("utf-8", "backslashreplace").decode()


def _jsonable(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, dict):
        return {json_text(name): _jsonable(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return value if type(value) in _SCALARS and not isinstance(value, str) else json_text(value)
