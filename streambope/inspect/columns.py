"""What the first rows of a log hold, column by column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from typing import Any

import orjson
import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import MAX_DEPTH, MORE_FIELDS, Batch

MAX_COLUMNS = 1000
_MAX_CELLS = 300_000
_SHOWN_CHARACTERS = 200
_MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "\\n", "none", "nil", "-", "?"}
_BOOLEANS = {"true": True, "false": False}
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}")


@dataclass
class Column:
    """One value that is not itself an object, named by its dotted path."""

    name: str
    kinds: Counter[str] = field(default_factory=Counter)
    values: Counter[str] = field(default_factory=Counter)
    low: float = float("inf")
    high: float = float("-inf")
    blanks: Counter[str] = field(default_factory=Counter)  # words such as NA

    @property
    def present(self) -> int:
        return self.kinds.total()

    @property
    def type(self) -> str:
        kinds = set(self.kinds) - ({"integer"} if "number" in self.kinds else set())
        return "mixed" if len(kinds) > 1 else next(iter(kinds), "empty")

    @property
    def is_numeric(self) -> bool:
        """Allowing for a few bad rows."""
        numbers = sum(self.kinds[kind] for kind in ("integer", "number", "boolean"))
        return numbers > 0.9 * self.present

    def add(self, value: Any) -> None:
        if value is None:
            return
        if isinstance(value, str) and value.strip().lower() in _MISSING:
            self.blanks[value] += 1
            return
        kind = _kind(value)
        self.kinds[kind] += 1
        if isinstance(value, int | float):
            self.low, self.high = min(self.low, value), max(self.high, value)
        shown = f"{value:z.0f}" if kind == "integer" and isinstance(value, float) else str(value)
        self.values[shown.lower() if kind == "boolean" else shown[:_SHOWN_CHARACTERS]] += 1


@dataclass
class Inspection:
    format: str
    rows: int = 0
    columns: dict[str, Column] = field(default_factory=dict)
    more_columns: bool = False  # some were past MAX_COLUMNS
    roles: dict[str, str] = field(default_factory=dict)  # those that the format fixes
    notes: list[str] = field(default_factory=list)


def inspect(batches: Sequence[Batch]) -> Inspection:
    """Takes what `streambope.api.sample` gives."""
    skips = [
        f"{len(skip.lines):,} skipped near the start ({skip.kind}); the first is "
        f"{batch.source}:{skip.lines[0]} ({skip.reason})."
        for batch in batches
        for skip in batch.skips
    ]
    if not any(len(batch.rows) for batch in batches):
        raise InputError(" ".join(["The log holds no rows.", *skips[:1], "Check the path."]))
    notes = {code: note for batch in batches for code, note in batch.notes.items()}
    found = Inspection(
        batches[0].format, roles=batches[0].roles, notes=[*notes.values(), *skips[:3]]
    )
    cells = 0
    for record in (record for batch in batches for record in _records(batch.rows)):
        found.rows += 1
        for name, value in _leaves(record, ""):
            cells += 1
            if name not in found.columns:
                # The first row is taken whole: its action may come after any number of features.
                if found.rows > 1 and len(found.columns) >= MAX_COLUMNS:
                    found.more_columns = True
                    continue
                found.columns[name] = Column(name)
            found.columns[name].add(value)
        if cells > _MAX_CELLS:
            break
    for column in found.columns.values():
        if column.type == "text":  # here "none" may be an action, and "NA" a region
            column.values += column.blanks
            column.kinds["text"] += column.blanks.total()
    # An object that is null in some rows is no column of its own.
    parents = {name[: dot.start()] for name in found.columns for dot in re.finditer(r"\.", name)}
    found.columns = {n: c for n, c in found.columns.items() if c.present or n not in parents}
    return found


def _records(rows: pa.Table) -> Iterator[dict[str, Any]]:
    for part in rows.to_batches(max_chunksize=64):
        columns = [_python_values(column) for column in part.columns]
        for values in zip(*columns, strict=True):
            yield dict(zip(part.schema.names, values, strict=True))


def _python_values(column: pa.Array) -> list[Any]:
    # Python has no value for some of Arrow's, such as nanoseconds, or dates past the year 9999.
    for kind in (column.type, pa.string()):
        with suppress(pa.ArrowException, ValueError, OverflowError, KeyError, TypeError):
            return list(column.cast(kind).to_pylist(maps_as_pydicts="lossy"))
    return [str(column.type)] * len(column)


def _leaves(record: dict[Any, Any], prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        value = _meant(value)
        if key == MORE_FIELDS:
            yield from _leaves(value or {}, prefix, depth)
        elif isinstance(value, dict) and depth < MAX_DEPTH:
            yield from _leaves(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def _meant(value: Any) -> Any:
    """The number, truth value or structure that a piece of text spells."""
    if isinstance(value, float | Decimal):
        return float(value) if value == value else None
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if not word or word == "null":
        return None
    with suppress(orjson.JSONDecodeError):
        return _BOOLEANS[word] if word in _BOOLEANS else orjson.loads(value)
    with suppress(ValueError):
        return value if "_" in word or word.isalnum() else float(word)  # "007" stays an id
    return value


def _kind(value: Any) -> str:
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int | float):
        return "integer" if abs(value) < 2**64 and value == int(value) else "number"
    if isinstance(value, date | time) or (isinstance(value, str) and _DATE.match(value)):
        return "time"
    return "list" if isinstance(value, list | tuple | dict) else "text"
