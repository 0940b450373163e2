"""The tests for tables, on residuals whose form is known."""

import numpy as np
from pytest import approx

from streambope.features.events import Tokens
from streambope.features.examples import UNIT, Examples, quantised
from streambope.learners.screening import Screen, _Amounts, _SlopedAmounts
from streambope.learners.tables import TableTerm

ROWS = 6000


def drawn():
    random = np.random.default_rng(0)
    dense, levels = quantised(random.normal(size=(5, ROWS))), random.integers(9, size=(2, ROWS))
    residuals = random.normal(0.2, 1, size=(3, ROWS))
    residuals[1] += 0.4 * random.normal(size=9)[levels[1]] * dense[3] / UNIT
    return dense, levels.astype(np.uint32), residuals.astype("f4")


def test_a_slope_that_differs_by_level_is_found_and_nothing_else():
    dense, levels, residuals = drawn()
    screen = Screen(Examples(dense, levels, (0, 0), Tokens.none()), False, 3)
    assert screen.interactions(residuals, [], list(range(5))) == [TableTerm((1,), 3)]
    assert screen.single_columns(residuals, []) == []


def test_slopes_get_the_scores_of_their_products():
    dense, levels, residuals = drawn()
    cells = levels[1].astype(np.int32)
    long_way = [_Amounts((residuals * row / UNIT).T).agreement(cells) for row in dense]
    assert _SlopedAmounts(residuals.T, dense).agreement(cells) == approx(long_way, rel=0.01)
