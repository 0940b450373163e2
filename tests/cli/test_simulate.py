import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streambope import simulate as world


def columns(action_type, rows=400_000):
    table = pa.concat_tables(world.simulate(rows, 1, action_type, propensities=True)).flatten()
    return table.to_pandas()


@pytest.mark.parametrize("action_type", ["discrete", "continuous", "mixed"])
def test_true_propensities_recover_the_true_value_and_replay_does_not(action_type):
    log = columns(action_type)
    matched = np.ones(len(log), bool)
    for name in [name for name in log if name.startswith("action")]:
        logged, target = log[name], log[f"target_{name}"]
        matched &= abs(logged - target) < 0.5 if logged.dtype.kind == "f" else logged == target
    weights = matched / log.propensity
    truth = world.true_value(action_type)
    assert weights.mean() == pytest.approx(1, abs=0.03)
    assert np.average(log.reward, weights=weights) == pytest.approx(truth, abs=0.012)
    assert log.reward[matched].mean() > truth + 0.06
    assert log.reward.mean() < truth - 0.04


def test_the_true_value_goes_to_stderr_and_never_into_the_log(cli):
    result = cli("simulate", "--rows", 5)
    records = [json.loads(line) for line in result.out.splitlines()]
    assert [list(record) for record in records] == [
        ["context", "action", "reward", "target_action"]
    ] * 5
    # 0.02 + 0.7 * 0.5 for engagement, and 0.2 for the 49 users in 60 who get their best offer
    assert float(result.err.split()[-1]) == pytest.approx(0.37 + 0.2 * 49 / 60, abs=1e-6)


def test_the_seed_alone_decides_the_rows(cli):
    short = cli("simulate", "--rows", 20, "--seed", 3).out
    assert cli("simulate", "--rows", 50, "--seed", 3).out.startswith(short)
    assert cli("simulate", "--rows", 20, "--seed", 4).out != short


def test_the_suffix_picks_the_format(cli):
    for name in ("a.jsonl.gz", "a.parquet", "a.csv"):
        assert cli("simulate", "--rows", 40, "--out", name).out == ""
    nested = pd.read_json("a.jsonl.gz", lines=True, precise_float=True)
    assert nested.to_dict("records") == pd.read_parquet("a.parquet").to_dict("records")
    flat = pd.read_csv("a.csv")
    assert flat[["age", "device", "engagement"]].to_dict("records") == list(nested.context)
    assert list(flat.action) == list(nested.action)


def test_a_rate_spreads_the_same_rows_over_time(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(time, "sleep", lambda wait: clock.__setitem__(0, clock[0] + wait))
    released = [(clock[0], piece) for piece in world.paced(world.simulate(1000), rate=200)]
    assert pa.concat_tables(piece for _, piece in released) == next(world.simulate(1000))
    assert sum(len(piece) for when, piece in released if when < 2.01) == pytest.approx(400, abs=10)


@pytest.mark.parametrize(
    "wrong",
    ["--rows 0", "--seed -1", "--rate 0", "--rate nan", "--action-type fuzzy", "--out a.xlsx"],
)
def test_bad_options_are_refused_before_anything_is_written(cli, wrong):
    result = cli("simulate", "--out", "a.jsonl", *wrong.split())
    assert (result.code, result.out, list(Path().iterdir())) == (2, "", [])
    assert wrong.split()[1] in result.err
