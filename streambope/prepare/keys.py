"""The columns by which a log's rows are joined, or told apart: its own, or derived ones."""

from collections.abc import Mapping

import pyarrow as pa

from streambope.core.names import plain_name
from streambope.core.options import Options, flag
from streambope.formats.batch import Batch
from streambope.prepare.awaited import AwaitedColumns
from streambope.prepare.derivations import column_in, derivations_of
from streambope.prepare.ids import ids_of
from streambope.prepare.times import times_of
from streambope.validate.lookup import find


class Keys:
    """Reads the columns of some of --on, --time and --distinct from one log.

    In the outcomes a column of that name is taken as it is, so --derive can make a log's id fit.
    """

    def __init__(self, options: Options, *roles: str, of_outcomes: bool = False) -> None:
        self._derivations, self._of_outcomes = derivations_of(options), of_outcomes
        self.names: Mapping[str, str] = {r: n for r in roles if (n := getattr(options, r))}
        self._awaited: AwaitedColumns | None = None

    def read(self, batch: Batch) -> dict[str, pa.Array]:
        """Ids as text and times in microseconds, by role."""
        columns: dict[str, pa.Array] = {}
        needed: dict[str, str] = {}
        for role, name in self.names.items():
            column, sources = self._column(batch, role, name)
            needed |= dict.fromkeys(sources, flag(role))
            columns[role] = (times_of if role == "time" else ids_of)(column)
        self._awaited = self._awaited or (AwaitedColumns(needed) if len(batch.rows) else None)
        if self._awaited:
            self._awaited.look(batch)
        return columns

    def insist(self) -> None:
        """At the log's end, refuses it if a column never came."""
        if self._awaited:
            self._awaited.insist()

    def wants(self, column: str) -> bool:
        return holds_any(column, self._derivations.sources_of(self.names.values()))

    def _column(self, batch: Batch, role: str, name: str) -> tuple[pa.Array, set[str]]:
        rows, derivations = batch.rows, self._derivations
        is_derived = plain_name(name) in derivations.expressions
        if is_derived and not (self._of_outcomes and find(rows, name) is not None):
            sources = set(map(derivations.spelled, derivations.sources_of([name])))
            return derivations.result(rows, name).values, sources
        column = column_in(rows, name)
        if (
            column is None
            and role != "time"
            and plain_name(name) == "eventid"
            and "on" in batch.roles
        ):
            name = batch.roles["on"]  # Vowpal Wabbit's readers rename it
            column = find(rows, name)
        return pa.nulls(len(rows)) if column is None else column, {name}


def holds_any(column: str, names: set[str]) -> bool:
    """Whether a top-level column is one of these, or may have one inside it."""
    head = plain_name(column) + "."
    return any(f"{form}.".startswith(head) for n in names for form in (n, f"context.{n}"))
