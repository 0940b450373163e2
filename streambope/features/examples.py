"""The inputs of a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Model
from streambope.features.events import Tokens

UNIT = 4096  # dense inputs are kept as int16 in these units, which halves the rows held for replay


class LevelKind(IntEnum):
    """What a categorical input is, which decides what it may be crossed with."""

    CATEGORY = 0
    NUMBER = 1  # a number's distinct values; the same column is also a dense input
    PERIOD = 2  # a stretch of time, or of the log


@dataclass(frozen=True, eq=False)
class Examples(Model):
    """Encoded contexts, or (context, action) pairs. Later ones may have more inputs at the end."""

    dense: Array  # (inputs, examples), int16
    levels: Array  # (categorical inputs, examples), uint32
    kinds: tuple[int, ...]  # the LevelKind of each
    tokens: Tokens
    flags: int = 0  # the first dense inputs, which only repeat the commonest levels

    def __len__(self) -> int:
        return int(self.dense.shape[1])

    @property
    def nbytes(self) -> int:
        return int(self.dense.nbytes + self.levels.nbytes + 3 * self.tokens.rows.nbytes)

    def take(self, rows: Array | slice) -> "Examples":
        dense, levels = (
            array[:, rows] if isinstance(rows, slice) else array.take(rows, 1)
            for array in (self.dense, self.levels)
        )
        return Examples(dense, levels, self.kinds, self.tokens.take(rows), self.flags)

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        if len(parts) == 1:
            return parts[0]
        kinds = max((part.kinds for part in parts), key=len)
        return cls(
            side_by_side([part.dense for part in parts]),
            side_by_side([part.levels for part in parts]),
            kinds,
            Tokens.joined([part.tokens for part in parts], list(map(len, parts))),
            parts[0].flags,
        )


def quantised(values: Array) -> Array:
    """Standardised values, as dense inputs."""
    values = values.clip(-7.9, 7.9)
    values[np.isnan(values)] = 0
    return np.asarray((values * UNIT).astype(np.int16))


def side_by_side(arrays: Sequence[Array]) -> Array:
    """Joins (features, examples) arrays; features that earlier ones lack are zero."""
    height = max(map(len, arrays))
    return np.concatenate([padded(array, (height, array.shape[1])) for array in arrays], axis=1)
