"""What every learner, weighting and loss must keep to, in the warm-up and in later blocks."""

import numpy as np
import pyarrow as pa
import pytest

from streambope import Evaluator
from streambope.accumulate.sums import Sums
from streambope.learners import LEARNERS
from streambope.weights import BEST_LOSS, LOSSES, WEIGHTINGS

BLOCK, ROWS = 300, 700
VARIANTS = {
    **{f"learner {name}": {"learner": name} for name in LEARNERS},
    **{f"weights {name}": {"weights": name} for name in WEIGHTINGS if name != "balanced"},
    **{f"loss {name}": {"loss": name} for name in (*LOSSES, BEST_LOSS) if name != "logistic"},
    "continuous": {"action": "amount", "bandwidth": 0.3},
    "pairs": {"action_features": [{"action": a, "price": a**2} for a in range(3)]},
    "counts": {"count": "events"},
    "clusters": {"cluster": "user"},
}


@pytest.fixture(params=VARIANTS)
def options(request, block):
    block(BLOCK)
    usual = {"context": "keen,other", "weights": "balanced", "learner": "linear"}
    return usual | VARIANTS[request.param]


@pytest.fixture
def columns(world):
    log, place = world(ROWS), np.arange(ROWS)
    amount = log.columns["action"] + np.random.default_rng(1).normal(0, 0.2, ROWS)
    return log.having(
        propensity=log.propensity, amount=amount, events=1 + place % 3, user=place // 5
    )


def test_batches_reports_and_restarts_change_nothing(columns, options, report, tmp_path):
    table, evaluator = pa.table(columns), Evaluator(**options)
    for number, batch in enumerate(table.to_batches(170)):
        evaluator.update(batch)
        if number == 1:
            evaluator.report(final=False)
        evaluator.save(tmp_path / "state")
        evaluator = Evaluator.load(tmp_path / "state")
    assert evaluator.report().to_dict() == report(table, **options).to_dict()


def test_no_reward_reaches_its_own_weight_or_prediction(columns, options, monkeypatch):
    seen = []

    def keep(sums, block, scored, *_):
        both = [scores for scores in (scored.scores, scored.scores.twin) if scores is not None]
        assert len(both) == 1 + WEIGHTINGS[options["weights"]].learned
        pairs = [each for scores in both for each in scores.weighted_pairs[0]]
        own = [array for each in pairs for array in (each.weights, each.predicted)]
        seen.append(np.vstack([*own, *(scores.predicted for scores in both)]))

    def scored(rewards, blocks):
        Evaluator(**options).update(pa.table(columns | {"reward": rewards})[: blocks * BLOCK])
        return seen[-blocks:]

    monkeypatch.setattr(Sums, "add", keep)
    matched = np.flatnonzero(columns["action"] == columns["target_action"])
    # The events of one row are independent, so they may teach each other as any rows do.
    matched = matched[columns["events"][matched] == 1]
    for number, before in enumerate(scored(columns["reward"], 2)):
        row = matched[matched > number * BLOCK][5]
        after = scored(np.where(np.arange(ROWS) == row, 50, columns["reward"]), number + 1)[-1]
        np.testing.assert_array_equal(after[:, row % BLOCK], before[:, row % BLOCK])
        assert (after != before).any()  # the other fold did learn from it
