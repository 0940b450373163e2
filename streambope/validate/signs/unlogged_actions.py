"""Actions that a target takes and the log never holds."""

from dataclasses import dataclass, field

import numpy as np

from streambope.core.arrays import Array, positions
from streambope.core.saved import Saved
from streambope.validate.distributions import label_keys

_MOST_ACTIONS = 4096
_WHOLE_ROW = 2**20  # probabilities are summed as whole numbers, which no order of rows changes


@dataclass(eq=False)
class UnloggedActions(Saved):
    """The logged labels of one part of the action, and the targets' others; up to a limit."""

    logged: Array | None = field(default_factory=lambda: np.zeros(0))  # ascending keys
    # By target: keys that were not logged when it took them, and its probability of each.
    taken: dict[str, tuple[Array, Array] | None] = field(default_factory=dict)

    def add_logged(self, keys: Array) -> None:
        if self.logged is not None:
            keys = label_keys(keys[~np.isnan(keys)])
            self._set_logged(np.union1d(self.logged, keys[positions(keys, self.logged) < 0]))

    def add_target(self, name: str, keys: Array, probabilities: Array | None) -> None:
        if self.logged is not None and self.taken.get(name, ()) is not None:
            keys = label_keys(keys)
            new = (positions(keys, self.logged) < 0) & ~np.isnan(keys)
            shares = np.ones(new.sum()) if probabilities is None else probabilities[new]
            self._add(name, keys[new], np.rint(shares * _WHOLE_ROW))

    def merge(self, other: "UnloggedActions") -> None:
        if self.logged is None or other.logged is None:
            self._set_logged(None)
            return
        self._set_logged(np.union1d(self.logged, other.logged))
        for name, taken in other.taken.items():
            if taken is None:
                self.taken[name] = None
            else:
                self._add(name, *taken)

    def of(self, name: str) -> tuple[Array, Array]:
        """The target's unlogged actions, commonest first, and in how many rows it takes each."""
        if (taken := self.taken.get(name)) is None or self.logged is None:
            return np.zeros(0), np.zeros(0)
        keys, rows = taken[0], taken[1] / _WHOLE_ROW
        order = np.argsort(-rows, kind="stable")
        order = order[~np.isin(keys[order], self.logged) & (rows[order] > 0)]
        return keys[order], rows[order]

    def _set_logged(self, keys: Array | None) -> None:
        if keys is None or len(keys) > _MOST_ACTIONS:
            keys, self.taken = None, {}
        self.logged = keys

    def _add(self, name: str, keys: Array, amounts: Array) -> None:
        earlier = self.taken.get(name, (keys[:0], amounts[:0]))
        if earlier is not None and self.logged is not None:
            keys, places = np.unique(np.append(earlier[0], keys), return_inverse=True)
            amounts = np.bincount(places, np.append(earlier[1], amounts), len(keys)).astype(float)
            unlogged = positions(keys, self.logged) < 0
            fits = unlogged.sum() + len(self.logged) <= 2 * _MOST_ACTIONS
            self.taken[name] = (keys[unlogged], amounts[unlogged]) if fits else None
