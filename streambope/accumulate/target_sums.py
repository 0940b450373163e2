"""Everything that is summed for one target at one bandwidth."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from streambope.accumulate.balance import Balance
from streambope.accumulate.moments import Moments, RowWeights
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
    also: list[Moments] = field(default_factory=list)  # of each further outcome

    def __init__(self, options: Options, thresholds: int) -> None:
        paired = options.baseline is not None
        self.carriers = term_carriers(thresholds, paired)
        self.anchors = len(self.carriers) if paired else CORE
        self.clustered, self.half_life = options.cluster is not None, options.half_life
        self.moments = self._new_moments(_BUCKETS)
        self.recent = None if self.half_life is None else self._new_moments(_BUCKETS)
        self.switched = np.zeros(thresholds)
        terms = CORE * (1 + paired)
        self.also = [Moments(terms, terms, _BUCKETS * self.clustered) for _ in options.also]

    def add(
        self, terms: Terms, rows: RowWeights, segments: dict[str, Array], support: Array
    ) -> None:
        """`segments` has each one's rows, and `support` is what `Overlap.add` returns."""
        table, places = terms.table, terms.places
        self._mark_history(table[:CORE], rows)
        self.moments.add(table, places, rows)
        self.switched += terms.switched
        if self.recent is not None and self.half_life is not None:
            fading = 0.5 ** (np.arange(table.shape[1])[::-1] / self.half_life)
            self.recent.fade(0.5 ** (table.shape[1] / self.half_life))
            faded = replace(rows, weight=fading if rows.weight is None else fading * rows.weight)
            self.recent.add(table, places, faded, support)
        for name, some in segments.items():
            self._segment(name).add(
                table.take(some, 1), places, rows.take(some), support[..., some]
            )

    def recentre(self, shift: float, further_shifts: list[float]) -> None:
        """The rewards' centre has fallen by `shift`, and those of further outcomes by theirs."""
        matrix = shifting(self.carriers, shift)
        for moments in (self.moments, self.recent, *self.segments.values()):
            if moments is not None:
                moments.transform(matrix)
        for moments in self.history:
            moments.transform(matrix[:CORE, :CORE])
        for moments, further in zip(self.also, further_shifts, strict=True):
            moments.transform(shifting(term_carriers(0, len(moments.first) > CORE), further))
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
        for ours, theirs in zip(self.also, other.also, strict=True):
            ours.merge(theirs)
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

    def _mark_history(self, table: Array, rows: RowWeights) -> None:
        before = self.moments.rows
        if self.next_mark > before + table.shape[1]:
            return
        point = self.moments.part(0, CORE)
        while self.next_mark <= before + table.shape[1]:
            some = slice(point.rows - before, max(self.next_mark, point.rows + 1) - before)
            point.add(table[:, some], np.arange(CORE), rows.take(some))
            self._mark(deepcopy(point))

    def _mark(self, point: Moments) -> None:
        self.history.append(point)
        self.next_mark = int(point.rows * _MARK_GROWTH) + 1
        if len(self.history) > _HISTORY:
            # The point nearest its neighbours goes, so the rest stay spread over the whole run.
            rows = np.log([moments.rows for moments in self.history])
            del self.history[1 + int((rows[2:] - rows[:-2]).argmin())]


def term_carriers(thresholds: int, paired: bool) -> Array:
    own = carriers(thresholds)
    return np.append(own, np.where(own < 0, -1, own + len(own))) if paired else own


def shifting(carriers: Array, shift: float) -> Array:
    matrix, moved = np.eye(len(carriers)), np.flatnonzero(carriers >= 0)
    matrix[moved, carriers[moved]] = shift
    return matrix
