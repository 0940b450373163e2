"""Validated rows, as numpy arrays of a bounded width."""

from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Saved


@dataclass(eq=False)
class Tokens(Saved):
    """The hashed features that have no dense slot, sorted by row."""

    rows: Array
    hashes: Array
    values: Array

    @classmethod
    def none(cls) -> "Tokens":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.uint32), np.zeros(0, np.float32))

    @classmethod
    def joined(cls, parts: list["Tokens"], sizes: list[int]) -> "Tokens":
        """Of consecutive runs of so many rows each."""
        starts = np.cumsum([0, *sizes]).tolist()
        return cls(
            np.concatenate([part.rows + at for part, at in zip(parts, starts, strict=False)]),
            np.concatenate([part.hashes for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def shared(self, count: int) -> Array | None:
        """The hashes and values that each of so many rows has, if all have the same."""
        if len(self.rows) % count:
            return None
        rows, *both = (each.reshape(count, -1) for each in (self.rows, self.hashes, self.values))
        is_same = (rows == np.arange(count)[:, None]).all() and all((a == a[0]).all() for a in both)
        return np.array([each[0] for each in both]) if is_same else None

    def beside(self, other: "Tokens") -> "Tokens":
        """With more tokens of the same rows."""
        both = Tokens.joined([self, other], [0, 0])
        order = np.argsort(both.rows, kind="stable")
        return Tokens(both.rows[order], both.hashes[order], both.values[order])

    def take(self, rows: Array | slice) -> "Tokens":
        if not len(self.rows):
            return self
        if isinstance(rows, slice):
            span = slice(
                *np.searchsorted(
                    self.rows, np.array([rows.start, rows.stop or 2**31 - 1], np.int32)
                )
            )
            return Tokens(self.rows[span] - rows.start, self.hashes[span], self.values[span])
        sizes = np.bincount(self.rows, minlength=int(rows.max(initial=0)) + 1)
        starts, counts = (np.cumsum(sizes) - sizes)[rows], sizes[rows]
        items = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        owners = np.repeat(np.arange(len(rows), dtype=np.int32), counts)
        return Tokens(owners, self.hashes[items], self.values[items])


@dataclass(eq=False)
class Events(Saved):
    """Logged bandit feedback: the columns of `ValidRows`, with the features in a bounded width.

    Beside those columns: context (slots, n); and where rows list their actions, available
    (entries, n), action_features (features, n) and `i.action_features` (features, entries, n).
    """

    columns: dict[str, Array]
    tokens: Tokens

    def __len__(self) -> int:
        return len(self.columns["row"])

    def __getitem__(self, role: str) -> Array:
        return self.columns[role]

    def get(self, role: str) -> Array | None:
        return self.columns.get(role)

    def take(self, rows: Array | slice) -> "Events":
        columns = {
            role: column[..., rows] if isinstance(rows, slice) else column.take(rows, -1)
            for role, column in self.columns.items()
        }
        return Events(columns, self.tokens.take(rows))

    def without(self, *roles: str) -> "Events":
        return Events({n: c for n, c in self.columns.items() if n not in roles}, self.tokens)

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        if len(parts) == 1:
            return parts[0]
        columns = {}
        for role in {role: None for part in parts for role in part.columns}:
            held = [part[role] for part in parts if role in part.columns]
            lead = tuple(max(sizes) for sizes in zip(*(c.shape[:-1] for c in held), strict=True))
            blank = np.zeros((0,) * held[0].ndim, held[0].dtype)
            pieces = [padded(p.columns.get(role, blank), (*lead, len(p)), np.nan) for p in parts]
            columns[role] = np.concatenate(pieces, axis=-1)
        return cls(columns, Tokens.joined([part.tokens for part in parts], list(map(len, parts))))
