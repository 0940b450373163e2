"""Leaves out the files that a table has replaced."""

import posixpath
import re
from collections.abc import Iterable
from functools import cache

from streambope.formats.io.locations import natural_order, plain_path
from streambope.formats.lakes.delta import live_files
from streambope.formats.lakes.tables import DELTA, Table, TableFinder

_TABLE_FILE = re.compile(r"\.(parquet|orc|avro)$|(^|/)_delta_log/")


class CurrentFiles:
    """One look at the tables among some logs, each at a single version."""

    def __init__(self) -> None:
        self.tables: dict[Table, dict[str, int]] = {}  # with their live files
        self._place = cache(TableFinder().place)

    def among(self, names: list[str]) -> list[str]:
        """The files of one pattern that count, a Delta partition's in the order of their writing.

        A file that is named outright is checked too, since a shell may have expanded a glob.
        """
        if not any(_TABLE_FILE.search(plain_path(name)) for name in names):
            return names
        plain, live = [], {}
        for name in names:
            if (place := self._place(name)) is None:
                plain.append(name)
            elif (written := self._live(place[0]).get(place[1])) is not None:
                live[name] = written
        return plain + sorted(live, key=lambda n: (natural_order(posixpath.dirname(n)), live[n]))

    def refuse_empty(self) -> None:
        """To be called where no file was left."""
        for table in self.tables:
            raise table.refusal(
                "whose current version has none of the files named", "Name the table's folder"
            )

    def refuse_replaced(self, counted: Iterable[str]) -> None:
        """Rows that were counted from a file may come again in the files that replaced it."""
        for name in counted if self.tables else ():
            table, path = self._place(name) or (None, "")
            if table in self.tables and path not in self.tables[table]:
                raise table.refusal(
                    f"that has replaced or deleted {path} since its rows were counted, so new "
                    "rows cannot be told from old",
                    "Name a new --state, or start again, to read the table afresh",
                )

    def _live(self, table: Table) -> dict[str, int]:
        if table.kind != DELTA:
            raise table.refusal("whose folder also holds replaced and deleted rows")
        if table not in self.tables:
            self.tables[table] = live_files(table)
        return self.tables[table]
