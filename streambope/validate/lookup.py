"""Finds a column by a name that a person typed."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import lru_cache

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import column_of
from streambope.validate.nesting import Members, normal, normal_names, opened, plain, within

_LISTED = 40


def find(table: pa.Table, name: str) -> pa.Array | None:
    """A dotted name reaches into nested records. Several spellings of a name are one column."""
    found: list[tuple[Array | None, pa.Array]] = []
    wanted = normal(name)
    for place, header, key in _near(tuple(table.column_names), wanted):
        if header == MORE_FIELDS:
            found += _inside(table.column(place), None, wanted)
        elif key == wanted:
            found.insert(0 if header == name else len(found), (None, plain(table.column(place))))
        elif wanted.startswith(key + "."):
            found += _inside(table.column(place), None, wanted[len(key) + 1 :].strip())
    columns = [_spread(rows, values, len(table)) for rows, values in found]
    if len(columns) < 2:
        return columns[0] if columns else None
    cells = zip(*(column.to_pylist() for column in columns), strict=True)
    return plain(column_of([next((v for v in row if v is not None), None) for row in cells]))


def column_names(fields: Iterable[pa.Field], prefix: str = "") -> Iterator[str]:
    for field in fields:
        if not field.name.startswith("\x00"):
            yield prefix + field.name
            if pa.types.is_struct(field.type):
                yield from column_names(field.type, f"{prefix}{field.name}.")


def missing_column(name: str, option: str, source: str, found: list[str], taken: set[str]) -> str:
    by_normal = {normal(other): other for other in found if normal(other) not in taken}
    near = get_close_matches(normal(name), by_normal, 1, 0.5)
    listed = ", ".join(map(repr, found[:_LISTED])) + (", ..." if len(found) > _LISTED else "")
    return (
        f"{source} has no column {name!r}. "
        + (f"Did you mean {by_normal[near[0]]!r}? " if near else "")
        + f"Name the right one with {option}. The columns found are {listed or 'none'}. "
        + "`streambope inspect LOG` suggests a command."
    )


@lru_cache(64)
def _near(headers: tuple[str, ...], wanted: str) -> list[tuple[int, str, str]]:
    keyed = ((place, header, normal(header)) for place, header in enumerate(headers))
    return [item for item in keyed if wanted.startswith(item[2]) or item[1] == MORE_FIELDS]


def _inside(
    column: pa.Array, rows: Array | None, wanted: str
) -> Iterator[tuple[Array | None, pa.Array]]:
    heads = [wanted[:end].strip() for end, mark in enumerate(wanted + ".") if mark == "."]
    for part in opened(column):
        if not isinstance(part, Members) or part.keys is None:
            continue
        keys = normal_names(part.keys).to_numpy(zero_copy_only=False)
        for head in heads:
            if not (keys == head).any():
                continue
            values, here = part.values, within(rows, part.rows)
            if part.codes is not None:
                chosen = np.flatnonzero((keys == head)[part.codes])
                values, here = values.take(chosen), within(here, chosen)
            if head == wanted:
                yield here, plain(values)
            else:
                yield from _inside(values, here, wanted[len(head) + 1 :].strip(" ."))


def _spread(rows: Array | None, values: pa.Array, count: int) -> pa.Array:
    if rows is None:
        return values
    place = np.full(count, -1)
    place[rows] = np.arange(len(rows))
    return values.take(pa.array(place, mask=place < 0))
