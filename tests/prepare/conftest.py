import numpy as np
import pandas as pd
import pytest

from streambope.core.options import Options

START = 1_700_000_000


class Shop:
    """Decisions in time order and their outcomes, and the join of the two as pandas makes it."""

    def __init__(self, rows=600, seed=0, longest_delay=90):
        self.random = random = np.random.default_rng(seed)
        age = random.integers(18, 70, rows)
        chance = np.where(age < 40, 0.7, 0.4)
        is_b = random.random(rows) < chance
        self.log = pd.DataFrame(
            {
                "id": random.permutation(rows) + 100,
                "ts": START + np.cumsum(random.integers(0, 3, rows)),
                "age": age,
                "action": np.where(is_b, "b", "a"),
                "propensity": np.where(is_b, chance, 1 - chance),
                "target_action": np.where(age % 3 == 0, "a", "b"),
            }
        )
        chosen = self.log.loc[self.log.index.repeat(random.poisson(0.4 + 0.4 * is_b))]
        outcomes = pd.DataFrame(
            {
                "id": chosen["id"],
                "ts": chosen["ts"] + random.integers(0, longest_delay, len(chosen)),
                "reward": random.integers(0, 40, len(chosen)) / 4,
            }
        )
        self.outcomes = outcomes.sort_values("ts", kind="stable", ignore_index=True)

    def shuffled(self, frame):
        return frame.iloc[self.random.permutation(len(frame))].reset_index(drop=True)

    def joined(self, log=None, outcomes=None, combine="sum", wait=None, missing=0.0):
        log = self.log if log is None else log
        outcomes = self.outcomes if outcomes is None else outcomes
        pairs = log[["id", "ts"]].reset_index(names="row")
        pairs = outcomes.merge(pairs, on="id", suffixes=("", "_log"))
        if wait is not None:
            pairs = pairs[(pairs["ts"] - pairs["ts_log"]).between(0, wait)]
            pairs = pairs.sort_values("ts", kind="stable")
            log = log[log["ts"] + wait <= outcomes["ts"].max()]
        values = [name for name in outcomes if name not in ("id", "ts")]
        combined = pairs.groupby("row")[values].agg(combine).astype(float)
        return log.join(combined).fillna({"reward": missing}).fillna(dict.fromkeys(values, 0.0))


@pytest.fixture(autouse=True)
def quick_learner(monkeypatch):
    """These tests are about the rows that reach the models, so the quickest will do."""
    options_of = Options.of
    monkeypatch.setattr(Options, "of", lambda **given: options_of(**{"learner": "linear"} | given))


@pytest.fixture
def shop():
    return Shop


@pytest.fixture
def same():
    """Asserts that two reports evaluate the same rows to the same figures."""

    def figures(report):
        found = [report.logged]
        for target in report.targets.values():
            found += [target, target.lift, *target.estimates.values()]
        return [report.rows.evaluated, *(n for e in found for n in (e.value, e.low, e.high))]

    def same(report, reference):
        assert figures(report) == pytest.approx(figures(reference), abs=1e-9)
        assert report.rows.read == report.rows.evaluated + sum(report.rows.skipped.values())

    return same


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a frame into the working folder, in the format that the name ends with."""
    monkeypatch.chdir(tmp_path)

    def write(name, frame):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        if name.endswith(".parquet"):
            frame.to_parquet(name, index=False, row_group_size=200)
        elif name.endswith(".jsonl"):
            frame.to_json(
                name, orient="records", lines=True, double_precision=15, date_format="iso"
            )
        else:
            frame.to_csv(name, index=False)
        return name

    return write


@pytest.fixture
def warned():
    return lambda report: {notice.code: notice for notice in report.warnings}
