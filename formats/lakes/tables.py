"""Tells which table, if any, a file belongs to, by the marks in the folders above it."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from streambope.errors import InputError
from streambope.formats.io.locations import file_system, is_uri, plain_path

DELTA = "a Delta table"
# Each kind of table has this folder, with a name in it that matches.
_MARKS = {
    DELTA: ("_delta_log", r"\d{20}\."),
    "an Iceberg table": ("metadata", r"(v\d+|\d+-[\w-]+)(\.gz)?\.metadata\.json"),
    "a Hudi table": (".hoodie", r""),
    "a Paimon table": ("snapshot", r"snapshot-\d+$"),
}
_DUCKLAKE_FILE = re.compile(r"ducklake-[0-9a-f-]{36}(-delete)?\.parquet$")


class TableRefused(InputError):
    """A table cannot be read rightly, and waiting will not change that."""


@dataclass(frozen=True)
class Table:
    """A folder that holds a table's current files, and also ones that were replaced."""

    kind: str
    root: str  # a real path, or a URI without its query
    query: str = ""

    def refusal(self, reason: str, remedy: str = "") -> TableRefused:
        export = (
            "Export its current rows to Parquet, or give them to streambope.evaluate as a frame"
        )
        return TableRefused(f"{self.root} is {self.kind} {reason}. {remedy or export}.")


class TableFinder:
    """Finds the tables above files. It looks at each folder once."""

    def __init__(self) -> None:
        self._real = cache(os.path.realpath)
        self._found: dict[tuple[str, str], Table | None] = {}

    def place(self, name: str) -> tuple[Table, str] | None:
        """The file's table, and its path from the table's root."""
        address, _, query = name.partition("?") if is_uri(name) else (name, "", "")
        folder, file = os.path.split(address)
        folder = folder if is_uri(name) else self._real(folder).replace(os.sep, "/")
        table = self._table(folder, query)
        if table is None and _DUCKLAKE_FILE.match(file):
            table = Table("a DuckLake table", folder)
        path = plain_path(f"{folder}/{file}")
        return (table, path[len(plain_path(table.root)) :].lstrip("/")) if table else None

    def _table(self, folder: str, query: str) -> Table | None:
        if (folder, query) not in self._found:
            kind, parent = self._kind(folder, query), posixpath.dirname(folder)
            is_top = parent == folder or is_uri(folder) != is_uri(parent)
            above = None if kind or is_top else self._table(parent, query)
            self._found[folder, query] = Table(kind, folder, query) if kind else above
        return self._found[folder, query]

    def _kind(self, folder: str, query: str) -> str | None:
        if is_uri(folder) and "=" in posixpath.basename(folder):
            return None  # spares requests for each of thousands of partitions
        for kind, (inside, pattern) in _MARKS.items():
            with suppress(OSError, InputError):  # the folders above a log may be off limits
                if any(re.match(pattern, n) for n in self._names(f"{folder}/{inside}", query)):
                    return kind
        return None

    def _names(self, folder: str, query: str) -> Iterator[str]:
        entries: Any
        if not is_uri(folder):
            with os.scandir(folder) as entries:
                yield from (entry.name for entry in entries)
            return
        from pyarrow import fs

        system, path = file_system(f"{folder}?{query}".removesuffix("?"))
        entries = system.get_file_info(fs.FileSelector(path, allow_not_found=True))
        yield from (entry.base_name for entry in entries)
