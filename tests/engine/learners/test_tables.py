"""Tables of effects, against ridge arithmetic by hand."""

import numpy as np
from pytest import approx

from streambope.features.events import Tokens
from streambope.features.examples import Examples, LevelKind
from streambope.learners.tables import Table, TableFit, TableTerm


def examples(levels):
    dense, kinds = np.zeros((0, len(levels)), np.int16), (LevelKind.CATEGORY,)
    return Examples(dense, np.array([levels], np.uint32), kinds, Tokens.none())


def fit(table, levels, responses):
    """Returns the residuals."""
    residuals = np.array([responses], np.float32)
    fitting = TableFit(table, examples(levels), 1, afresh=False)
    residuals -= fitting.values()

    def loss(values):
        return ((responses[fitting.tuning] - values[0]) ** 2) / 2

    fitting.update(residuals, np.ones_like(residuals), np.zeros_like(residuals), loss)
    return residuals[0]


def test_effects_are_ridge_estimates_over_all_batches():
    random, table = np.random.default_rng(0), Table(TableTerm((0,)))
    levels = random.integers(300, size=3000)
    responses = random.normal(0, 0.5, 300)[levels] + random.normal(size=3000)
    fit(table, levels[:1500], responses[:1500])
    residuals = fit(table, levels[1500:], responses[1500:])
    by_hand = np.bincount(levels, responses) / (np.bincount(levels) + table.ridge)
    assert table.predict(examples(range(301)), 1)[0] == approx([*by_hand, 0], abs=1e-5)
    assert residuals == approx((responses - by_hand[levels])[1500:], abs=1e-5)
    assert 2 <= table.ridge <= 8  # the best is the ratio of the variances, 4


def test_levels_without_an_effect_are_shrunk_away():
    random, table = np.random.default_rng(0), Table(TableTerm((0,)))
    fit(table, random.integers(300, size=3000), random.normal(size=3000))
    assert abs(table.effects(1)).max() < 0.15  # a plain mean would reach 1


def test_a_fit_that_is_sure_and_wrong_moves_in_bounded_steps():
    def effects(largest):
        table, found = Table(TableTerm((0,))), []
        table.ridge = 0.125
        for _ in range(4):
            fitting = TableFit(table, examples([7] * 100), 1, False, largest)
            slope, curvature = np.full((1, 100), 0.5, "f4"), np.full((1, 100), 1e-3, "f4")
            fitting.update(slope, curvature, 0 * slope, None)
            found.append(table.predict(examples([7]), 1).item())
        return found

    assert effects(np.inf)[0] == approx(50 / 0.225)
    assert effects(3.0) == approx([1, 2, 3, 3], abs=1e-3)
