"""Flattens a context, however nested, into named single values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.formats.batch import MORE_FIELDS
from streambope.validate.cells import Cells, are_short
from streambope.validate.nesting import Members, Scalars, normal, opened, plain, within
from streambope.validate.spark_vectors import is_spark_vector
from streambope.validate.times import serial_seconds

_MOST_SPLIT_ITEMS = 512
_DATE_NAME = (
    r"(?:^|[._ -])(?:[Dd]ate|DATE)(?:[ _]?(?i:time))?$|[a-z]Date(?:Time)?$"
    r"|(?i:ed|seen|sent|shown)(?:[ _](?i:at)|At)$"
)
_TOTAL_NAME = r"(?:(?:^|[._ -])(?i:to)|To)[ _-]?(?i:date)$"
_FLOATS = (pa.float32().id, pa.float64().id)  # the commonest columns take a short way


@dataclass(frozen=True)
class Leaf:
    """The single values under one name or, for a map or a list, under many names at once."""

    names: str | pa.Array
    codes: Array | None  # each cell's place in `names`
    rows: Array | None
    cells: Cells

    @cached_property
    def name_array(self) -> pa.Array:
        return pa.array([self.names]) if isinstance(self.names, str) else self.names


def leaves(table: pa.Table) -> Iterator[Leaf]:
    for name, column in zip(table.column_names, table.columns, strict=True):
        own = _leaves(column, "" if name == MORE_FIELDS else name.strip(), None, None)
        yield from map(_with_date_serials, own)


def shown_name(name: str) -> str:
    return name[8:] if name[:8].lower() == "context." else name


@lru_cache(2**14)
def matches(name: str, pattern: str) -> bool:
    """Whether the pattern names this field or one that holds it, with `context.` or without.

    >>> matches("Context.user.age", "user"), matches("username", "user"), matches("v[2]", "v*")
    (True, False, True)
    """
    name, pattern = normal(name), normal(pattern)
    wanted = plain_name(pattern)
    return any(
        plain_name(spelling[:end]) == wanted or fnmatchcase(spelling[:end], pattern)
        for spelling in {name, name.removeprefix("context.")}
        for end, mark in enumerate(spelling + ".")
        if mark in ".[^"
    )


def _leaves(
    column: pa.Array, names: str | pa.Array, codes: Array | None, rows: Array | None
) -> Iterator[Leaf]:
    array = plain(column)
    if array.type.id in _FLOATS:
        yield Leaf(names, codes, rows, Cells(array.to_numpy(False)))
        return
    if (
        isinstance(names, str)
        and pa.types.is_struct(array.type)
        and not is_spark_vector(array.type)
    ):
        for field, values in zip(array.type, array.flatten(), strict=True):
            inner = names if field.name == MORE_FIELDS else _dotted(names, field.name.strip())
            yield from _leaves(values, inner, None, rows)
        return
    for part in opened(array):
        here = within(rows, part.rows)
        parents = None if codes is None else within(codes, part.rows)
        if isinstance(part, Scalars):
            yield Leaf(names, parents, here, part.cells)
        elif isinstance(names, str) and (vectors := _vectors(part, len(array))) is not None:
            for place, numbers in enumerate(vectors):
                yield Leaf(f"{names}[{place}]", None, rows, Cells(numbers))
        else:
            yield from _leaves(part.values, *_member_names(names, parents, part), here)


def _with_date_serials(leaf: Leaf) -> Leaf:
    """The leaf with a spreadsheet's date serials as times, under names that suggest a date."""
    cells = leaf.cells
    if isinstance(leaf.names, str) and not _names_a_date(leaf.names):
        return leaf
    seconds = serial_seconds(cells.numbers)
    is_serial = ~np.isnan(seconds)
    if leaf.codes is not None and is_serial.any():
        near = np.flatnonzero(np.bincount(leaf.codes[is_serial]))
        dated = [_names_a_date(name) for name in leaf.name_array.take(near).to_pylist()]
        is_serial &= np.isin(leaf.codes, near[dated])
    if not is_serial.any():
        return leaf
    seconds = np.where(is_serial, seconds, np.nan if cells.seconds is None else cells.seconds)
    numbers = np.where(is_serial, np.nan, cells.numbers)
    return replace(leaf, cells=replace(cells, numbers=numbers, seconds=seconds))


@lru_cache(2**14)
def _names_a_date(name: str) -> bool:
    """
    >>> [_names_a_date(name) for name in ("Order Date", "createdAt", "update", "spend_to_date")]
    [True, True, False, False]
    """
    return bool(re.search(_DATE_NAME, name)) and not re.search(_TOTAL_NAME, name)


def _vectors(part: Members, count: int) -> Array | None:
    """Lists of numbers of one length, as a row for each place."""
    kind, (width, left) = part.values.type, divmod(len(part.values), count)
    if part.keys is not None or part.codes is None or left or width > _MOST_SPLIT_ITEMS:
        return None
    if (part.codes.reshape(count, width) != np.arange(width)).any() or not (
        pa.types.is_floating(kind) or pa.types.is_integer(kind)
    ):
        return None
    vectors: Array = part.values.to_numpy(zero_copy_only=False).reshape(count, width).T
    return vectors if pa.types.is_floating(kind) or are_short(vectors.ravel("K")) else None


def _member_names(
    names: str | pa.Array, parents: Array | None, part: Members
) -> tuple[pa.Array, Array]:
    own = np.zeros(len(part.values), np.int64) if part.codes is None else part.codes
    if part.keys is None:
        if own.max() < len(own):
            distinct = np.arange(own.max() + 1)
        else:  # a long sparse vector
            distinct, own = np.unique(own, return_inverse=True)
        places = pa.array(distinct).cast(pa.string())
        suffixes = pc.binary_join_element_wise("[", places, "]", "")
    else:
        dot = "" if isinstance(names, str) and not names else "."
        suffixes = pc.binary_join_element_wise(dot, pc.utf8_trim_whitespace(part.keys), "")
    if parents is None or isinstance(names, str):
        return pc.binary_join_element_wise(names, suffixes, ""), own
    pairs, codes = np.unique(parents.astype(np.int64) * len(suffixes) + own, return_inverse=True)
    parent, suffix = np.divmod(pairs, len(suffixes))
    return pc.binary_join_element_wise(names.take(parent), suffixes.take(suffix), ""), codes


def _dotted(outer: str, inner: str) -> str:
    return f"{outer}.{inner}" if outer else inner
