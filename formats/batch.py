"""What every reader yields."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

MAX_RECORD_BYTES = 64 * 2**20
MAX_DEPTH = 64
MAX_FEATURES = 100_000
MAX_RATIO = 200  # of unpacked to stored size, for something huge that has to be unpacked whole

# A map<string, string> column, or struct field, of this name holds further fields of the record
# around it. Rare names go there, so that ever-new names do not make ever-wider batches.
MORE_FIELDS = "\x00more"


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about the bytes. Whatever is None is told from the content."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    # Whether a top-level column is needed. Columnar readers do not decode the others.
    wanted: Callable[[str], bool] | None = None


@dataclass(frozen=True)
class Position:
    """A place between two records of one file."""

    offset: int = 0  # text: bytes after decompression; Parquet and Arrow: rows
    line: int = 0  # lines, or rows, before it


@dataclass(frozen=True)
class Skip:
    """Records of one kind that gave no row."""

    kind: str  # the key in the report's rows.skipped
    lines: NDArray[np.int64]
    reason: str  # what is wrong with the first of them, such as "not JSON"
    bad: bool = True  # False for what the format itself sets aside, such as checkpoints


@dataclass(frozen=True)
class Batch:
    """Consecutive records of one source.

    Readers decode and do not interpret. A field whose type varies may arrive as text, with its
    numbers, booleans, lists and objects spelled as JSON; an object may arrive as a struct or as a
    map. Every such spelling gives the same events.
    """

    rows: pa.Table
    source: str  # the name that messages use
    lines: NDArray[np.int64]  # each row's line, or row number, from 1
    skips: tuple[Skip, ...] = ()
    end: Position = field(default_factory=Position)  # where reading resumes after this batch
    format: str = ""  # its name in `FORMATS`; unless the decoder sets it, the reader does
    # Columns whose role the format fixes, keyed by option name: {"cost": "cost"}.
    roles: dict[str, str] = field(default_factory=dict)
    # Changes to the ledger of files read. They take effect when the batch is counted.
    ledger: dict[str, Any] = field(default_factory=dict)
    # Remarks on how the source was read, by warning code. Each is shown once.
    notes: dict[str, str] = field(default_factory=dict)
    done: float | None = None  # the share of the source read so far, where that is known
    has_header: bool = False  # whether a column that is not in `rows` is in no later batch either


def empty_batch(source: str = "", **fields: Any) -> Batch:
    """For skips, ledger changes or notes that come with no row."""
    return Batch(pa.table({}), source, np.zeros(0, np.int64), **fields)


def target_column(path: str) -> str:
    """The column in which a target file's records are attached to the log."""
    return f"\x00target {path}"
