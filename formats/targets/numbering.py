"""Brings a target file's action numbers into the log's numbering, or asks how to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.names import find_column
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.formats.ids import id_text
from streambope.formats.targets.table import as_distributions
from streambope.formats.vw import predictions as forms
from streambope.formats.vw.labels import is_action
from streambope.formats.vw.predictions import PredictionDecoder
from streambope.formats.vw.skips import VW_FORMATS
from streambope.formats.vw.words import Floats, Index, numbers, offsets, ranges


class Numbering(NamedTuple):
    """How a target file and its log count actions."""

    file: int  # the number of the first action in the target file
    log: int  # and in the log


def choose_numbering(
    log: Batch, action: Sequence[str], file: PredictionDecoder | None, base: int | None, path: str
) -> Numbering | None:
    """None if the file's actions are the log's own labels."""
    from_vw = log.format in VW_FORMATS
    if log.roles.get("action_type") == "continuous":
        if file and file.parse not in (forms.points, forms.densities):
            raise InputError(
                f"{path} is for discrete actions, and {log.source} has continuous ones. "
                "Write the predictions with --cats or --cats_pdf."
            )
        return None
    if file and file.parse is forms.densities and from_vw:
        raise InputError(
            f"{path} holds densities, as --cats_pdf writes them, and {log.source} has discrete "
            "actions. Write the predictions with --cb, --cb_explore or --cb_explore_adf."
        )
    if file and file.parse in (forms.points, forms.densities, forms.names):
        if from_vw:
            raise InputError(
                f"{path} does not hold action numbers, which {log.source} needs. "
                "Write the predictions with --cb, --cb_explore or --cb_explore_adf."
            )
        return None
    if not file and base is None:
        return Numbering(1, 1) if from_vw and "slate" not in log.roles else None
    first = _first_action(log, action, path)
    if file and file.parse is forms.rows_of_probabilities:
        return Numbering(1, first)
    if base is not None:
        return Numbering(base, first)
    # That a table has shown no action 0 yet does not prove that it counts from 1.
    if file and file.base is not None and (from_vw or first == 0):
        return Numbering(file.base, first)
    raise InputError(
        f"It is not clear which action of {log.source} is meant by each number in {path}. If the "
        "file counts actions from 0, as --cb, --cb_explore and the ADF modes do, use "
        "--target-base 0; if from 1, as --cb_force_legacy and --eval do, use --target-base 1."
    )


def renumbered(
    records: pa.Table, log: Batch, action: Sequence[str], numbering: Numbering
) -> pa.Array:
    """The targets of these records, one for each row of the log, checked against its actions."""
    target = original = records["target"].combine_chunks()
    if "slate" in log.roles:
        return _slate_items(target, records, log, numbering.file)
    if pa.types.is_struct(target.type):
        target = as_distributions(pa.table(target.flatten(), names=target.type.names))
    if is_map := pa.types.is_map(target.type):
        edges = target.offsets.to_numpy()
        item, row = ranges(edges[:-1], edges[1:])
        written = target.keys.take(item)
    else:
        written, row = target, np.arange(len(target))
    number = _numbers(written)
    _check_range(number, row, records, log, numbering.file)
    if numbering.log and log.format not in VW_FORMATS:
        _check_no_zero(log, action)
    if not (shift := numbering.log - numbering.file):
        return original
    known = is_action(number + 1)
    if (unknown := ~known & np.asarray(written.is_valid())).any():
        raise InputError(
            f"{place(records, row[unknown.argmax()])} names an action by something other than "
            "a whole number, so --target-base cannot apply. Write the log's own labels."
        )
    shifted = pa.array(np.where(known, number + shift, 0).astype(np.int64), mask=~known)
    if not is_map:
        return shifted
    return pa.MapArray.from_arrays(
        edges - edges[0],
        shifted.cast(pa.string()),
        target.items.take(item),
        mask=target.is_null() if target.null_count else None,
    )


def place(records: pa.Table, index: int) -> str:
    return f"{records['source'][index]}:{records['line'][index]}"


def _slate_items(target: pa.Array, records: pa.Table, log: Batch, base: int) -> pa.Array:
    """Each slot's target, by item. Slates count actions within a slot, and CCB within the event."""
    if not pa.types.is_list(target.type):
        raise InputError(
            f"{place(records, 0)} does not hold a target for each slot, which {log.source} needs. "
            "Write the predictions with --ccb_explore_adf or --slates."
        )
    slots, row = pc.list_flatten(target), pc.list_parent_indices(target).to_numpy()
    given, logged = _lengths(target), _lengths(log.rows["action"])
    if (unequal := (given != logged) & np.asarray(target.is_valid())).any():
        at = int(unequal.argmax())
        raise InputError(
            f"{place(records, at)} fills {given[at]} slots, but {log.source}:{log.lines[at]} has "
            f"{logged[at]}. Check that the file was made from this log."
        )
    if is_map := pa.types.is_map(slots.type):
        edges = slots.offsets.to_numpy()
        entry, slot = ranges(edges[:-1], edges[1:])
        number = _numbers(slots.keys.take(entry)) - base
    else:
        number, slot = _numbers(slots) - base, np.arange(len(slots))
    if log.roles["slate"] == "independent":
        choices = pc.list_flatten(log.rows["slot_available"].combine_chunks())
        choice = (offsets(logged)[row] + np.arange(len(row)) - offsets(given)[row])[slot]
    else:
        choices, choice = log.rows["available"].combine_chunks(), row[slot]
    sizes = _lengths(choices)
    if (outside := ~is_action(number + 1) | (number >= sizes[choice])).any():
        at = int(outside.argmax())
        raise InputError(
            f"{place(records, row[slot[at]])} names action {number[at] + base:g}, but the file is "
            f"read as counting from {base}, and {log.source}:{log.lines[row[slot[at]]]} has "
            f"{sizes[choice[at]]} actions for that slot. Check that it was made from this log, "
            "and state how it counts with --target-base 0 or 1."
        )
    items = pc.list_flatten(choices).take(offsets(sizes)[choice] + number.astype(np.int64))
    if is_map:
        keys = items.cast(pa.string())
        items = pa.MapArray.from_arrays(edges - edges[0], keys, slots.items.take(entry))
    return pa.ListArray.from_arrays(offsets(given), items, mask=target.is_null())


