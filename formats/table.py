"""A small file, read whole."""

import os

import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import ReadOptions
from streambope.formats.records import one_table
from streambope.formats.sources import read_logs


def read_table(path: str | os.PathLike[str]) -> pa.Table:
    """All of a small file, in any format that a log may have. A bad row is an error."""
    tables = []
    for batch in read_logs([path], ReadOptions()):
        for skip in batch.skips:
            if skip.bad:
                raise InputError(f"{batch.source}:{skip.lines[0]}: {skip.reason}. Mend that line.")
        tables.append(batch.rows)
    if not any(map(len, tables)):
        raise InputError(f"{path} holds no rows.")
    return one_table(tables)
