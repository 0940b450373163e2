"""Keywords are checked once, with a message in the command line's terms."""

import numpy as np
import pytest

from streambope import Evaluator, UsageError
from streambope.core.options import Options


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"confidence": "0.9"}, "--confidence takes a number"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"reward": ["r"]}, "--reward takes one column's name"),
        ({"reward": "r", "cost": "c"}, "once"),
        ({"seed": 1.5}, "--seed takes a whole number"),
        ({"missing_reward": 1e300}, "finite"),
        ({"weights": "ips"}, "balanced, logged"),
        ({"rewards": "r"}, "did you mean 'reward'"),
    ],
)
def test_a_wrong_keyword_is_refused(keywords, message):
    with pytest.raises(UsageError, match=message):
        Evaluator(**keywords)


def test_loose_forms_give_the_same_options():
    loose = Options.of(action="a, b", tau=np.float32(2), target=[["c", "d"]], seed=np.int8(1))
    assert loose == Options(action=("a", "b"), tau=2.0, target=("c,d",), seed=1)


def test_a_probability_above_one_is_a_bad_row(report):
    rows = {"action": [0, 1], "reward": [1, 1], "p": [0.5, 7]}
    assert report(rows, target_probability="p").rows.skipped == {"target_probability_above_1": 1}


def test_action_features_for_other_actions_are_noted(report, codes):
    features = {"action": ["z"], "price": [1]}
    found = report({"action": list("ab"), "reward": [0, 1]}, always="a", action_features=features)
    assert "100%" in codes(found)["unknown_actions"]
