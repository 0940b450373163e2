"""The audit, on errors whose bias is known."""

import numpy as np
import pytest
from pytest import approx

from streambope.accumulate.audit import Audit, with_rare_actions
from streambope.weights.scores import ScoredContext


@pytest.mark.parametrize("shared", [0.3, 0, -0.3])
def test_it_finds_the_product_of_two_errors_within_a_column(shared):
    random, rows, audit = np.random.default_rng(0), 20_000, Audit()
    levels, own = random.integers(200, size=(2, rows), dtype=np.uint32), random.normal(size=rows)
    sign = levels[1] % 2 * 2.0 - 1
    numbers, folds = np.zeros((0, rows), np.int16), np.arange(rows) % 2
    context = ScoredContext(numbers, [], 0, levels, ["idle", "shop"], folds)
    # A row's own weight and error go together, which is no bias.
    audit.add(context, np.zeros(rows, int), 0.5 * sign + own, shared * sign + own)
    assert audit.worst() == (("shop", approx(0.5 * shared, abs=0.02)) if shared else None)


@pytest.mark.parametrize("count", [100, 2000])
def test_a_targets_action_among_many_is_a_column(count):
    random, rows, audit = np.random.default_rng(0), 20_000, Audit()
    actions, noise = random.integers(count, size=rows), random.normal(size=(2, rows))
    sign, nothing = actions % 2 * 2.0 - 1, np.zeros((0, rows), np.uint32)
    context = ScoredContext(nothing, [], 0, nothing, [], np.arange(rows) % 2)
    audit.add(with_rare_actions(context, actions), 0 * actions, *(0.4 * sign + noise))
    assert audit.worst() == (("target action", approx(0.16, abs=0.05)) if count > 128 else None)
