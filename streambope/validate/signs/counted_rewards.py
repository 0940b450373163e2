"""Whether the rewards of a log with --count are sums or means over each row's events."""

from dataclasses import dataclass, field
from math import inf

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.validate.signs.row_sample import RowSample


@dataclass(eq=False)
class CountedRewards(Saved):
    """A log that is grouped by its reward too has rows that differ in nothing else."""

    decisions: RowSample = field(default_factory=RowSample)
    # Of the rows that stand for several events:
    low: float = inf
    high: float = -inf
    has_amounts: bool = False  # rewards other than 0, 1 and -1

    def add(self, columns: dict[str, Array], context: pa.Table) -> None:
        """Takes the parts of `ValidRows`."""
        rewards = columns["reward"][columns["count"] > 1]
        self.low = float(rewards.min(initial=self.low))
        self.high = float(rewards.max(initial=self.high))
        self.has_amounts |= not np.isin(rewards, (-1, 0, 1)).all()
        roles = [name for name in columns if name in ("action", "propensity", "0.actions")]
        count = len(columns["count"])
        parts = [pa.array(part) for name in roles for part in columns[name].reshape(-1, count)]
        self.decisions.add([*parts, *context.columns], count)

    def merge(self, other: "CountedRewards") -> None:
        self.decisions.merge(other.decisions)
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.has_amounts |= other.has_amounts

    @property
    def look_aggregated(self) -> bool:
        return self.has_amounts and self.low < self.high and not self.decisions.repeated_share
