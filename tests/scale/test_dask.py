"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from streambope import InputError, evaluate
from streambope.runs import parallel, workers
from streambope.runs.shards import count_shard

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        started = (subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2))
        processes = {process.pid: process for process in started}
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
    log = write("log.jsonl", rows)
    middle, victim = log.stat().st_size // 2, log.with_name("victim")

    def count_and_die_once(warmed, parts, reading):
        """The worker picks the moment: a kill from outside could come between two shards."""
        counted = count_shard(warmed, parts, reading)
        if parts[0].split.start.offset > middle:
            with suppress(FileExistsError):
                victim.symlink_to(str(os.getpid()))  # atomic, so only one worker gets past it
                os.kill(os.getpid(), signal.SIGKILL)
        return counted

    monkeypatch.setattr(parallel, "count_shard", count_and_die_once)
    report = evaluate(log, scheduler=cluster.scheduler_address)
    assert processes[int(os.readlink(victim))].wait(60) == -signal.SIGKILL
    assert_counts_once(report, rows)


def test_an_absent_scheduler_gets_a_sentence(rows, write, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as taken:  # ours, and not listening
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            evaluate(write("log.jsonl", rows[:10]), scheduler=address)
