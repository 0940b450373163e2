"""How often whole rows repeat, from a sample of fixed size."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.validate.cells import text_hashes, text_of
from streambope.validate.nesting import plain

_SIZE = 2048
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(eq=False)
class RowSample(Saved):
    """The rows with the least hashes, which no order or batching changes, and their copies."""

    hashes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    copies: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def add(self, columns: Iterable[pa.Array], count: int) -> None:
        hashes = np.zeros(count, np.uint64)
        for column in columns:
            hashes = _mixed(hashes, plain(column))
        if len(self.hashes) == _SIZE:
            hashes = hashes[hashes <= self.hashes[-1]]
        self.merge(RowSample(hashes, np.ones(len(hashes), np.int64)))

    def merge(self, other: "RowSample") -> None:
        hashes, places = np.unique(np.append(self.hashes, other.hashes), return_inverse=True)
        copies = np.bincount(places, np.append(self.copies, other.copies))
        self.hashes, self.copies = hashes[:_SIZE].copy(), copies[:_SIZE].astype(np.int64)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, RowSample)
            and np.array_equal(self.hashes, other.hashes)
            and np.array_equal(self.copies, other.copies)
        )

    @property
    def repeated_share(self) -> float:
        return 1 - len(self.copies) / int(self.copies.sum()) if len(self.copies) else 0.0


def _mixed(hashes: Array, column: pa.Array) -> Array:
    """Lists and maps are passed over."""
    kind = column.type
    if pa.types.is_struct(kind):
        for part in column.flatten():
            hashes = _mixed(hashes, plain(part))
    if pa.types.is_nested(kind):
        return hashes
    if pa.types.is_floating(kind):
        numbers = column.cast(pa.float64()).fill_null(np.nan).to_numpy()
        is_whole = (np.abs(numbers) < 2**63) & (numbers == np.floor(numbers))
        wholes = np.where(is_whole, numbers, 0).astype(np.int64)  # 3.0 is 3
        own = np.where(is_whole, wholes, numbers.view(np.int64)).view(np.uint64)
    elif pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        own = column.cast(pa.int64(), safe=False).fill_null(-1).to_numpy().view(np.uint64)
    else:
        own = text_hashes(text_of(column).fill_null(""))
    own = np.where(column.is_valid().to_numpy(zero_copy_only=False), own, _ODD)
    for _ in range(2):
        hashes = (hashes ^ own ^ (hashes >> np.uint64(32))) * _ODD + _ODD
    return hashes
