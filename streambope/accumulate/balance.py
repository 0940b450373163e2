"""The paper's imbalance: context features, crossed with the action, in the log and the target."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Saved
from streambope.report import FeatureBalance

ACTION_GROUPS = 4
_MOST_FEATURES = 1000


@dataclass(eq=False)
class Balance(Saved):
    """Sums for the target's pairs, the matched rows and the weighted rows; a constant leads."""

    names: list[str] = field(default_factory=lambda: [""])
    sums: Array = field(default_factory=lambda: np.zeros((1, 3, ACTION_GROUPS)))
    squares: Array = field(default_factory=lambda: np.zeros(1))
    weight_squares: float = 0.0

    def add(
        self, names: list[str], features: Array, groups: Array, amounts: list[Array], size: Array
    ) -> None:
        """`groups` and the three `amounts` are (entries, rows)."""
        member = groups == np.arange(ACTION_GROUPS)[:, None, None]
        by_group = np.stack([(member * a.astype(np.float32)).sum(1) for a in amounts])
        by_group *= size.astype(np.float32)
        flat = by_group.reshape(-1, len(size))
        sums = np.vstack([flat.sum(1), features @ flat.T]).reshape(-1, 3, ACTION_GROUPS)
        mass = by_group[0].sum(0)
        self._add(["", *names], sums, np.append(mass.sum(), (features * features) @ mass))
        self.weight_squares += float((by_group[2].sum(0, np.float64) ** 2).sum())

    def merge(self, other: "Balance") -> None:
        self._add(other.names, other.sums, other.squares)
        self.weight_squares += other.weight_squares

    def gaps(self) -> list[FeatureBalance]:
        """In standard deviations, summed over the groups of actions; the worst first."""
        totals = self.sums[0].sum(1)
        if not (totals > 0).all():
            return []
        means = self.sums / totals[:, None]
        centre = means[:, 0].sum(1)
        spread = np.sqrt(np.maximum(self.squares / totals[0] - centre**2, 0))
        means -= centre[:, None, None] * means[0]
        gaps = abs(means[:, 1:] - means[:, :1]).sum(2)
        found = [
            FeatureBalance(name, *(gap / deviation).tolist())
            for name, gap, deviation in zip(self.names, gaps, spread, strict=True)
            if deviation > 1e-3 and name
        ]
        return sorted(found, key=lambda gap: (-gap.after, gap.feature))

    def noise(self) -> float:
        """About the gap that true weights would leave by chance."""
        weight = self.sums[0, 2].sum()
        return sqrt(ACTION_GROUPS * self.weight_squares) / weight if weight > 0 else np.inf

    def _add(self, names: list[str], sums: Array, squares: Array) -> None:
        self.names = list(dict.fromkeys([*self.names, *names]))[:_MOST_FEATURES]
        known = {name: place for place, name in enumerate(self.names)}
        self.sums = padded(self.sums, (len(known), 3, ACTION_GROUPS))
        self.squares = padded(self.squares, (len(known),))
        places = np.array([known.get(name, -1) for name in names])
        self.sums[places[places >= 0]] += sums[places >= 0]
        self.squares[places[places >= 0]] += squares[places >= 0]
