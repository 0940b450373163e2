"""Checks by their ids that a target file's records belong to the log's rows."""

import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import find_column, plain_name
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.formats.ids import id_text
from streambope.formats.targets.file import TargetFile
from streambope.formats.targets.numbering import place
from streambope.formats.vw.skips import VW_FORMATS
from streambope.formats.vw.words import Index, Mask, mask

_SHOWN = 80  # characters of an id


class OutOfOrder(InputError):
    """A target file's records are not those of the log's rows, one by one."""


def checked_places(
    log: Batch, ours: pa.Array | None, file: TargetFile, window: pa.Table, places: Index
) -> Index:
    """Each row's place in the window, which may be past its end.

    With --on, the ids also show whether a line that the log skipped has a record. Without it, ids
    are compared where both sides happen to have them.
    """
    if ours is None:
        return places
    theirs = window["id"].combine_chunks()
    # An unreadable record has a null id, and differs from nothing.
    places, row = places.copy(), 0
    while (differ := _differ(ours[row:], theirs, places[row:], bool(file.on))).any():
        row += int(differ.argmax())
        after = places[row - 1] + 1 if row else 0
        nearer = theirs[after : places[row]].index(ours[row]).as_py() if file.on else -1
        if nearer < 0:
            if places[row] < len(theirs):
                _object(log, row, ours[row].as_py(), file, window.slice(places[row], 1))
            break
        places[row:] -= places[row] - after - nearer
    return places


def _differ(ours: pa.Array, theirs: pa.Array, places: Index, required: bool) -> Mask:
    past_end = places >= len(theirs)
    found = theirs.take(pa.array(places, mask=past_end))
    differ = mask(pc.not_equal(ours, found))
    if required:
        return differ | past_end
    return differ & mask(pc.not_equal(ours, "")) & mask(pc.not_equal(found, ""))


def _object(log: Batch, row: int, ours: str, file: TargetFile, record: pa.Table) -> None:
    message = (
        f"{log.source}:{log.lines[row]} has {_shown(ours)}, but its target at {place(record, 0)} "
        f"has {_shown(record['id'][0].as_py())}. Targets are paired by order"
    )
    if file.on:
        raise OutOfOrder(f"{message} where they have no ids: write them in the log's order.")
    is_alike = file.predictions or find_column(log.rows, file.id_name or "") is not None
    on = file.id_name if is_alike else f"COL={file.id_name}, where COL is the log's id"
    message += f"; to look each up by its id, pass --on {on}."
    if file.predictions:
        raise OutOfOrder(message)
    file.notes.setdefault("target_ids", message)  # the column may mean something else


def _shown(text: str) -> str:
    return f"the id {text[:_SHOWN]!r}" if text else "no id"


def log_ids(log: Batch, file: TargetFile) -> pa.Array | None:
    name = file.on or file.id_name
    if name is None or (file.predictions and not file.on and log.format not in VW_FORMATS):
        return None
    if log.format in VW_FORMATS and (file.on or plain_name(name) in ("id", "tag", "eventid")):
        # Vowpal Wabbit writes an event's tag beside its prediction, never its EventId.
        by_tag = file.predictions or plain_name(name) == "tag"
        ids = log.rows["tag" if by_tag and "tag" in log.rows.column_names else "id"]
        if file.on and not file.checked_ids and ids.null_count == len(ids):
            raise InputError(f"{log.source} has no tags for --on to check. Leave out --on.")
        file.checked_ids = True
        return id_text(ids.combine_chunks())
    ids = find_column(log.rows, name)
    if file.on and ids is None:
        raise InputError(f"{log.source} has no column {name!r} for --on. Check its name.")
    return None if ids is None else id_text(ids)
