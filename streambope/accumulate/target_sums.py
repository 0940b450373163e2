"""Everything that is summed for one target at one bandwidth."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from streambope.accumulate.balance import Balance
from streambope.accumulate.moments import Moments
from streambope.accumulate.overlap import Overlap
from streambope.accumulate.terms import CORE, Terms, carriers
from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.validate.validator import MAX_SEGMENTS

OTHER = "other"
_BUCKETS, _SEGMENT_BUCKETS = 1024, 128
_HISTORY = 40
_MARK_GROWTH = 1.2


@dataclass(frozen=True)
class Grouping:
    size: Array | None
    draws: Array
    segments: dict[str, Array]  # each one's rows


@dataclass(eq=False)
class TargetSums(Saved):
    """The sufficient statistics of one target at one bandwidth."""

    carriers: Array  # see terms.carriers
    anchors: int
    clustered: bool
    half_life: float | None
    moments: Moments
    recent: Moments | None
    switched: Array  # the target's mass above each threshold
    segments: dict[str, Moments] = field(default_factory=dict)
    loss: Array = field(default_factory=lambda: np.zeros(2))  # the classifier's, and its weight
    overlap: Overlap = field(default_factory=Overlap)
    balance: Balance = field(default_factory=Balance)
    history: list[Moments] = field(default_factory=list)
    next_mark: int = 64  # the row at which the history gets its next point

    def __init__(self, options: Options, thresholds: int) -> None:
        own = carriers(thresholds)
        paired = options.baseline is not None
        self.carriers = np.append(own, np.where(own < 0, -1, own + len(own))) if paired else own
        self.anchors = len(self.carriers) if paired else CORE
        self.clustered, self.half_life = options.cluster is not None, options.half_life
        self.moments = self._new_moments(_BUCKETS)
        self.recent = None if self.half_life is None else self._new_moments(_BUCKETS)
        self.switched = np.zeros(thresholds)

    def add(self, terms: Terms, grouping: Grouping) -> None:
        table, places, size, draws = terms.table, terms.places, grouping.size, grouping.draws
        self._mark_history(table[:CORE], size)
        self.moments.add(table, places, size, draws)
        self.switched += terms.switched
        if self.recent is not None and self.half_life is not None:
            fading = 0.5 ** (np.arange(len(draws))[::-1] / self.half_life)
            self.recent.fade(0.5 ** (len(draws) / self.half_life))
            self.recent.add(table, places, fading if size is None else fading * size, draws)
        for name, rows in grouping.segments.items():
            own_size = None if size is None else size[rows]
            self._segment(name).add(table.take(rows, 1), places, own_size, draws[rows])

    def recentre(self, shift: float) -> None:
        """The rewards' centre has fallen by `shift`."""
        matrix, moved = np.eye(len(self.carriers)), np.flatnonzero(self.carriers >= 0)
        matrix[moved, self.carriers[moved]] = shift
        for moments in (self.moments, self.recent, *self.segments.values()):
            if moments is not None:
                moments.transform(matrix)
        for moments in self.history:
            moments.transform(matrix[:CORE, :CORE])
        self.overlap.recentre(shift)

    def merge(self, other: "TargetSums") -> None:
        """The other's rows count as coming after ours."""
        for later in other.history:
            if self.moments.rows + later.rows >= self.next_mark:
                point = self.moments.part(0, CORE)
                point.merge(later)
                self._mark(point)
        self.moments.merge(other.moments)
        if self.recent is not None and other.recent is not None and self.half_life is not None:
            self.recent.fade(0.5 ** (other.moments.rows / self.half_life))
            self.recent.merge(other.recent)
        for name, moments in other.segments.items():
            self._segment(name).merge(moments)
        self.switched += other.switched
        self.loss += other.loss
        self.overlap.merge(other.overlap)
        self.balance.merge(other.balance)

    def _new_moments(self, buckets: int) -> Moments:
        return Moments(len(self.carriers), self.anchors, buckets * self.clustered)

    def _segment(self, name: str) -> Moments:
        if name not in self.segments and len(self.segments.keys() - {OTHER}) >= MAX_SEGMENTS:
            name = OTHER
        if name not in self.segments:
            self.segments[name] = self._new_moments(_SEGMENT_BUCKETS)
        return self.segments[name]

    def _mark_history(self, table: Array, size: Array | None) -> None:
        before = self.moments.rows
        if self.next_mark > before + table.shape[1]:
            return
        point = self.moments.part(0, CORE)
        while self.next_mark <= before + table.shape[1]:
            rows = slice(point.rows - before, max(self.next_mark, point.rows + 1) - before)
            point.add(
                table[:, rows], np.arange(CORE), None if size is None else size[rows], table[0]
            )
            self._mark(deepcopy(point))

    def _mark(self, point: Moments) -> None:
        self.history.append(point)
        self.next_mark = int(point.rows * _MARK_GROWTH) + 1
        if len(self.history) > _HISTORY:
            # The point nearest its neighbours goes, so the rest stay spread over the whole run.
            rows = np.log([moments.rows for moments in self.history])
            del self.history[1 + int((rows[2:] - rows[:-2]).argmin())]
