"""Finds a column by a name that a person typed."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.names import holders, plain_name
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import column_of
from streambope.validate.nesting import LIST_TYPES, Members, opened, plain, within

_LISTED = 40
_FEW_NAMES = 16


def find(table: pa.Table, name: str, headers: tuple[str, ...] = ()) -> pa.Array | None:
    """The named column, with its spellings joined. A dotted name reaches into nested values.

    `headers` are the table's column names, where the caller has them at hand.
    """
    found: list[tuple[Array | None, pa.Array]] = []
    headers = headers or tuple(table.column_names)
    for place, rest in holders(headers, name):
        column = table.column(place)
        found += [(None, plain(column))] if rest is None else _inside(column, None, rest)
    if MORE_FIELDS in headers:
        found += _inside(table.column(MORE_FIELDS), None, name)
    columns = [_spread(rows, values, len(table)) for rows, values in found]
    if len(columns) < 2:
        return columns[0] if columns else None
    cells = zip(*(column.to_pylist() for column in columns), strict=True)
    return plain(column_of([next((v for v in row if v is not None), None) for row in cells]))


def may_be_named(names: pa.Array, texts: Iterable[str]) -> Array:
    """Which names may hold one of the texts. A map can have too many to compare one by one."""
    if len(names) <= _FEW_NAMES:
        return np.ones(len(names), bool)
    letters = (re.sub(r"[\s_-]", "", plain_name(text)) for text in texts)
    pattern = "|".join(r"[\s_-]*".join(map(re.escape, text)) for text in letters)
    near = pc.match_substring_regex(names, pattern, ignore_case=True)
    found: Array = pc.or_(near, pc.invert(pc.string_is_ascii(names))).to_numpy(False)
    return found


def column_names(fields: Iterable[pa.Field], prefix: str = "") -> Iterator[str]:
    for field in fields:
        if not field.name.startswith("\x00"):
            yield prefix + field.name
            if pa.types.is_struct(field.type):
                yield from column_names(field.type, f"{prefix}{field.name}.")


def missing_column(name: str, option: str, source: str, found: list[str], taken: set[str]) -> str:
    by_plain_name = {plain_name(other): other for other in found if plain_name(other) not in taken}
    near = get_close_matches(plain_name(name), by_plain_name, 1, 0.5)
    listed = ", ".join(map(repr, found[:_LISTED])) + (", ..." if len(found) > _LISTED else "")
    return (
        f"{source} has no column {name!r}. "
        + (f"Did you mean {by_plain_name[near[0]]!r}? " if near else "")
        + f"Name the right one with {option}. The columns found are {listed or 'none'}. "
        + "`streambope inspect LOG` suggests a command."
    )


def _inside(
    column: pa.Array, rows: Array | None, wanted: str
) -> Iterator[tuple[Array | None, pa.Array]]:
    for part in () if isinstance(column.type, LIST_TYPES) else opened(column):
        if not isinstance(part, Members) or part.keys is None:
            continue
        near = np.flatnonzero(may_be_named(part.keys, [plain_name(wanted).partition(".")[0]]))
        for place, rest in holders(tuple(part.keys.take(near).to_pylist()), wanted):
            values, here = part.values, within(rows, part.rows)
            if part.codes is not None:
                chosen = np.flatnonzero(part.codes == near[place])
                values, here = values.take(chosen), within(here, chosen)
            if rest is None:
                yield here, plain(values)
            else:
                yield from _inside(values, here, rest)


def _spread(rows: Array | None, values: pa.Array, count: int) -> pa.Array:
    if rows is None:
        return values
    place = np.full(count, -1)
    place[rows] = np.arange(len(rows))
    return values.take(pa.array(place, mask=place < 0))
