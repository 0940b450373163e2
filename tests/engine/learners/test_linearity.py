"""The test for a hidden layer, on residuals whose form is known."""

import numpy as np
import pytest

from streambope.features.examples import quantised
from streambope.learners.linearity import is_curved

ROWS = 8000
FORMS = {
    "square": lambda x: 0.1 * x[3] ** 2,
    "product": lambda x: 0.2 * x[1] * x[5],
    "rule": lambda x: 0.8 * ((x[0] > 0.5) & (x[2] < 0)),
}


def found(form, seed):
    random = np.random.default_rng(seed)
    inputs, noise = random.normal(size=(8, ROWS)), random.normal(size=(3, ROWS))
    residuals = noise * (1 + abs(inputs[0]) / 2)  # a spread that varies is no curve
    residuals[1] += form(inputs)
    return is_curved(quantised(inputs), residuals.astype("f4"), seed)


@pytest.mark.parametrize("name", FORMS)
def test_a_curve_is_found(name):
    assert all(found(lambda x: 1.5 * FORMS[name](x), seed) for seed in range(3))


def test_noise_and_slopes_seldom_pass_for_curves():
    assert sum(found(lambda x: 0.2 * x[2], seed) for seed in range(20)) <= 1
