"""DuckDB's answers about a log's rows, read along with the log."""

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.prepare.database import Database


class ByRow:
    """A table that is sorted by `row`, the number of a row of the log. None is one not to read."""

    def __init__(self, database: Database, table: str | None) -> None:
        self._pieces = database.stream(f"FROM {table}")
        self._ahead = database.table(f"FROM {table} LIMIT 0") if table else None

    def take(self, start: int, count: int) -> tuple[Array, pa.Table]:
        """Its entries for the next rows of the log, and their places among those."""
        ahead: pa.Table = self._ahead
        while not len(ahead) or ahead["row"][-1].as_py() < start + count:
            if (piece := next(self._pieces, None)) is None:
                break
            ahead = pa.concat_tables([ahead, piece]) if len(ahead) else piece
        places = ahead["row"].to_numpy() - start
        end = int(np.searchsorted(places, count))
        self._ahead = ahead[end:]
        return places[:end], ahead[:end]

    def close(self) -> None:
        self._pieces.close()
