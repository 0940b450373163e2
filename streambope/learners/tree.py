"""One decision tree on the logged actions. Loggers are often rules, whose steps a network blurs."""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from scipy.special import xlogy

from streambope.core.arrays import Array
from streambope.core.saved import Model

MOST_CLASSES = 32
_MOST_LEAVES = 48
_MOST_CANDIDATES = 96
_BINS = 16
_LEAST_ROWS = 12


@dataclass(frozen=True)
class _Split:
    gain: float
    feature: int
    threshold: float


class Tree(Model):
    """Grown best split first, for as long as a split is clearly more than chance."""

    def __init__(self, inputs: Array, classes: Array) -> None:
        self.parents: list[int] = []  # split i moves rows from this leaf to leaf i + 1
        self.features: list[int] = []
        self.thresholds: list[float] = []
        self.kept = np.zeros(0, np.intp)  # the splits that the scorer is told of
        if not len(inputs) or len(classes) < 4 * _LEAST_ROWS:
            return
        search = _Search(inputs, classes)
        rows = [np.arange(len(classes))]
        splits = [search.best(rows[0])]
        while len(rows) < _MOST_LEAVES:
            leaf = int(np.argmax([split.gain for split in splits]))
            split = splits[leaf]
            if split.gain <= 0:
                break
            self.parents.append(leaf)
            self.features.append(split.feature)
            self.thresholds.append(split.threshold)
            above = inputs[split.feature, rows[leaf]] > split.threshold
            rows.append(rows[leaf][above])
            rows[leaf] = rows[leaf][~above]
            splits[leaf] = search.best(rows[leaf])
            splits.append(search.best(rows[-1]))

    def __len__(self) -> int:
        return len(self.kept)

    def keep(self, splits: Array) -> None:
        self.kept = np.flatnonzero(splits)
        end = self.kept.max(initial=-1) + 1  # a split's ancestors all come before it
        del self.parents[end:], self.features[end:], self.thresholds[end:]

    def nodes(self, inputs: Array) -> Array:
        """For each kept split, whether a row reached it and went above."""
        nodes: Array = self.walk(inputs)[0][self.kept]
        return nodes

    def walk(self, inputs: Array) -> tuple[Array, Array]:
        """The rows that go above at each split, and the rows in each leaf."""
        above = np.empty((len(self.parents), inputs.shape[1]), bool)
        held = np.ones((len(self.parents) + 1, inputs.shape[1]), bool)
        for split, parent in enumerate(self.parents):
            np.greater(inputs[self.features[split]], self.thresholds[split], out=above[split])
            above[split] &= held[parent]
            held[split + 1] = above[split]
            held[parent] ^= above[split]
        return above, held


def by_chance(classes: int, features: int) -> float:
    """The chi-square that the best of all cuts seldom passes when none of them matters."""
    freedom, tries = max(classes - 1, 1), log(30 * features)
    return freedom + 2 * sqrt(freedom * tries) + 2 * tries


class _Search:
    def __init__(self, inputs: Array, classes: Array) -> None:
        self.inputs, self.classes, self.kinds = inputs, classes, int(classes.max()) + 1
        sample = np.sort(inputs[:, :: max(1, len(classes) // 1024)], axis=1)
        edges = sample[:, np.arange(1, _BINS) * sample.shape[1] // _BINS]
        self.bins = np.zeros(inputs.shape, np.uint8)
        for edge in edges.T:
            self.bins += inputs > edge[:, None]
        self.candidates = np.arange(len(inputs))
        self.x_log_x = xlogy(np.arange(len(classes) + 1), np.arange(len(classes) + 1))
        if len(inputs) > _MOST_CANDIDATES:
            gains = self._coarse_gains(np.arange(len(classes)))
            self.candidates = np.argsort(-gains, kind="stable")[:_MOST_CANDIDATES]
            self.bins = self.bins[self.candidates]

    def best(self, rows: Array) -> _Split:
        if len(rows) < 2 * _LEAST_ROWS:
            return _Split(0.0, 0, 0.0)
        leading = self.candidates[np.argsort(-self._coarse_gains(rows), kind="stable")[:2]]
        split = max((self._exact(rows, int(f)) for f in leading), key=lambda s: s.gain)
        chance = by_chance(len(np.unique(self.classes[rows])), len(self.inputs))
        return _Split(2 * split.gain - chance, split.feature, split.threshold)

    def _coarse_gains(self, rows: Array) -> Array:
        classes, cells = self.classes[rows], _BINS * self.kinds
        counts = np.stack(
            [
                np.bincount(b * np.intp(self.kinds) + classes, None, cells)
                for b in self.bins[:, rows]
            ]
        )
        gains: Array = self._gains(counts.reshape(-1, _BINS, self.kinds).cumsum(1)).max(1)
        return gains

    def _exact(self, rows: Array, feature: int) -> _Split:
        """A rule's threshold lies between bins, so it is sought among all the values."""
        values, place = np.unique(self.inputs[feature, rows], return_inverse=True)
        counts = np.bincount(
            place * self.kinds + self.classes[rows], None, len(values) * self.kinds
        )
        gains = self._gains(counts.reshape(-1, self.kinds).cumsum(0))
        cut = int(gains.argmax())
        return _Split(float(gains[cut]), feature, float(values[cut : cut + 2].mean()))

    def _gains(self, below: Array) -> Array:
        """The gain in log-likelihood of each cut, from cumulative class counts."""
        total = below[..., -1:, :]
        sides = [(side, side.sum(-1)) for side in (below, total - below, total)]
        fits = [self.x_log_x[side].sum(-1) - self.x_log_x[rows] for side, rows in sides]
        allowed = np.minimum(sides[0][1], sides[1][1]) >= _LEAST_ROWS
        return np.where(allowed, fits[0] + fits[1] - fits[2], 0)
