"""Refuses a row group that cannot be decoded in bounded memory, before it is decoded."""

from contextlib import suppress
from typing import Any, BinaryIO

import pyarrow as pa

from streambope.formats.batch import MAX_FEATURES, MAX_RATIO, MAX_RECORD_BYTES
from streambope.formats.io.streams import Damaged
from streambope.formats.parquet.pages import longest_list, page_sizes

MAX_VALUES = 2**21  # in the lists of one batch; a row with fewer is decoded, and then skipped
# Pages that cannot be made out here are left to pyarrow, which reads them or says what is wrong.
_ODD_PAGES = (pa.ArrowException, OSError, ValueError, LookupError, TypeError, RecursionError)
_LONG_VALUE_BYTES = 1024
_REMEDY = "leave that row or column out of the file"


def longest_row(handle: BinaryIO, metadata: Any, group: int, columns: list[int]) -> int:
    """Roughly the values in the group's longest row, or 0 if the whole group has few."""
    stored = metadata.row_group(group)
    chunks = {index: stored.column(index) for index in columns}
    for chunk in chunks.values():
        if size := chunk.total_uncompressed_size > MAX_RECORD_BYTES and _swollen_page(
            handle, chunk
        ):
            raise Damaged(
                f"a few values in {_name(chunk)!r} unpack to {size >> 20:,} MB, over the limit of "
                f"{MAX_RECORD_BYTES >> 20} MB for a record",
                remedy=_REMEDY,
            )
    lists = {i: chunk for i, chunk in chunks.items() if chunk.num_values > stored.num_rows}
    if sum(chunk.num_values for chunk in lists.values()) <= MAX_VALUES:
        return 0
    lengths = {index: chunk.num_values // max(stored.num_rows, 1) for index, chunk in lists.items()}
    for index, chunk in lists.items():
        with suppress(*_ODD_PAGES):
            level = metadata.schema.column(index).max_repetition_level
            lengths[index] = max(lengths[index], longest_list(handle, chunk, level))
    if sum(lengths.values()) > MAX_VALUES:
        worst = lists[max(lengths, key=lengths.__getitem__)]
        raise Damaged(
            f"a row has about {sum(lengths.values()):,} values in {_name(worst)!r} and its other "
            f"lists, over the limit of {MAX_FEATURES:,} features in a row",
            remedy=_REMEDY,
        )
    return sum(lengths.values())


def _swollen_page(handle: BinaryIO, chunk: Any) -> int:
    """The size of a huge page of long values that is stored in next to nothing; else 0."""
    with suppress(*_ODD_PAGES):
        for size, stored, values in page_sizes(handle, chunk):
            if size > max(MAX_RECORD_BYTES, MAX_RATIO * stored, _LONG_VALUE_BYTES * values):
                return size
    return 0


def _name(chunk: Any) -> str:
    return str(chunk.path_in_schema).partition(".list.")[0]
