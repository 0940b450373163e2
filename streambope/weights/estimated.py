"""One over the propensity model's prediction."""

from streambope.weights.base import Weighting

ESTIMATED = Weighting("1 / fitted propensity")
