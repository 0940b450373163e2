"""Finds the keys and values of JSON lines with array operations, whatever their shapes.

A line is a series of gaps, such as `}, "age": `, with a value between two of them. Gaps repeat,
so each distinct one is parsed once. Lines that this does not explain are left to a parser.
"""

import re
from dataclasses import dataclass

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES
from streambope.formats.lines import NEWLINE, cut
from streambope.formats.records import common_names

KeyPath = tuple[str, ...]
Places = NDArray[np.signedinteger]
Mask = NDArray[np.bool_]

MAX_BULK_LINE = 2 * MAX_FEATURES  # a shorter line cannot have too many features
_MAX_PUNCTUATION = 2 * MAX_DEPTH
_IS_PUNCTUATION = np.isin(np.arange(256), list(b" \t{},"))
_CLOSING = r"(?:[ \t]*\{[ \t]*\})?[ \t}]*"
_GAP = re.compile(rf'([ \t]*\{{|{_CLOSING},)[ \t]*(".*"):[ \t]*|({_CLOSING})\n')


@dataclass(frozen=True)
class Extras:
    """The values of one object whose names are too rare for a column each."""

    parent: KeyPath
    rows: Places
    names: pa.Array
    starts: Places
    ends: Places


@dataclass(frozen=True)
class Spans:
    """Where each value starts and ends, by path and row. An absent value is empty."""

    paths: list[KeyPath]
    lines: Places
    starts: Places
    ends: Places
    doubtful: Mask  # rows that only a parser can judge
    extras: tuple[Extras, ...] = ()


def spans_by_keys(data: bytes) -> Spans | None:
    starts, ends, is_last = _gaps(data)
    gaps = cut(data, starts, ends).dictionary_encode()
    names: dict[str, int] = {}
    meanings = np.array([_meaning(gap, names) for gap in gaps.dictionary.to_pylist()], np.int32)
    step, follows_value, name = (row.take(gaps.indices.to_numpy()) for row in meanings.T)

    last = np.flatnonzero(is_last)
    counts = np.diff(last, prepend=-1)
    first = last + 1 - counts
    depth = np.cumsum(step, dtype=np.int32)
    depth -= np.repeat(depth[first] - step[first], counts)
    wrong = follows_value != (starts > np.concatenate(([0], ends[:-1])))
    wrong |= (is_last != (depth == 0)) | (depth < 0) | (depth >= MAX_DEPTH)
    sound = ~np.logical_or.reduceat(wrong, first) & (step[first] == 1)
    sound &= np.diff(ends[last], prepend=0) <= MAX_BULK_LINE
    if not sound.any():
        return None

    depth *= np.repeat(sound, counts)
    paths, node = _paths(depth, step, name, list(names))
    keys = np.flatnonzero(depth)
    rows = np.repeat(np.arange(sound.sum()), counts[sound] - 1)
    values = ends.take(keys), starts.take(keys + 1)
    return _arranged(paths, np.flatnonzero(sound), node.take(keys), rows, *values)


def _gaps(data: bytes) -> tuple[Places, Places, Mask]:
    """Where each gap starts and ends, and whether it ends a line."""
    codes = np.frombuffer(data, np.uint8)
    found = codes == ord('"')
    if b"\\" in data:
        found[1:] &= codes[:-1] != ord("\\")
    marks = np.flatnonzero(found | (codes == NEWLINE))
    is_last = codes.take(marks) == NEWLINE
    chosen = np.flatnonzero(is_last | (codes[1:].take(marks, mode="clip") == ord(":")))
    is_last, ends = is_last.take(chosen), marks.take(chosen)
    starts = np.where(is_last, ends, marks.take(chosen - 1))
    ends += 1
    ends += ~is_last
    ends += ~is_last & (codes.take(ends, mode="clip") == ord(" "))
    floor = np.concatenate(([0], ends[:-1]))
    starts = np.minimum(np.maximum(starts, floor), ends)
    for _ in range(2):  # nearly all gaps are done then
        starts -= _IS_PUNCTUATION.take(codes.take(starts - 1)) & (starts > floor)
    moving = np.flatnonzero(_IS_PUNCTUATION.take(codes.take(starts - 1)) & (starts > floor))
    for _ in range(_MAX_PUNCTUATION):
        if not moving.size:
            break
        starts[moving] -= 1
        reached = starts[moving]
        moving = moving[_IS_PUNCTUATION[codes[reached - 1]] & (reached > floor[moving])]
    return starts, ends, is_last


