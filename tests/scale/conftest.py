import json
import random

import pytest


@pytest.fixture(scope="session")
def rows():
    chance, rows = random.Random(1), []
    for _ in range(60_000):
        x = round(chance.random(), 4)
        chance_of_a = 0.8 if x > 0.5 else 0.3
        action = "a" if chance.random() < chance_of_a else "b"
        rows.append(
            {
                "x": x,
                "action": action,
                "reward": int(chance.random() < (x if action == "a" else 0.4)),
                "propensity": chance_of_a if action == "a" else 1 - chance_of_a,
                "target_action": "a" if x > 0.3 else "b",
            }
        )
    return rows


@pytest.fixture
def write(tmp_path):
    def write(name, rows):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("".join(json.dumps(row) + "\n" for row in rows))
        return tmp_path / name

    return write


@pytest.fixture
def assert_counts_once():
    """With logged weights, IPS and SNIS are plain sums, which a lost or doubled row would move."""

    def check(report, rows):
        weights = [(row["action"] == row["target_action"]) / row["propensity"] for row in rows]
        gain = sum(weight * row["reward"] for weight, row in zip(weights, rows, strict=True))
        estimates = report.targets["target_action"].estimates
        assert report.rows.evaluated == len(rows)
        assert estimates["ips"].value == pytest.approx(gain / len(rows), abs=1e-9)
        assert estimates["snis"].value == pytest.approx(gain / sum(weights), abs=1e-9)

    return check
