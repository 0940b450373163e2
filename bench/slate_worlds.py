"""Confounded rankers whose true values are known."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import expit, softmax

TASTES = 3
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Ranker:
    """Engaged users click more, and the logger explores less on them, so replay flatters.

    In a world with `cascade`, an appealing item takes attention from those below it, and the
    logger is further from the target, so that this matters.
    """

    logger: str  # plackett_luce or epsilon_greedy
    slots: int
    items: int
    cascade: bool = False

    def log(self, rows: int, seed: int) -> tuple[pa.Table, float]:
        """Slates with conditional propensities, and the target's value in their contexts."""
        random = np.random.default_rng([seed, self.slots, self.items])
        true = random.normal(size=(TASTES + 1, self.items)) * np.c_[[1, *[0.35] * TASTES]]
        logger, target = (true + random.normal(size=true.shape) * noise for noise in (0.2, 0.1))
        sizes = np.diff([*range(0, rows, _ROWS_AT_ONCE), rows])
        parts = [self._part(random, size, true, logger, target) for size in sizes]
        values = np.concatenate([value for _, value in parts])
        return pa.concat_tables(table for table, _ in parts), float(values.mean())

    def _part(self, random, rows, true, logger, target):
        tastes, engagement = random.normal(size=(rows, TASTES)), random.normal(size=rows)
        inputs = np.c_[np.ones(rows), tastes]
        appeal = inputs @ true
        appeal = expit(appeal - np.quantile(true[0], 0.95) + engagement[:, None] - 0.5)
        keenness = expit(1.5 * engagement) * (0.3 if self.cascade else 1)
        shown, chances = self._shown(random, inputs @ logger, keenness)
        wanted = np.argsort(-(inputs @ target), 1)[:, : self.slots]
        clicks = (random.random(shown.shape) < self._rates(appeal, shown)) * 1.0
        columns = {f"taste_{n}": taste for n, taste in enumerate(tastes.T)}
        lists = {"action": shown, "reward": clicks, "target_action": wanted, "propensity": chances}
        columns |= {"engagement": engagement} | {name: _lists(v) for name, v in lists.items()}
        return pa.table(columns), self._rates(appeal, wanted).sum(1)

    def _shown(self, random, scores, keenness):
        rows, shown, chances = np.arange(len(scores)), [], []
        for _ in range(self.slots):
            if self.logger == "plackett_luce":
                chance = softmax(scores * (0.5 + 3 * keenness[:, None]), 1)
            else:
                left, epsilon = np.isfinite(scores), 0.7 - 0.6 * keenness
                chance = left * (epsilon / left.sum(1))[:, None]
                chance[rows, scores.argmax(1)] += 1 - epsilon
            sums = chance.cumsum(1)
            shown.append((sums < random.random(len(rows))[:, None] * sums[:, -1:]).sum(1))
            chances.append(chance[rows, shown[-1]])
            scores[rows, shown[-1]] = -np.inf
        return np.transpose(shown), np.transpose(chances)

    def _rates(self, appeal, slates):
        own = np.take_along_axis(appeal, slates, 1)
        if self.cascade:
            own = np.sqrt(own)
            return own * np.cumprod(np.c_[np.ones(len(own)), 1 - own[:, :-1]], 1)
        return own / np.sqrt(np.arange(1, self.slots + 1))


def _lists(table: np.ndarray) -> pa.Array:
    edges = np.arange(0, table.size + 1, table.shape[1], dtype=np.int32)
    return pa.ListArray.from_arrays(edges, table.ravel())
