"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest

from streambope import InputError, evaluate, watch
from streambope.runs import parallel, workers

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        processes = {
            name: subprocess.Popen([*command, "--name", name], stderr=subprocess.DEVNULL)
            for name in ("first", "second")
        }
        try:
            deadline = time.monotonic() + 90
            while len(cluster.scheduler.workers) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.05)
            yield cluster, processes
        finally:
            for process in processes.values():
                process.kill()
                process.wait()


def test_a_worker_killed_mid_run_loses_and_doubles_no_row(
    rows, write, cluster, monkeypatch, assert_counts_once
):
    cluster, processes = cluster
    monkeypatch.setattr(parallel, "SHARD_BYTES", 2**19)
    killed_at = None
    for progress in watch(write("log.jsonl", rows), scheduler=cluster.scheduler_address):
        busy = [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]
        if busy and killed_at is None:  # its shard is then in progress
            os.kill(processes[busy[0]].pid, signal.SIGKILL)
            killed_at = progress.rows
    assert killed_at < len(rows)
    assert_counts_once(progress.report, rows)


def test_an_absent_scheduler_gets_a_sentence(rows, write, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as taken:  # ours, and not listening
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            evaluate(write("log.jsonl", rows[:10]), scheduler=address)
