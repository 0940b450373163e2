"""Trees, against XGBoost's own predictions."""

import numpy as np
import pytest

from streambope.features.examples import quantised
from streambope.learners.boosting import Grower
from streambope.learners.trees import leaves_of


@pytest.mark.parametrize("scores", [1, 3])
def test_predictions_equal_xgboosts(scores):
    random = np.random.default_rng(0)
    fitted, fresh = quantised(random.normal(size=(2, 4, 9000)).round(1))
    wanted = np.sin(fitted[:scores].T / 2000) * (fitted[3:].T > 0)
    grower, total, ours = Grower(fitted, scores, 1.0), np.zeros_like(wanted), 0
    for _ in range(3):
        gradient = (total - wanted).astype("f4")
        root, values, leaves = grower.grow(gradient, np.ones_like(gradient))
        total, ours = total + values[leaves], ours + values[leaves_of(root, fresh)]
    theirs = grower.booster.inplace_predict(fresh.T.astype("f4"), predict_type="margin")
    assert ours == pytest.approx(theirs.reshape(9000, scores), abs=1e-4)
    assert abs(ours).max() > 0.5
