"""Columns that options name, until a log has shown them."""

from dataclasses import dataclass, field
from difflib import get_close_matches

from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.prepare.derivations import column_in
from streambope.validate.lookup import column_names

PATIENCE = 16_384  # records, which need not all have every field
_LISTED = 40


@dataclass(eq=False)
class AwaitedColumns(Saved):
    """Refuses a log that lacks one of them: a table at once, and records after a while."""

    names: dict[str, str] = field(default_factory=dict)  # each with the option that names it
    found: list[str] = field(default_factory=list)
    source: str = ""
    rows: int = 0

    def look(self, batch: Batch, patient: bool = False) -> None:
        if not (self.names and len(batch.rows)):
            return
        self.names = {n: by for n, by in self.names.items() if column_in(batch.rows, n) is None}
        seen = dict.fromkeys([*self.found, *column_names(batch.rows.schema)])
        self.found = list(seen)[: 25 * _LISTED] if self.names else []
        self.source, self.rows = self.source or batch.source, self.rows + len(batch.rows)
        if batch.has_header or (self.rows >= PATIENCE and not patient):
            self.insist()

    def insist(self) -> None:
        for name, option in self.names.items() if self.rows else ():
            raise absent(name, option, self.source, self.found)


def absent(name: str, option: str, source: str, found: list[str]) -> InputError:
    near = "".join(f" Did you mean {n!r}?" for n in get_close_matches(name, found, 1))
    listed = ", ".join(map(repr, found[:_LISTED])) + (", ..." if len(found) > _LISTED else "")
    advice = f" If the two files name it differently: {option} LOG_COL=OTHER_COL."
    return InputError(
        f"{option}: {source} has no column {name!r}.{near} It has {listed or 'none'}."
        + (advice if option in ("--on", "--time") else "")
    )
