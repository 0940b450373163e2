"""The text of JSON values to Arrow columns, all columns of one kind at once."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.batch import MAX_DEPTH, MORE_FIELDS
from streambope.formats.io.lines import joined, offsets_of, slices, translated
from streambope.formats.io.templates import Matches
from streambope.formats.json.keys import Extras, KeyPath, ValueGrid
from streambope.formats.json.numbers import number_columns
from streambope.formats.json.scalars import (
    Mask,
    Places,
    boolean_columns,
    mask_of,
    parse_each,
    split_evenly,
    string_columns,
    texts_at,
)
from streambope.formats.records import column_of

LONG_INTEGER = r"(^|[:,\[])[ \t]*-?[0-9]{19}"  # orjson would round it to a float
_NUMBER, _STRING, _BOOLEAN, _LIST, _OTHER = 1, 2, 4, 8, 16
_KINDS = np.full(256, _OTHER, np.uint8)  # by first byte; 0 for null
for _kind, _firsts in {0: b"n", _NUMBER: b"-0123456789NI", _STRING: b'"', _BOOLEAN: b"tf"}.items():
    _KINDS[list(_firsts)] = _kind
_KINDS[ord("[")] = _LIST
_DECODERS = {_STRING: string_columns, _BOOLEAN: boolean_columns}


class Bulk(NamedTuple):
    """The rows that need no parser, and their lines."""

    rows: pa.Table
    lines: Places


def table_at(data: bytes, spans: ValueGrid) -> Bulk | None:
    """None if a name is both a value and an object."""
    depth = max(map(len, spans.paths))
    columns, doubtful = _columns(data, spans.starts, spans.ends, depth, spans.matches)
    doubtful |= spans.doubtful
    leaves = dict(zip(spans.paths, columns, strict=True))
    for extras in spans.extras:
        leaves[(*extras.parent, MORE_FIELDS)], faulty = _more_fields(data, extras, len(doubtful))
        doubtful[faulty] = True
    parents = {path[:depth] for path in leaves for depth in range(1, len(path))}
    if any(leaves.pop(path).null_count < len(doubtful) for path in parents & leaves.keys()):
        return None
    rows = pa.table(_nested(leaves))
    return Bulk(rows.filter(~doubtful) if doubtful.any() else rows, spans.lines[~doubtful])


def _more_fields(data: bytes, extras: Extras, rows: int) -> tuple[pa.Array, Places]:
    starts, ends = extras.starts, extras.ends
    (texts,), faulty = _columns(data, starts[None], ends[None], len(extras.parent) + 1)
    if texts.type != pa.string():
        texts = texts_at(data, starts, ends, np.asarray(texts.is_valid()))
    offsets = np.searchsorted(extras.rows, np.arange(rows + 1)).astype(np.int32)
    return pa.MapArray.from_arrays(offsets, extras.names, texts), extras.rows[faulty]


def _nested(leaves: dict[KeyPath, pa.Array]) -> dict[str, pa.Array]:
    groups: dict[str, dict[KeyPath, pa.Array]] = {}
    for path, column in leaves.items():
        groups.setdefault(path[0], {})[path[1:]] = column
    return {name: group[()] if () in group else _struct(group) for name, group in groups.items()}


def _struct(leaves: dict[KeyPath, pa.Array]) -> pa.Array:
    fields = _nested(leaves)
    empty = None
    if all(column.null_count for column in fields.values()):
        empty = reduce(pc.and_, map(pc.is_null, fields.values()))
    return pa.StructArray.from_arrays(fields.values(), list(fields), mask=empty)


def _columns(
    data: Any, starts: Places, ends: Places, depth: int, known: Matches | None = None
) -> tuple[list[pa.Array], Mask]:
    """A column for each row of `starts`, and the places at which any value is doubtful."""
    firsts = known.firsts if known else np.frombuffer(data, np.uint8).take(starts, mode="clip")
    kinds = translated(firsts, _KINDS)
    doubtful = np.zeros(starts.shape, bool)
    if not kinds.all():
        words = (kinds == 0) & (ends > starts)
        doubtful[words] = mask_of(pc.not_equal(slices(data, starts[words], ends[words]), "null"))
    if not known:
        kinds *= ends > starts
    held = np.bitwise_or.reduce(kinds, axis=1)
    columns: dict[int, pa.Array] = {}
    for kind in np.unique(held).tolist():
        chosen = np.flatnonzero(held == kind)
        present = kinds[chosen] != 0
        own = slice(None) if len(chosen) == len(held) else chosen
        spans = starts[own], ends[own]
        if kind == _NUMBER:
            decimals = known.decimals.at(own) if known else None
            decoded, faulty = number_columns(data, *spans, present, decimals)
        elif kind in _DECODERS:
            decoded, faulty = _DECODERS[kind](data, *spans, present)
        else:
            texts = split_evenly(texts_at(data, *spans, present), len(chosen))
            pairs = [(kind == _LIST and _lists(t, depth)) or _mixed(t, depth) for t in texts]
            decoded, faulty = [column for column, _ in pairs], np.stack([bad for _, bad in pairs])
        columns.update(zip(chosen.tolist(), decoded, strict=True))
        doubtful[chosen] |= faulty
    return [columns[index] for index in range(len(starts))], np.logical_or.reduce(doubtful)


def _lists(texts: pa.Array, depth: int) -> tuple[pa.Array, Mask] | None:
    """Lists that come apart at their commas."""
    inside = pc.ascii_trim(pc.utf8_slice_codeunits(texts, 1, -1), " ")
    if depth >= MAX_DEPTH or any(mark in joined(inside).to_pybytes() for mark in b"[{"):
        return None
    lists = pc.split_pattern(pc.if_else(pc.equal(inside, ""), None, inside), ",")
    items = pc.ascii_trim(lists.flatten(), " ")
    bounds = offsets_of(items)
    if not len(items) or not np.diff(bounds).all():
        return None
    (column,), doubtful = _columns(items.buffers()[2], bounds[None, :-1], bounds[None, 1:], depth)
    if doubtful.any():
        return None
    unclosed = mask_of(pc.invert(pc.ends_with(texts, "]")))
    return pa.ListArray.from_arrays(lists.offsets, column, mask=texts.is_null()), unclosed


def _mixed(texts: pa.Array, depth: int) -> tuple[pa.Array, Mask]:
    opened = pc.add(pc.count_substring(texts, "["), pc.count_substring(texts, "{"))
    deep = pc.greater(opened, MAX_DEPTH - depth)
    risky = mask_of(pc.or_(deep, pc.match_substring_regex(texts, LONG_INTEGER)))
    values, faulty = parse_each(pc.if_else(risky, None, texts).fill_null("null"))
    return column_of(values), faulty | risky
