"""Named feature values, and the Arrow columns that hold them."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambope.formats.vw.words import Index

LARGEST = float(np.finfo(np.float32).max)
MAX_STRUCT_FIELDS = 1024


@dataclass(frozen=True)
class FeatureCells:
    """The features of some rows. A name that repeats within a row adds up."""

    edges: Index  # where each row's cells start, and then their number
    codes: Index  # each cell's place in `names`
    names: pa.Array  # which may repeat
    values: NDArray[np.floating]

    def column(self) -> pa.Array:
        """A struct when every row has the same few names, since that is read faster; else a map."""
        width = common_width(self.edges)
        if width and (self.codes[width:] == self.codes[:-width]).all():
            struct = as_struct(self.names.take(self.codes[:width]), self.values)
            if struct is not None:
                return struct
        return self.map()

    def map(self) -> pa.Array:
        """Its keys are dictionary-encoded, so that each name is handled once."""
        names, codes = encoded(self.names)
        codes = self.codes if len(names) == len(self.names) else codes.take(self.codes)
        edges, values, rows = self.edges, self.values, len(self.edges) - 1
        kind = np.int32 if rows * len(names) < 2**31 else np.int64
        row = np.repeat(np.arange(rows, dtype=kind), np.diff(edges))
        cells = np.add(row * len(names), codes)
        if _has_repeats(cells):
            _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
            order = np.argsort(first)
            codes, values = codes[first[order]], np.bincount(cell, values)[order].astype(float)
            edges = np.searchsorted(row[first[order]], np.arange(rows + 1))
        keys = pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), names, safe=False)
        return pa.MapArray.from_arrays(edges.astype(np.int32), keys, _single(values))


@dataclass(frozen=True)
class FeatureGrid:
    """The features of rows that each have these names, in this order."""

    names: pa.Array
    values: NDArray[np.floating]  # (names, rows)

    def column(self) -> pa.Array:
        struct = _struct(self.names, self.values) if len(self.names) <= MAX_STRUCT_FIELDS else None
        return self.map() if struct is None else struct

    def map(self) -> pa.Array:
        return self._cells().map()

    def renamed(self, places: Index, codes: Index, names: pa.Array) -> FeatureCells:
        """With other names at these places. `codes` has a row for each place."""
        cells = self._cells()
        cells.codes.reshape(-1, len(self.names))[:, places] = len(self.names) + codes.T
        return replace(cells, names=pa.concat_arrays([self.names, names]))

    def _cells(self) -> FeatureCells:
        width, rows = self.values.shape
        codes = np.tile(np.arange(width, dtype=np.int32), rows)
        return FeatureCells(width * np.arange(rows + 1), codes, self.names, self.values.T.ravel())


def common_width(edges: Index) -> int:
    """How many cells every row has, if that is one number and few enough for a struct; else 0."""
    width = int(edges[1]) if len(edges) > 1 else 0
    return width if width <= MAX_STRUCT_FIELDS and (np.diff(edges) == width).all() else 0


def as_struct(names: pa.Array, values: NDArray[np.floating]) -> pa.Array | None:
    """For rows that each have these names, in this order. None if a name repeats."""
    return _struct(names, _single(values).reshape(-1, len(names)).T)


def _struct(names: pa.Array, by_name: NDArray[np.floating]) -> pa.Array | None:
    fields = names.to_pylist()
    if len(set(fields)) < len(fields):
        return None
    return pa.StructArray.from_arrays(list(np.ascontiguousarray(_single(by_name))), fields)


def encoded(values: pa.Array) -> tuple[pa.Array, Index]:
    """The distinct values, and each value's place among them."""
    found = values.dictionary_encode()
    return found.dictionary, found.indices.to_numpy()


def distinct_pairs(first: Index, second: Index, bound: int) -> tuple[Index, Index, Index]:
    """The halves of each distinct pair, and each pair's place among them; `second` < `bound`.

    >>> [part.tolist() for part in distinct_pairs(np.array([1, 0, 1]), np.array([2, 2, 2]), 3)]
    [[1, 0], [2, 2], [0, 1, 0]]
    """
    pairs, codes = encoded(pa.array(first.astype(np.int64) * bound + second))
    firsts, seconds = np.divmod(pairs.to_numpy(), max(bound, 1))
    return firsts, seconds, codes


def _single(values: NDArray[np.floating]) -> NDArray[np.floating]:
    if values.dtype == np.float32:
        return values
    return values.clip(-LARGEST, LARGEST).astype(np.float32)


def _has_repeats(cells: Index) -> bool:
    if (cells[1:] > cells[:-1]).all():
        return False
    ordered = np.sort(cells)
    return bool((ordered[1:] == ordered[:-1]).any())
