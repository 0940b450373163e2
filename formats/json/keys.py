"""Finds the values of JSON lines by their keys, with array operations, whatever their shapes.

A line whose gaps are sound and whose values are valid is valid. Any other is left to a parser.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES
from streambope.formats.io.templates import Matches
from streambope.formats.json.gaps import Gaps, sums_by_line
from streambope.formats.json.scalars import Mask, Places
from streambope.formats.records import common_names

KeyPath = tuple[str, ...]

MAX_BULK_LINE = 2 * MAX_FEATURES  # a shorter line cannot have too many features


@dataclass(frozen=True)
class Extras:
    """The values of one object whose names are too rare for a column each."""

    parent: KeyPath
    rows: Places
    names: pa.Array
    starts: Places
    ends: Places


@dataclass(frozen=True)
class ValueGrid:
    """Where each value starts and ends, by path and row. An absent value is empty."""

    paths: list[KeyPath]
    lines: Places
    starts: Places
    ends: Places
    doubtful: Mask  # rows that only a parser can judge
    extras: tuple[Extras, ...] = ()
    matches: Matches | None = None  # what a template has already told of the values


class _Tree:
    """A node for each distinct path, outer ones first. Node 0 is the record itself."""

    def __init__(self, gaps: Gaps, depth: Places) -> None:
        self.node = np.zeros(len(depth), np.int64)  # of each gap
        width, pairs = len(gaps.names), [np.zeros(1, np.int64)]
        for level in range(1, depth.max() + 1):
            keys = np.flatnonzero(depth == level)
            firsts = np.flatnonzero(gaps.step.take(keys) == 1)
            parents = self.node.take(keys[firsts] - 1)  # the gap before an object's first key
            members = np.diff(firsts, append=len(keys))
            found = pa.array(np.repeat(parents * width, members) + gaps.name.take(keys))
            distinct = found.dictionary_encode()
            self.node[keys] = sum(map(len, pairs)) + distinct.indices.to_numpy()
            pairs.append(distinct.dictionary.to_numpy())
        self.parent, name = np.divmod(np.concatenate(pairs), width)
        self.names = gaps.names.take(name)

    def path(self, node: int) -> KeyPath:
        return (*self.path(self.parent[node]), self.names[node].as_py()) if node else ()


def spans_by_keys(data: bytes) -> ValueGrid | None:
    gaps = Gaps.of(data)
    last = np.flatnonzero(gaps.is_last)
    counts = np.diff(last, prepend=-1)
    first = last + 1 - counts
    depth = sums_by_line(gaps.step, last)
    fine = gaps.sound & (gaps.is_last == (depth == 0)) & (depth >= 0) & (depth < MAX_DEPTH)
    sound = np.logical_and.reduceat(fine, first) & (gaps.step[first] == 1)
    sound &= np.diff(gaps.ends[last], prepend=0) <= MAX_BULK_LINE
    if not sound.any():
        return None
    depth = depth * np.repeat(sound, counts)
    tree, keys = _Tree(gaps, depth), np.flatnonzero(depth > 0)
    rows = np.repeat(np.arange(sound.sum()), counts[sound] - 1)
    values = gaps.ends.take(keys), gaps.starts.take(keys + 1)
    return _arranged(tree, np.flatnonzero(sound), tree.node.take(keys), rows, *values)


def _arranged(
    tree: _Tree, lines: Places, node: Places, rows: Places, starts: Places, ends: Places
) -> ValueGrid | None:
    """From a list of keys, each with its node, row and value, to a grid."""
    common = np.flatnonzero(common_names(np.bincount(node), len(lines)))
    column = np.full(len(tree.parent), len(common))  # rare names share one, which is dropped
    column[common] = np.arange(len(common))
    cells = column.take(node) * len(lines) + rows
    key = np.full((len(common) + 1, len(lines)), len(node))
    key.ravel()[cells] = np.arange(len(node))
    is_rare = cells >= len(common) * len(lines)
    repeated = ~is_rare & (key.take(cells) != np.arange(len(node)))
    doubtful = np.zeros(len(lines), bool)
    doubtful[rows[repeated | (is_rare & (starts == ends))]] = True  # the latter hold an object

    has_value = np.zeros(len(tree.parent), bool)
    has_value[node.compress(ends > starts)] = True
    order = np.argsort(key[:-1].min(axis=1))
    order = order[has_value[common[order]]]
    if not order.size:
        return None
    key = key[order]
    grid = [np.append(edge, 0).take(key) for edge in (starts, ends)]
    rare = np.flatnonzero(is_rare & ~doubtful.take(rows))
    parents = tree.parent[node[rare]]
    extras = tuple(
        Extras(tree.path(parent), rows[own], tree.names.take(node[own]), starts[own], ends[own])
        for parent in np.unique(parents)
        for own in [rare[parents == parent]]
    )
    return ValueGrid(list(map(tree.path, common[order])), lines, grid[0], grid[1], doubtful, extras)
