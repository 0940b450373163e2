"""Finds the target among the columns of a table."""

import csv
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import find_column, plain_name
from streambope.errors import InputError
from streambope.formats.csv.dialect import Dialect
from streambope.formats.ids import id_text
from streambope.formats.vw.predictions import ROUGH
from streambope.formats.vw.words import Floats, numbers, offsets

_SAMPLE_LINES = 60
_TARGET_NAMES = ("target_action", "target", "prediction", "action")
_ID = re.compile(
    r"(.*[_ .])?(uu|gu)?id|.*(?-i:[a-z]I)d|(event|decision)_?(id|key)|tag", re.IGNORECASE
)
_ROW_NUMBER = re.compile(r"|index|row|unnamed.*|column_?\d+|__index_level_\d+__", re.IGNORECASE)


def first_line_as_header(head: bytes) -> Dialect | None:
    """For what no log looks like: a single column, or columns that are named by numbers."""
    lines = head.decode(errors="replace").split("\n")
    top = next((number for number, line in enumerate(lines) if line.strip()), None)
    if top is None or not lines[top].replace("\t", " ").isprintable():
        return None
    delimiter = max(";,\t|", key=lines[top].count)  # a lone column may hold decimal commas
    try:
        header, *sample = csv.reader(lines[top : top + _SAMPLE_LINES], delimiter=delimiter)
    except csv.Error:
        return None
    sample = [row for row in sample if len(row) == len(header)]
    return Dialect(delimiter, [name.strip() for name in header], top + 1, sample)


def id_name(rows: pa.Table, action: Sequence[str]) -> str | None:
    """The column that seems to hold ids, when there is also another."""
    parts = set(map(plain_name, action))
    names = (
        n for n in rows.column_names if _ID.fullmatch(n.strip()) and plain_name(n) not in parts
    )
    return next(names, None) if rows.num_columns > 1 else None


def choose_target(
    rows: pa.Table, source: str, on: str | None, action: Sequence[str]
) -> Callable[[pa.Table], pa.Array]:
    """How to take the target from the rows of a file that starts with these."""
    key = plain_name(on or id_name(rows, action) or "")

    def candidates(table: pa.Table) -> list[str]:
        names = [n for n in table.column_names if plain_name(n) not in (key, key.split(".")[0])]
        return [n for n in names if not _ROW_NUMBER.fullmatch(n.strip())] or names

    names = candidates(rows)
    by_plain_name = {plain_name(name): name for name in names}
    for prefix in ("target_", ""):
        parts = [by_plain_name.get(plain_name(prefix + part), "") for part in action]
        if len(parts) > 1 and all(parts):
            return lambda table: pa.StructArray.from_arrays(
                [_column(table, part) for part in parts], list(action)
            )
    preferred = map(plain_name, (*_TARGET_NAMES, *(action if len(action) == 1 else ())))
    named = [by_plain_name[name] for name in preferred if name in by_plain_name]
    if named or len(names) == 1:
        return lambda table: _column(table, (named or names)[0])
    if names and 2 * (np.abs(_matrix(rows, names).sum(axis=1) - 1) <= ROUGH).sum() > len(rows):
        return lambda table: as_distributions(table.select(candidates(table)))
    raise InputError(
        f"{source} has the columns {', '.join(map(repr, rows.column_names[:20]))}, and it is not "
        "clear which holds the target. Name that column target_action, or give one column of "
        "probabilities for each action."
    )


def as_distributions(rows: pa.Table) -> pa.Array:
    """A map from each column's name to its number; null for a row that holds other things."""
    matrix = _matrix(rows, rows.column_names)
    listed = matrix != 0
    keys = pa.array([name.strip() for name in rows.column_names], pa.string())
    maps = pa.MapArray.from_arrays(
        offsets(listed.sum(axis=1)), keys.take(listed.nonzero()[1]), matrix[listed]
    )
    return maps.take(pa.array(np.arange(len(rows)), mask=np.isnan(matrix).any(axis=1)))


def _column(rows: pa.Table, name: str) -> pa.Array:
    column = find_column(rows, name)
    return pa.nulls(len(rows)) if column is None else column


def _matrix(rows: pa.Table, names: Sequence[str]) -> Floats:
    matrix = np.zeros((len(rows), len(names)))
    for place, name in enumerate(names):
        column = _column(rows, name)
        if pa.types.is_floating(column.type):
            matrix[:, place] = column.cast(pa.float64()).fill_null(0)
        else:
            text = id_text(column)
            matrix[:, place] = numbers(pc.if_else(pc.equal(text, ""), "0", text))
    return matrix
