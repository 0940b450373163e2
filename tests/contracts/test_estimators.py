"""What every estimator must keep to, as the headline."""

import pyarrow as pa
import pytest
from pytest import approx

from streambope import Evaluator
from streambope.estimators import ESTIMATORS

SUITED = [
    (name, weights)
    for name in ESTIMATORS
    for weights in ("balanced", "logged")
    if ESTIMATORS[name].suits(weights == "balanced")
]
_STATES = {}


@pytest.fixture
def headline(world, block):
    """An estimator acts on the sums alone, so all of them share two runs."""

    def found(name, weights, in_batches):
        if (weights, in_batches) not in _STATES:
            block(1000)
            log, evaluator = world(3000), Evaluator(weights=weights)
            table = pa.table(log.having(propensity=log.propensity))
            for batch in table.to_batches(700 if in_batches else None):
                evaluator.update(batch)
                evaluator = Evaluator.restore(evaluator.snapshot()) if in_batches else evaluator
            _STATES[weights, in_batches] = evaluator.snapshot()
        report = Evaluator.restore(_STATES[weights, in_batches], estimator=name).report()
        return report.targets["target_action"]

    return found


@pytest.mark.parametrize(("name", "weights"), SUITED)
def test_it_holds_the_truth_whatever_the_batches(headline, world, name, weights):
    found = headline(name, weights, in_batches=False)
    assert found == headline(name, weights, in_batches=True)
    assert (found.estimator, found.value) == (name, approx(found.estimates[name].value))
    assert found.low < found.value < found.high and found.lift.low < found.lift.high
    assert (found.low < world(3000).value() < found.high) == ESTIMATORS[name].adjusts
