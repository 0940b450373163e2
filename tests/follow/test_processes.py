"""Faults 1, 2 and 4 with real processes and real signals."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from streambope import StateError, evaluate
from streambope.api import saved_report

BENCH = Path(__file__).parents[2] / "bench" / "follow.py"


@pytest.fixture
def follower(log, tmp_path):
    started = []

    def start():
        command = [sys.executable, "-m", "streambope", "eval", log, "--follow", "--json"]
        command += ["--every", "0.1s", "--state", tmp_path / "s", "--metrics", tmp_path / "m.prom"]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


def wait_for(process, rows):
    deadline = time.monotonic() + 60
    while json.loads(process.stdout.readline())["rows"]["read"] < rows:
        assert time.monotonic() < deadline


def test_01_04_a_follower_is_locked_read_killed_and_stopped(
    log, events, ips, append, follower, tmp_path
):
    log.write_bytes(b"".join(events[:100]))
    first = follower()
    wait_for(first, 100)
    with pytest.raises(StateError, match="in use"):
        evaluate(log, state=tmp_path / "s")
    while not (tmp_path / "s").exists() or saved_report(tmp_path / "s").rows.read < 100:
        first.stdout.readline()
        assert first.poll() is None
    assert not saved_report(tmp_path / "s").final
    append(log, b"".join(events[100:200]))
    wait_for(first, 200)
    first.kill()
    first.wait()

    log.rename(log.with_name("app.log.1"))
    log.write_bytes(b"".join(events[200:300]))
    second = follower()
    wait_for(second, 300)
    second.send_signal(signal.SIGINT)
    report = json.loads(second.stdout.readlines()[-1])
    assert second.wait() == 0
    assert (report["final"], report["interval"], report["rows"]["read"]) == (True, "anytime", 300)
    assert report["targets"]["target_action"]["estimates"]["ips"]["value"] == ips(events[:300])
    assert saved_report(tmp_path / "s").to_dict() == report
    assert "streambope_rows_read_total 300\n" in (tmp_path / "m.prom").read_text()


def test_01_02_followers_killed_at_random_end_as_one_pass_does():
    command = [sys.executable, BENCH, "--kills", "4", "--probes", "0", "--rows", "0"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["kills"]
    assert result["rows_followed"] == result["rows_written"]
    assert result["largest_difference"] <= 1e-9
