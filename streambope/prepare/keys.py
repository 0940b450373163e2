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
        """As `columns`, but refuses a log that lacks one."""
        if len(batch.rows):
            self._awaited = self._awaited or AwaitedColumns(self._needed(batch))
            self._awaited.look(batch)
        return self.columns(batch)

    def columns(self, batch: Batch) -> dict[str, pa.Array]:
        """Ids as text and times in microseconds, by role."""
        return {
            role: (times_of if role == "time" else ids_of)(self._column(batch, name))
            for role, name in self.names.items()
        }

    def insist(self) -> None:
        """At the log's end, refuses it if a column never came."""
        if self._awaited:
            self._awaited.insist()

    def wants(self, column: str) -> bool:
        return holds_any(column, self._derivations.sources_of(self.names.values()))

    def _needed(self, batch: Batch) -> dict[str, str]:
        derivations, needed = self._derivations, {}
        for role, name in self.names.items():
            sources = map(derivations.spelled, derivations.sources_of([name]))
            for column in sources if self._derives(batch, name) else [_as_read(batch, name)]:
                needed[column] = flag(role)
        return needed

    def _column(self, batch: Batch, name: str) -> pa.Array:
        if self._derives(batch, name):
            return self._derivations.result(batch.rows, name).values
        column = column_in(batch.rows, _as_read(batch, name))
        return pa.nulls(len(batch.rows)) if column is None else column

    def _derives(self, batch: Batch, name: str) -> bool:
        is_derived = plain_name(name) in self._derivations.expressions
        return is_derived and not (self._of_outcomes and find(batch.rows, name) is not None)


def _as_read(batch: Batch, name: str) -> str:
    """Vowpal Wabbit's readers rename an event's id."""
    is_renamed = plain_name(name) in ("eventid", "tag") and find(batch.rows, name) is None
    return batch.roles.get("on", name) if is_renamed else name


def holds_any(column: str, names: set[str]) -> bool:
    """Whether a top-level column is one of these, or may have one inside it."""
    head = plain_name(column) + "."
    return any(f"{form}.".startswith(head) for n in names for form in (n, f"context.{n}"))