def _lengths(lists: pa.Array) -> Index:
    return np.asarray(pc.list_value_length(lists).fill_null(0))


def _check_range(number: Floats, row: Index, records: pa.Table, log: Batch, base: int) -> None:
    count = np.full(len(log.lines), np.inf)
    if "available_features" in log.roles:
        lengths = pc.list_value_length(log.rows["available"]).cast(pa.float64())
        count = lengths.fill_null(np.inf).to_numpy()
    if (outside := (number < base) | (number >= base + count[row])).any():
        at = int(outside.argmax())
        event = f"{log.source}:{log.lines[row[at]]}"
        but = "" if number[at] < base else f" and {event} has {count[row[at]]:.0f} actions"
        raise InputError(
            f"{place(records, row[at])} names action {number[at]:.0f}, but the file is read as "
            f"counting from {base}{but}. Check that it was made from this log, and state how it "
            "counts with --target-base 0 or 1."
        )


def _check_no_zero(log: Batch, action: Sequence[str]) -> None:
    if (zero := _logged(log, action) == 0).any():
        raise InputError(
            f"{log.source}:{log.lines[zero.argmax()]} has action 0, but its first rows had none, "
            "so its actions were taken to count from 1. Give the targets as a table with a header "
            "and the log's own labels, without --target-base."
        )


def _first_action(log: Batch, action: Sequence[str], path: str) -> int:
    if log.format in VW_FORMATS:
        return 1
    logged = _logged(log, action)
    if len(logged) and np.isnan(logged).all():
        raise InputError(
            f"{path} numbers its actions, but {log.source} names them. Give the targets as a "
            "table with the log's own labels."
        )
    return int(not (logged == 0).any())


def _logged(log: Batch, action: Sequence[str]) -> Floats:
    column = find_column(log.rows, action[0])
    return np.empty(0) if column is None else _numbers(column)


def _numbers(column: pa.Array) -> Floats:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    return numbers(
        pc.ascii_trim_whitespace(column) if pa.types.is_string(column.type) else id_text(column)
    )
