"""DuckDB, with a limit on its memory and no way to files, the network or extensions."""

import tempfile
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from threading import local
from typing import Any

import pyarrow as pa

from streambope.errors import InputError

MEMORY_LIMIT = "400MB"
_BATCH_ROWS = 65_536
_TICK_SECONDS = 0.05
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "threads": 1,  # so that sums are added in the same order on every run
}
_of_thread = local()


class SqlError(Exception):
    """A query that DuckDB refused, or could not compute. `static` if no value was to blame."""

    def __init__(self, message: str, static: bool) -> None:
        super().__init__(message)
        self.static = static


class Database:
    """A private database. If it `spills`, what outgrows memory goes to a temporary folder."""

    def __init__(self, spills: bool = False) -> None:
        import duckdb  # it takes 0.3 s, which most runs need not spend

        self._duckdb = duckdb
        self._folder = tempfile.TemporaryDirectory(prefix="streambope-") if spills else None
        limits = {"memory_limit": MEMORY_LIMIT, "temp_directory": getattr(self._folder, "name", "")}
        self._connection = duckdb.connect(config={**_SETTINGS, **limits})
        self._tables: set[str] = set()
        self.run("SET TimeZone = 'UTC'")
        self.run("SET enable_progress_bar = false")
        self.run("SET enable_external_access = false")
        self.run("SET lock_configuration = true")

    def run(self, sql: str, /, **tables: pa.Table) -> None:
        with self._using(tables):
            self._connection.execute(sql).fetchall()

    def run_aside(self, sql: str) -> Generator[None, None, None]:
        """As `run`, yielding while it waits. Closing the generator ends the query."""
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self.run, sql)
            try:
                while wait([running], _TICK_SECONDS).not_done:
                    yield
            finally:
                while not running.done():
                    self._connection.interrupt()
                    wait([running], _TICK_SECONDS)
            running.result()

    def append(self, name: str, rows: pa.Table, hashed: Collection[str] = ()) -> None:
        """The first rows make the table. `hashed` texts are kept as digests, which spill less."""
        columns = ", ".join(
            f"md5_number({quoted(c)}) AS {quoted(c)}" if c in hashed else quoted(c)
            for c in rows.column_names
        )
        opening = "INSERT INTO {}" if name in self._tables else "CREATE TABLE {} AS"
        self.run(f"{opening.format(quoted(name))} SELECT {columns} FROM appended", appended=rows)
        self._tables.add(name)

    def rows(self, sql: str, /, *values: Any) -> list[tuple[Any, ...]]:
        with self._using({}):
            return self._connection.execute(sql, values).fetchall()

    def table(self, sql: str, /, **tables: pa.Table) -> pa.Table:
        with self._using(tables):
            return self._connection.sql(sql).to_arrow_table()

    def stream(self, sql: str) -> Generator[pa.Table, None, None]:
        """A large result, in pieces. Several may be read side by side."""
        with self._using({}), self._connection.cursor() as cursor:
            yield from map(pa.table, cursor.sql(sql).to_arrow_reader(_BATCH_ROWS))

    def close(self) -> None:
        self._connection.close()
        if self._folder is not None:
            self._folder.cleanup()

    @contextmanager
    def _using(self, tables: dict[str, pa.Table]) -> Iterator[None]:
        duckdb = self._duckdb
        try:
            for name, table in tables.items():
                self._connection.register(name, table)
            yield
        except (duckdb.OutOfMemoryException, duckdb.IOException) as problem:
            raise InputError(
                f"DuckDB ran out of room ({_gist(problem)}). Joins spill to the temporary folder; "
                "if that is full, name another in TMPDIR."
            ) from problem
        except duckdb.Error as problem:
            static = isinstance(problem, duckdb.BinderException | duckdb.CatalogException)
            raise SqlError(_gist(problem), static) from problem
        finally:
            for name in tables:
                self._connection.unregister(name)


def scratch() -> Database:
    """This thread's database, for queries that keep nothing."""
    if not hasattr(_of_thread, "database"):
        _of_thread.database = Database()
    database: Database = _of_thread.database
    return database


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _gist(problem: Exception) -> str:
    return str(problem).partition("\n")[0].split("Error: ", 1)[-1][:300].rstrip(".")
