"""Small logs of slates."""

import numpy as np
import pyarrow as pa
import pytest

from streambope import simulate


@pytest.fixture
def ranked():
    """Three of eight items without replacement, with a click for each slot."""

    def ranked(rows, seed=0, propensities=False):
        blocks = simulate.simulate(rows, seed, propensities=propensities, kind="slates")
        return pa.concat_tables(blocks)

    return ranked


@pytest.fixture
def independent():
    """Records whose slots are drawn independently, with a click for each, and the true value.

    With `stealing`, item 0 halves the clicks below it. The target always shows item 0.
    """

    def independent(rows, seed=0, sizes=(3,), stealing=False):
        random, records, values = np.random.default_rng(seed), [], []

        def rates(keen, items):
            own = (0.3 + 0.6 * keen) * np.array([1.0, 0.6, 0.4])[items]
            stolen = np.append(0, np.cumsum(items == 0)[:-1]) > 0
            return own * np.where(stolen & stealing, 0.5, 1)

        for keen, size in zip(random.random(rows), random.choice(sizes, rows), strict=True):
            chances = np.array([0.2 + 0.5 * keen, 0.4 - 0.25 * keen, 0.4 - 0.25 * keen])
            items = np.searchsorted(chances.cumsum()[:-1], random.random(size))
            clicks = (random.random(size) < rates(keen, items)) * 1.0
            record = {"keen": keen, "action": items.tolist(), "reward": clicks.tolist()}
            record |= {"propensity": chances[items].tolist(), "target_action": [0] * size}
            records.append(record)
            values.append(rates(keen, 0 * items).sum())
        return records, np.mean(values)

    return independent
