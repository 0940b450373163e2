"""How far the models have come: their losses beside the twin's and a blind model's."""

from dataclasses import dataclass, field

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.weights.scores import Scores

_MOST_UNLEARNED = 2 / 3


@dataclass(eq=False)
class LearningCurve(Saved):
    """The summed gains in loss over models that ignore the context."""

    rows: int = 0
    # (the propensity model and the reward model, their own and the twin's)
    gains: Array = field(default_factory=lambda: np.zeros((2, 2)))
    # (their own and the twin's, targets): how far rows' own actions moved the doubly robust sum.
    shifts: Array = field(default_factory=lambda: np.zeros((2, 1)))

    def add(self, scores: Scores, rewards: Array) -> None:
        if scores.twin is not None:
            self.rows += len(rewards)
            both = (each.weighted_pairs for each in (scores, scores.twin))
            found = np.array([[by[len(by) // 2].own_action_shift for by in each] for each in both])
            self.shifts = self.shifts + len(rewards) * found[..., 0] / found[..., 1]
            blind = len(rewards) * np.array([scores.blind_loss, rewards.var()])
            for place, each in enumerate((scores, scores.twin)):
                losses = each.propensity_loss.sum(), each.squared_error.sum()
                self.gains[:, place] += blind - losses

    def merge(self, other: "LearningCurve") -> None:
        self.rows += other.rows
        self.gains += other.gains
        self.shifts = self.shifts + other.shifts

    def own_action_shifts(self, target: int, rows: int) -> tuple[float, float]:
        """Of an estimate from so many rows, and of its twin."""
        own, twins = self.shifts[:, min(target, self.shifts.shape[1] - 1)] / rows
        return float(own), float(twins)

    def left_to_learn(self) -> float:
        """The bias that is left, as a multiple of the bias that has been removed.

        A shrunken estimate from n rows misses the share m / (n + m) of the full gain, for some m,
        which the twin's gain from n / 4 rows tells. Bias is left only by what both models miss.
        """
        missed = 1.0
        for gain, twin_gain in self.gains.tolist():
            if gain > 0 and 4 * twin_gain > gain:
                missed *= max(gain - twin_gain, 0) / (3 * twin_gain)
        missed = min(missed, _MOST_UNLEARNED)
        return missed / (1 - missed)
