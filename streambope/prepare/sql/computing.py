"""Computes an expression for the rows of a batch.

Rows whose cells are of the same kinds share a query. Where the expression does not work on those
kinds, as `zip LIKE '1%'` does not on a number, the cells' other readings are tried in turn.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, islice, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.formats.records import column_of
from streambope.prepare.database import SqlError, quoted, scratch
from streambope.prepare.ids import present
from streambope.prepare.sql.expression import Expression
from streambope.prepare.sql.kinds import Kind, TypedColumn
from streambope.validate.nesting import plain

Kinds = tuple[Kind, ...]

_MOST_READINGS = 64
_OTHER_READINGS = {
    Kind.NULL: (Kind.FLOAT, Kind.TEXT, Kind.TIMESTAMP),
    Kind.TEXT: (),
    Kind.INTEGER: (Kind.FLOAT, Kind.TEXT),
    Kind.BOOLEAN: (Kind.INTEGER, Kind.TEXT),
}


@dataclass(frozen=True)
class Computed:
    """An expression's values, which are null in the rows on which it failed."""

    values: pa.Array
    failed: Array
    reason: str  # for the first of those


def computed(
    expression: Expression, columns: Mapping[str, pa.Array], count: int, condition: bool = False
) -> Computed:
    """`columns` has each of the expression's. A `condition` gives booleans."""
    query = _Query(expression, columns, condition)
    failed = np.ones(count, bool)
    pieces: list[tuple[Array, pa.Array]] = []
    reasons: dict[int, str] = {}
    # A null suits any kind, so sparse columns split the rows only if that fails.
    for nulls_apart in (False, True):
        for kinds, rows in query.groups(np.flatnonzero(failed), nulls_apart):
            for reading in query.readings(kinds):
                with suppress(SqlError):
                    values, worked = query.attempt(rows, reading)
                    pieces.append((rows[worked], values.filter(worked)))
                    failed[rows[worked]] = False
                    rows = rows[~worked]
                if not len(rows):
                    break
            else:
                if nulls_apart:
                    reasons[rows[0]] = query.fault(rows[:1], next(query.readings(kinds)))
    reason = f"{expression.option}: {reasons[min(reasons)]}" if reasons else ""
    return Computed(_gathered(pieces, count), failed, reason)


def check_types(expression: Expression) -> None:
    """Refuses an expression that would work on no kind of cell."""
    query = _Query(expression, dict.fromkeys(expression.columns, pa.nulls(1)), False)
    row, kinds = np.arange(1), (Kind.NULL,) * len(expression.columns)
    for reading in query.readings(kinds):
        try:
            query.attempt(row, reading)
        except SqlError as problem:
            if problem.static:
                continue
        return
    raise expression.refusal(0, f"{query.fault(row, kinds)}.")


