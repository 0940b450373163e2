import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streambope import InputError, evaluate
from streambope.prepare import recent_ids


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_the_first_row_of_each_id_is_kept_and_rows_without_one_too(shop, write, same, name):
    world = shop()
    log = world.joined()
    log = world.shuffled(pd.concat([log, log[::3].assign(reward=9), log[::6].assign(reward=7)]))
    log["id"] = log["id"].where(log.index % 50 > 0)
    kept = log[log["id"].isna() | ~log.duplicated("id")]
    report = evaluate(write(name, log), distinct="id", ignore="id")
    same(report, evaluate(kept, ignore="id"))
    assert report.rows.skipped == {"repeated": len(log) - len(kept)}
    with pytest.raises(InputError, match=f"--distinct: {name} has no column 'key'"):
        evaluate(name, distinct="key")


def test_a_state_remembers_ids_between_runs_and_states_its_window(shop, write, warned):
    log = shop(200).joined()
    for name, part in (("logs/1.csv", log[:150]), ("logs/2.jsonl", log[100:])):
        write(name, part)
        report = evaluate("logs", distinct="id", state="state")
    assert (report.rows.evaluated, report.rows.skipped) == (200, {"repeated": 50})
    assert "1,000,000 rows" in warned(report)["distinct_window"].message


@pytest.mark.parametrize("size", [1, 7, 64, 1000])
def test_the_window_is_exact_and_bounded_however_rows_are_batched(monkeypatch, size):
    monkeypatch.setattr(recent_ids, "WINDOW", 40)
    ids = np.random.default_rng(0).integers(150, size=600).astype(str).tolist()
    recent = recent_ids.RecentIds()
    found = [recent.repeats(pa.array(ids[n : n + size])) for n in range(0, len(ids), size)]
    assert list(np.concatenate(found)) == [i in ids[max(n - 40, 0) : n] for n, i in enumerate(ids)]
    assert len(recent.hashes) <= 45
