"""Tells whether a log that is read again is still the same."""

import zlib
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from streambope.validate.strings import bytes_of


class Checksum:
    """A CRC of each of some columns, however their rows are batched."""

    def __init__(self) -> None:
        self._sums: dict[int, int] = {}

    def add(self, columns: Iterable[pa.Array]) -> None:
        for place, column in enumerate(columns):
            if pa.types.is_string(column.type):
                edges, data = bytes_of(column.fill_null(""))
                data = data[edges[0] : edges[-1]]
            else:
                data = column.to_numpy(zero_copy_only=False).astype(np.float64)
            self._sums[place] = zlib.crc32(data.data, self._sums.get(place, 0))

    def __str__(self) -> str:
        return "".join(f"{value:08x}" for value in self._sums.values())
