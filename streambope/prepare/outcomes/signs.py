"""What the outcomes' other columns show: an id of their own, and rows that are copies."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import plain_name, words_of
from streambope.core.options import Options
from streambope.formats.batch import Batch
from streambope.prepare.ids import ids_of
from streambope.prepare.keys import Keys
from streambope.validate.lookup import find
from streambope.validate.role_names import TIME_WORDS, names_decisions

_FIRST_ROWS, _LEAST_ROWS = 1024, 20
_OWN_IDS = set(map(plain_name, ("id", "uuid", "event_id", "outcome_id", "message_id")))


def foreign_key(options: Options, log: Batch, outcomes: Batch) -> str:
    """The column that seems to name each outcome's decision, where --on is the outcome's own id."""
    rows, on = outcomes.rows[:_FIRST_ROWS], options.on or ""
    if len(rows) < _LEAST_ROWS or names_decisions(on) or (column := find(rows, on)) is None:
        return ""
    own = ids_of(column)
    is_serial = _is_serial(own)
    if not (is_serial or (plain_name(on) == "id" and len(pc.unique(own)) == len(own))):
        return ""
    decisions = Keys(options, "on").columns(log)["on"]
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        if "id" not in words_of(name) or pa.types.is_nested(column.type):
            continue
        if (ids := ids_of(column.combine_chunks())).equals(own):
            continue
        known = pc.is_in(pc.unique(ids), decisions).true_count
        refers = is_serial and not _is_serial(ids) and 4 * known > len(ids)
        if names_decisions(name) or (refers and find(log.rows, name) is None):
            return str(name)
    return ""


def identifying(options: Options, rows: pa.Table) -> list[pa.Array]:
    """The columns in which two outcomes of one decision agree only if one is a copy, if any."""
    names = sorted(n for n in rows.column_names if plain_name(n) != plain_name(options.on or ""))
    if own := [name for name in names if plain_name(name) in _OWN_IDS]:
        names = own + [name for name in names if plain_name(name) == "slot"]
    elif not (options.time or any(TIME_WORDS & words_of(name) for name in names)):
        return []
    return [column for name in names if (column := find(rows, name)) is not None]


def _is_serial(ids: pa.Array) -> bool:
    if ids.null_count or not pc.all(pc.match_substring_regex(ids, r"^\d{1,18}$")).as_py():
        return False
    return bool((np.diff(np.sort(ids.cast(pa.int64()).to_numpy())) == 1).all())