class _Query:
    """An expression over the columns of one batch."""

    def __init__(
        self, expression: Expression, columns: Mapping[str, pa.Array], condition: bool
    ) -> None:
        self._columns = {n: TypedColumn(columns[n], expression, n) for n in expression.columns}
        # These are text if they can be, or "007" would become 7.
        self._labels = [name in expression.labels | expression.copied for name in self._columns]
        self._sql = f"({expression.sql})::BOOLEAN" if condition else expression.sql

    def groups(self, rows: Array, nulls_apart: bool) -> Iterator[tuple[Kinds, Array]]:
        if not len(rows):
            return
        kinds = np.zeros((len(self._columns), len(rows)), np.int8)
        for own, column in zip(kinds, self._columns.values(), strict=True):
            own[:] = column.kinds[rows]
            if not nulls_apart and own.any() and not own.all():
                own[own == Kind.NULL] = np.bincount(own)[1:].argmax() + 1
        varying = kinds[(kinds != kinds[:, :1]).any(axis=1)]
        order = np.lexsort(varying) if len(varying) else np.arange(len(rows))
        for group in np.split(order, np.flatnonzero(np.diff(varying[:, order]).any(axis=0)) + 1):
            yield tuple(map(Kind, kinds[:, group[0]])), rows[group]

    def readings(self, kinds: Kinds) -> Iterator[Kinds]:
        """The likeliest first, then those that differ from it in one column, in two, and so on."""
        options = [
            (Kind.TEXT, kind)
            if is_label and Kind.TEXT < kind < Kind.LIST
            else (kind, *_OTHER_READINGS.get(kind, (Kind.TEXT,)))
            for kind, is_label in zip(kinds, self._labels, strict=True)
        ]
        places = [place for place, readings in enumerate(options) if len(readings) > 1]
        places.sort(key=lambda place: not self._labels[place])
        found = (
            reading
            for count in range(len(places) + 1)
            for changed in combinations(places, count)
            for reading in product(
                *(o[1:] if place in changed else o[:1] for place, o in enumerate(options))
            )
        )
        return islice(found, _MOST_READINGS)

    def attempt(self, rows: Array, kinds: Kinds) -> tuple[pa.Array, Array]:
        """The values, and which were computed. The struct tells a null from a failure."""
        results = self._select(f"try(struct_pack(value := {self._sql}))", rows, kinds)
        return results.field(0), present(results)

    def fault(self, rows: Array, kinds: Kinds) -> str:
        try:
            self._select(self._sql, rows, kinds)
        except SqlError as problem:
            return str(problem)
        return "it cannot be computed for one row alone"

    def _select(self, sql: str, rows: Array, kinds: Kinds) -> pa.Array:
        # Arrow's columns go by number, since DuckDB renames some names as it takes them in.
        table, fields = {"row": pa.array(rows)}, ["NULL"]
        for place, (name, column) in enumerate(self._columns.items()):
            table[f"c{place}"] = column.values(rows, kinds[place])
            cast = "::HUGEINT" if kinds[place] == Kind.LONG_INTEGER else ""
            fields.append(f"c{place}{cast} AS {quoted(name)}")
        query = f"SELECT {sql} FROM (SELECT {', '.join(fields)} FROM cells)"
        return plain(scratch().table(query, cells=pa.table(table))[0])


def _gathered(pieces: list[tuple[Array, pa.Array]], count: int) -> pa.Array:
    """In the rows' order, and of one type that loses nothing."""
    pieces = [(rows, _usual(values)) for rows, values in pieces if values.null_count < len(rows)]
    if not pieces:
        return pa.nulls(count)
    parts = [values for _, values in pieces]
    if len({part.type for part in parts}) == 1:
        values = pa.concat_arrays(parts)
    else:
        try:
            if not {part.type for part in parts} <= {pa.int64(), pa.float64()}:
                raise pa.ArrowTypeError
            values = pa.concat_arrays([part.cast(pa.float64()) for part in parts])
        except pa.ArrowException:
            values = column_of([v for p in parts for v in p.to_pylist(maps_as_pydicts="lossy")])
    places = np.full(count, -1)
    places[np.concatenate([rows for rows, _ in pieces])] = np.arange(len(values))
    return values.take(pa.array(places, mask=places < 0))


def _usual(values: pa.Array) -> pa.Array:
    """SQL takes 0.5 for a decimal, and has many widths of integer."""
    kind = values.type
    if pa.types.is_decimal(kind) and kind.scale:
        return values.cast(pa.string()).cast(pa.float64())  # rounded as text is
    if pa.types.is_decimal(kind) or pa.types.is_integer(kind):
        with suppress(pa.ArrowInvalid):
            return values.cast(pa.int64())
        return values.cast(pa.string())
    if pa.types.is_interval(kind):
        sql = "SELECT epoch(span) FROM spans"
        return plain(scratch().table(sql, spans=pa.table({"span": values}))[0])
    return pc.cast(values, pa.float64()) if pa.types.is_floating(kind) else values
