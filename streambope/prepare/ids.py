"""The ids by which rows are matched."""

import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.formats.ids import id_text
from streambope.validate.cells import text_hashes
from streambope.validate.nesting import plain

_NO_ID = pa.array(["", "null", "NULL", "None", "nan", "NaN", "<NA>", "\\N"])
EXACT_FLOATS = 2.0**53
_HARDLY = 0.02
_ENOUGH_TO_TELL = 20


def ids_of(column: pa.Array) -> pa.Array:
    """One text for each id, whatever its format; null where a row has none.

    >>> ids_of(pa.array(["17.0", " 17", "017", "null"])).to_pylist()
    ['17', '17', '017', None]
    """
    column = plain(column)
    if pa.types.is_integer(column.type):
        return column.cast(pa.string())
    if pa.types.is_floating(column.type):
        # A larger float has lost digits, and would stand for many ids.
        column = pc.if_else(pc.less(pc.abs(column), EXACT_FLOATS), column, None)
        is_whole = pc.equal(pc.floor(column), column)
        wholes = column.cast(pa.int64(), safe=False).cast(pa.string())
        return pc.if_else(is_whole, wholes, column.cast(pa.string()))
    text = id_text(column)
    missing = pc.is_in(text, _NO_ID)
    return pc.if_else(missing, None, text) if missing.true_count else text


def hashes_of(ids: pa.Array) -> Array:
    """Eight bytes for each id, the same in every run."""
    return text_hashes(ids.fill_null(""))


def hardly_any(matches: int, possible: int) -> bool:
    """Whether two logs share so few ids that they cannot mean the same thing by them."""
    return possible >= _ENOUGH_TO_TELL and matches < _HARDLY * possible


def present(column: pa.Array | pa.ChunkedArray) -> Array:
    found: Array = column.is_valid().to_numpy(zero_copy_only=False)
    return found
