"""The same rows give the same numbers, whatever the format, batching or restarts."""

import subprocess
import sys

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import streambope
from streambope import Evaluator
from streambope.training.trainer import BLOCK

ROWS = 1500
OPTIONS = {"target": "target_action", "uniform": True, "by": "plan"}


@pytest.fixture
def table(world, block):
    """With text, an id, gaps, a late field, a late action and rows that are skipped."""
    block(600)
    columns, place = world(ROWS).columns, np.arange(ROWS)
    action = np.where((place > 1300) & (place % 20 == 0), 3, columns["action"])
    return pa.table(
        columns
        | {
            "action": np.array(list("abcd"))[action],
            "target_action": np.array(list("abc"))[columns["target_action"]],
            "reward": pa.array(columns["reward"], mask=place % 997 == 0),
            "other": pa.array(columns["other"], mask=place % 5 == 0),
            "plan": np.char.add("p", (place * 7 % 40).astype(str)),
            "id": np.char.add("row", place.astype(str)),
            "late": pa.array(place % 3, mask=place < 1250),
        }
    )


def numbers(report):
    found = report.to_dict()
    return found["rows"], found["logged"], [t | {"warnings": 0} for t in found["targets"].values()]


def fed(batches, evaluator=None):
    evaluator = evaluator or Evaluator(**OPTIONS)
    for batch in batches:
        evaluator.update(batch)
    return evaluator


def json_lines(table):
    rows = ({k: v for k, v in row.items() if v is not None} for row in table.to_pylist())
    return b"".join(orjson.dumps(row) + b"\n" for row in rows)


def test_formats_agree(table, tmp_path):
    expected = numbers(fed([table]).report())
    pq.write_table(table, tmp_path / "log.parquet", row_group_size=3001)
    pyarrow.csv.write_csv(table, tmp_path / "log.csv")
    (tmp_path / "log.jsonl").write_bytes(json_lines(table))
    for path in sorted(tmp_path.iterdir()):
        assert numbers(streambope.evaluate(path, **OPTIONS)) == expected, path.name


def test_a_pipe_agrees_in_blocks_of_the_real_size(world):
    log = world(BLOCK + 1000)
    table = pa.table(log.having(propensity=log.propensity))
    command = [sys.executable, "-m", "streambope", "eval", "--json"]
    piped = subprocess.run(command, input=json_lines(table), capture_output=True, check=True)
    expected = fed([table], Evaluator()).report().to_dict()["targets"]["target_action"]
    assert (
        orjson.loads(piped.stdout)["targets"]["target_action"]["estimates"] == expected["estimates"]
    )


def test_batch_sizes_agree(table):
    assert numbers(fed(table.to_batches(37)).report()) == numbers(fed([table]).report())


def test_nested_records_one_at_a_time_agree(table):
    table, evaluator = table.slice(0, 700), Evaluator(target="target_action")
    for row in table.to_pylist():
        roles = {name: row.pop(name) for name in ("action", "reward", "target_action")}
        evaluator.learn_one({"context": row, **roles})
    assert numbers(evaluator.report()) == numbers(fed([table], Evaluator()).report())


def test_reports_and_restarts_change_nothing(table, tmp_path):
    evaluator = Evaluator(**OPTIONS)
    for batch in table.to_batches(400):
        evaluator.update(batch)
        evaluator.report(final=False)
        evaluator.save(tmp_path / "run.state")
        evaluator = Evaluator.load(tmp_path / "run.state")
    assert numbers(evaluator.report()) == numbers(fed([table]).report())