def _meaning(gap: str, names: dict[str, int]) -> tuple[int, int, int]:
    """The change in depth; whether a value comes before it, or -1 if invalid; and its key."""
    parts = _GAP.fullmatch(gap)
    try:
        name = orjson.loads(parts[2] or '""') if parts else "\0"
    except ValueError:
        name = "\0"
    if not parts or "\0" in name:
        return 0, -1, 0
    braces = parts[1] or parts[3]
    step = braces.count("{") - braces.count("}")
    return step, "{" not in braces, names.setdefault(name, len(names))


def _paths(
    depth: Places, step: Places, name: Places, names: list[str]
) -> tuple[list[KeyPath], Places]:
    """The distinct paths, outer ones first, and each gap's number among them."""
    paths: list[KeyPath] = [()]
    node = np.zeros(len(depth), np.int64)
    for level in range(1, depth.max() + 1):
        keys = np.flatnonzero(depth == level)
        opens = step.take(keys) == 1  # an object's first key comes right after the object's own
        parents = node.take(keys[opens] - 1) if level > 1 else np.zeros(opens.sum(), np.int64)
        members = np.diff(np.flatnonzero(opens), append=len(keys))
        pairs = pa.array(np.repeat(parents * len(names), members) + name.take(keys))
        distinct = pairs.dictionary_encode()
        node[keys] = len(paths) + distinct.indices.to_numpy()
        for pair in distinct.dictionary.to_pylist():
            paths.append((*paths[pair // len(names)], names[pair % len(names)]))
    return paths, node


def _arranged(
    paths: list[KeyPath], lines: Places, node: Places, rows: Places, starts: Places, ends: Places
) -> Spans | None:
    common = np.flatnonzero(common_names(np.bincount(node), len(lines)))
    column = np.full(len(paths), len(common))  # rare names share one, which is dropped
    column[common] = np.arange(len(common))
    cells = column.take(node) * len(lines) + rows
    key = np.full((len(common) + 1, len(lines)), -1)
    key.ravel()[cells] = np.arange(len(node))
    is_rare = cells >= len(common) * len(lines)
    repeated = ~is_rare & (key.take(cells) != np.arange(len(node)))
    doubtful = np.zeros(len(lines), bool)
    doubtful[rows[repeated | (is_rare & (starts == ends))]] = True  # the latter hold an object

    first = np.where(key[:-1] < 0, len(node), key[:-1]).min(axis=1)
    order = np.argsort(first)
    cell_starts, cell_ends = (np.append(edge, 0).take(key[order]) for edge in (starts, ends))
    held = (cell_ends > cell_starts).any(axis=1)
    if not held.any():
        return None
    rare = np.flatnonzero(is_rare & ~doubtful.take(rows))
    extras = _extras(paths, node[rare], rows[rare], starts[rare], ends[rare]) if rare.size else ()
    leaves = [paths[index] for index in common[order][held]]
    return Spans(leaves, lines, cell_starts[held], cell_ends[held], doubtful, extras)


def _extras(
    paths: list[KeyPath], node: Places, rows: Places, starts: Places, ends: Places
) -> tuple[Extras, ...]:
    parents: dict[KeyPath, int] = {}
    parent = np.array([parents.setdefault(path[:-1], len(parents)) for path in paths]).take(node)
    names = pa.array([path[-1] if path else "" for path in paths], pa.string())
    objects = list(parents)
    groups = ((objects[number], parent == number) for number in np.unique(parent))
    return tuple(
        Extras(path, rows[own], names.take(node[own]), starts[own], ends[own])
        for path, own in groups
    )
