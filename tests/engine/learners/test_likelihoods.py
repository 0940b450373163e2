"""Each likelihood's gradient is the slope of its loss."""

import numpy as np
import pytest
from pytest import approx

from streambope.learners.likelihoods import ExploringSoftmax, Logistic, NormalMixture, SquaredError

RANDOM = np.random.default_rng(0)
PLACES, NUMBERS = np.arange(20) % 3, RANDOM.uniform(-0.7, 0.7, 20)
CASES = {  # the likelihood, its outputs, and labels
    "softmax": (ExploringSoftmax(), 4, [PLACES]),
    "some available": (ExploringSoftmax(), 4, [PLACES, *np.eye(3)[(PLACES + 1) % 3].T]),
    "mixture": (NormalMixture(), 13, [NUMBERS]),
    "logistic": (Logistic(1), 1, RANDOM.uniform(0, 2, (2, 20))),
    "squared": (SquaredError(3), 4, [PLACES, NUMBERS]),
}


@pytest.mark.parametrize("name", CASES)
def test_gradients_equal_finite_differences(name):
    likelihood, count, labels = CASES[name]
    outputs, labels = np.random.default_rng(1).normal(0, 0.3, (count, 20)), np.array(labels, float)
    slopes = np.array(
        [
            (likelihood.loss(outputs + step, labels) - likelihood.loss(outputs - step, labels))
            / 2e-5
            for step in 1e-5 * np.eye(count)[..., None]
        ]
    )
    floor = 2e-3 if name == "mixture" else 1e-5  # it passes over the least variance
    assert likelihood.gradient(outputs.copy(), labels) == approx(slopes, abs=floor)
    gradient, curvature = likelihood.newton(outputs.copy(), labels)
    assert gradient == approx(slopes[likelihood.shape_outputs :], abs=1e-5)
    assert (curvature >= 0).all() and curvature.any(0).all()


def test_probabilities_and_densities_add_up_to_one():
    outputs = np.random.default_rng(1).normal(0, 0.5, (13, 1))
    losses = ExploringSoftmax().loss(outputs[:4].repeat(3, 1), np.arange(3.0)[None])
    assert np.exp(-losses).sum() == approx(1)
    grid = np.linspace(-30, 30, 6001)
    losses = NormalMixture().loss(outputs.repeat(len(grid), 1), grid[None])
    assert np.exp(-losses).sum() * 0.01 == approx(1)
