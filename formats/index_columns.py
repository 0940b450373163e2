"""The names that data frame libraries give to row numbers when they save a table."""

import re

_INDEX_NAME = re.compile(
    r"""
    index | level_\d | unnamed:\ \d+(\.\d+|_level_\d)? | __index_level_\d+__  # pandas
    | __(null_)?dask_index__
    | _c0 | __natural_order__ | _metadata\.row_index                          # Spark
    | row_nr | row_index                                                      # polars
    | \.\.\.1 | row[._]?names? | rowid                                        # R
    """,
    re.VERBOSE | re.IGNORECASE,
)


def is_index_name(name: str) -> bool:
    """Such a column says how the table was sorted, which may be by its outcome.

    >>> is_index_name("Unnamed: 0"), is_index_name("price_index")
    (True, False)
    """
    return bool(_INDEX_NAME.fullmatch(name.strip()))
