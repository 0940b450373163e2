"""Richardson extrapolation, against hand arithmetic."""

import numpy as np
import pytest
from pytest import approx

from streambope.accumulate.moments import Moments, RowWeights
from streambope.accumulate.terms import CORE, Term
from streambope.estimators.base import Means
from streambope.estimators.extrapolation import EXTRAPOLATED


@pytest.mark.parametrize(
    ("noise", "recur", "expected"), [(0, False, 0.41), (0, True, 0.46), (1, False, 0.5)]
)
def test_a_share_of_the_twins_gap_is_taken_off_unless_it_is_noise(noise, recur, expected):
    table, moments = np.zeros((CORE, 100)), Moments(CORE, CORE, 0)
    table[[Term.ONE, Term.WEIGHT, Term.TWIN_WEIGHT]] = 1
    table[Term.DIRECT], table[Term.TWIN_DIRECT] = 0.5, 0.62 + noise * np.tile([1, -1], 50)
    moments.add(table, np.arange(CORE), RowWeights())
    means = Means(moments, None, 0, is_parametric=recur)
    assert EXTRAPOLATED.value(means).value == approx(expected)
