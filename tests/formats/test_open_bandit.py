"""The Open Bandit Dataset's published values, and the docs' recipe for its arrays."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import streambope


@pytest.mark.parametrize(
    ("campaign", "ips", "snis", "mean_weight", "max_weight"),
    [
        ("all", 0.002360, 0.002334, 1.011, 277.8),
        ("men", 0.003009, 0.003189, 0.943, 178.3),
        ("women", 0.007438, 0.002373, 3.134, 21739.1),
    ],
)
def test_a_uniform_target_on_thompson_sampling_logs(
    shared_data, campaign, ips, snis, mean_weight, max_weight
):
    report = streambope.evaluate(
        shared_data / "obd" / "bts" / campaign / f"{campaign}.csv.gz",
        action="item_id",
        reward="click",
        propensity="propensity_score",
        context="position,user_feature_*",
        uniform=True,
    ).to_dict()
    uniform = report["targets"]["uniform"]
    assert report["rows"] == {"read": 10_000, "evaluated": 10_000, "skipped": {}}
    assert uniform["estimates"]["ips"]["value"] == approx(ips, abs=5e-7)
    assert uniform["estimates"]["snis"]["value"] == approx(snis, abs=5e-7)
    assert uniform["diagnostics"]["mean_weight"] == approx(mean_weight, abs=5e-4)
    assert uniform["diagnostics"]["max_weight"] == approx(max_weight, abs=0.05)


def test_the_recipe_for_bandit_feedback_gives_its_ips():
    random, rows = np.random.default_rng(0), 600
    feedback = {
        "n_rounds": rows,
        "context": random.normal(size=(rows, 3)),
        "position": random.integers(2, size=rows),
        "action": random.integers(4, size=rows),
        "reward": random.integers(2, size=rows),
        "pscore": np.full(rows, 0.25),
    }
    action_dist = random.dirichlet(np.ones(4), (rows, 2)).transpose(0, 2, 1)
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text()
    names = {"feedback": feedback, "action_dist": action_dist}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)

    weights = action_dist[np.arange(rows), feedback["action"], feedback["position"]] / 0.25
    estimates = names["report"].to_dict()["targets"]["candidate"]["estimates"]
    assert estimates["ips"]["value"] == approx(np.mean(weights * feedback["reward"]), rel=1e-9)
