"""Which runs of the command learn in a second process."""

import sys

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from streambope.core import child_process
from streambope.learners import remote
from streambope.runs import second_core


@pytest.mark.skipif(sys.platform != "linux", reason="no other system gets the process")
def test_only_a_long_columnar_log_without_a_state_does(cli, world, block, monkeypatch):
    block(1024)
    monkeypatch.setattr(second_core, "is_process_ours", lambda: True)
    monkeypatch.setattr(child_process, "cores", lambda: 2)
    monkeypatch.setattr(remote, "START_SECONDS", 60)
    monkeypatch.setattr(remote, "MOST_MEMORY", 1e12)
    processes, move = [], remote.RemoteRegressor.of
    monkeypatch.setattr(
        remote.RemoteRegressor, "of", lambda r, p: processes.append(p) or move(r, p)
    )
    pq.write_table(table := pa.table(world(2500).columns), "log.parquet")
    pyarrow.csv.write_csv(table, "log.csv")

    def value(*arguments):
        return cli("eval", "--json", *arguments).json["targets"]["target_action"]["value"]

    expected = value("log.parquet")
    monkeypatch.setattr(second_core, "LEAST_ROWS", 2000)
    assert value("log.csv") == value("log.parquet", "--state", "state") == expected
    assert not processes
    assert value("log.parquet") == expected
    assert processes[0]._child._process.returncode is not None
    assert remote.LEARNING_PROCESS.get() is None
