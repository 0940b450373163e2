"""Propensities that are one action's probability in every row, as causal studies define them."""

from dataclasses import dataclass, field

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Saved

_STEPS = 1000
_LEVELS = np.arange(_STEPS + 1) / _STEPS
_SURE_MISFIT = 25.0  # chi-square with 2 degrees of freedom exceeds it 4 times in a million


@dataclass(eq=False)
class PropensityCounts(Saved):
    """A histogram of the propensities for each action, while the log has only two."""

    by_action: dict[float, Array] | None = field(default_factory=dict)

    def add(self, actions: Array, propensities: Array) -> None:
        if self.by_action is None:
            return
        usable = propensities <= 1
        actions, steps = actions[usable], np.rint(propensities[usable] * _STEPS).astype(np.intp)
        keys = np.unique(actions)[:3].tolist()
        counts = {key: np.bincount(steps[actions == key], minlength=_STEPS + 1) for key in keys}
        self.merge(PropensityCounts(counts))

    def merge(self, other: "PropensityCounts") -> None:
        ours, theirs = self.by_action, other.by_action
        if ours is None or theirs is None or len(keys := sorted({*ours, *theirs})) > 2:
            self.by_action = None
        else:
            self.by_action = {key: np.add(ours.get(key, 0), theirs.get(key, 0)) for key in keys}

    def scored_action(self) -> tuple[float, float] | None:
        """The action whose probability the column holds in every row, and the other action."""
        if self.by_action is None or len(self.by_action) < 2:
            return None
        keys, counts = list(self.by_action), np.array(list(self.by_action.values()))
        p, sign = _LEVELS, np.array([[1], [-1]])
        # Each term has mean 0 if p is the logged action's probability: weighted by 1 / p, both
        # actions' rows stand for the same contexts.
        as_logged = _misfit(counts, sign * (1 - p), (1 - p) * (p - 0.5))
        # And these have, if p is one action's probability.
        residuals = [(sign == side) - p for side in (1, -1)]
        as_score = [_misfit(counts, residual, residual * (p - 0.5)) for residual in residuals]
        best = int(np.argmin(as_score))
        if as_logged > _SURE_MISFIT and as_score[best] < as_logged / 4:
            return keys[best], keys[1 - best]
        return None


def _misfit(counts: Array, *terms: Array) -> float:
    """A chi-square statistic for the terms' means all being zero."""
    table = np.array([np.broadcast_to(term, counts.shape).ravel() for term in terms])
    weights = counts.ravel()
    sums, second = table @ weights, (table * weights) @ table.T
    rounding = (1e-4 * weights.sum()) ** 2 * np.eye(len(terms))  # it also keeps this solvable
    return float(sums @ np.linalg.solve(second + rounding, sums))
