"""Following a log: SIGKILL at random moments, a row's latency, and memory over a long follow.

python bench/follow.py --out bench/results/follow.json
"""

import argparse
import gzip
import json
import multiprocessing
import os
import platform
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any

import orjson
import psutil
from kills import kill_at_random

import streambope
from streambope.runs import running
from streambope.simulate import simulate

POOL_ROWS = 100_000
MEAN_LIFE_SECONDS = 0.45
SAVE_SECONDS = 0.05  # far more often than the product saves, so that kills land inside saves
WARM_ROWS = 50_000
TOLERANCE = 1e-9


def make_pool(rows: int) -> list[bytes]:
    blocks = simulate(rows)
    return [orjson.dumps(row) + b"\n" for block in blocks for row in block.to_pylist()]


class RotatingWriter(Thread):
    """Appends, often half a line; rotates by rename or by copytruncate; gzips old rotations."""

    def __init__(self, log: Path, pool: list[bytes], rate: int, period: float, seed: int) -> None:
        super().__init__(daemon=True)
        self.log, self.pool, self.rate, self.period = log, pool, rate, period
        self.chance = random.Random(seed)
        self.everything = log.parent.with_name("everything.jsonl")
        self.done = Event()
        self.rows = self.rotations = 0

    def run(self) -> None:
        while not self.done.wait(0.02):
            rows = self.chance.choices(self.pool, k=self.rate // 50)
            data, self.rows = b"".join(rows), self.rows + len(rows)
            cut = self.chance.randrange(len(data))
            append(self.everything, data)
            append(self.log, data[:cut])
            time.sleep(0.005)
            append(self.log, data[cut:])
            if self.chance.random() < 0.025 / self.period:
                self.rotate()

    def rotate(self) -> None:
        for number in range(self.rotations, 0, -1):
            ending = ".gz" if number > 1 else ""
            os.rename(f"{self.log}.{number}{ending}", f"{self.log}.{number + 1}{ending}")
        (shutil.copy if self.rotations % 3 == 2 else os.rename)(self.log, f"{self.log}.1")
        self.log.write_bytes(b"")
        if (plain := Path(f"{self.log}.2")).exists():
            with gzip.open(f"{plain}.gz", "wb", compresslevel=1) as archive:
                archive.write(plain.read_bytes())
            plain.unlink()
        self.rotations += 1


def append(path: Path, data: bytes) -> None:
    with open(path, "ab") as file:
        file.write(data)


def follow_until_killed(log: Path, state: Path) -> None:
    running.SAVE_SECONDS, running.CHORE_SHARE = SAVE_SECONDS, 0.5
    streambope.evaluate(log, follow=True, state=state)


def follow_until(log: Path, state: Path, rows: int) -> streambope.Report:
    """Goes on for a moment after the last row, so that a row counted twice would show."""
    stop, deadline = Event(), time.monotonic() + 120
    for progress in streambope.watch(log, follow=True, state=state, stop=stop):
        if progress.rows >= rows:
            deadline = min(deadline, time.monotonic() + 0.5)
        if time.monotonic() > deadline:
            stop.set()
    assert progress.report is not None
    return progress.report


def measure_kills(
    folder: Path, pool: list[bytes], kills: int, rate: int = 5000, period: float = 2, seed: int = 0
) -> dict[str, Any]:
    (folder / "logs").mkdir()
    log, state = folder / "logs" / "app.log", folder / "run.state"
    log.touch()
    follow_until(log, state, 0)
    # Followers are forked from a process that has done the imports, so no kill is spent on those.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["streambope.runs.running", "river.linear_model", "psutil"])
    writer, chance = RotatingWriter(log, pool, rate, period, seed), random.Random(seed)
    saved, in_a_save = set(), 0
    try:
        for kill in range(kills):
            follower = processes.Process(target=follow_until_killed, args=(log, state))
            follower.start()
            if not kill:
                writer.start()
            kill_at_random(follower, chance, MEAN_LIFE_SECONDS)
            saved.add(state.stat().st_mtime_ns)
            in_a_save += any(folder.glob(".*.tmp"))
    finally:
        writer.done.set()
    writer.join()
    followed = follow_until(log, state, writer.rows)
    one_pass = streambope.evaluate(writer.everything)
    difference = max(map(abs, differences(followed, one_pass)))
    return {
        "kills": kills,
        "kills_inside_a_save": in_a_save,
        "followers_that_saved": len(saved),
        "seconds_between_saves": SAVE_SECONDS,
        "rotations": writer.rotations,
        "rows_written": writer.rows,
        "rows_followed": followed.rows.read,
        "largest_difference": difference,
        "passed": followed.rows == one_pass.rows and difference <= TOLERANCE,
    }


def differences(ours: streambope.Report, theirs: streambope.Report) -> Iterator[float]:
    for name, target in theirs.targets.items():
        for estimator, estimate in target.estimates.items():
            value = ours.targets[name].estimates[estimator].value
            if value is None or estimate.value is None:
                yield 0.0 if value is estimate.value else 1.0
            else:
                yield value - estimate.value


class Follower:
    """The command line, with `--every 1s`."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process = process
        self.usage = psutil.Process(process.pid)

    def next_rows(self) -> int:
        assert self.process.stdout is not None
        return int(json.loads(self.process.stdout.readline())["rows"]["read"])

    def wait_for(self, rows: int) -> None:
        while self.next_rows() < rows:
            pass


@contextmanager
def command_line(log: Path, state: Path) -> Iterator[Follower]:
    command = [sys.executable, "-m", "streambope", "eval", str(log), "--follow", "--json"]
    command += ["--quiet", "--every", "1s", "--state", str(state)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield Follower(process)
        finally:
            process.terminate()
            process.communicate()


def measure_latency(folder: Path, pool: list[bytes], probes: int) -> dict[str, Any]:
    log, chance, rows = folder / "app.log", random.Random(0), 0
    log.touch()
    result: dict[str, Any] = {"probes_per_phase": probes}
    with command_line(log, folder / "run.state") as follower:
        # A report is slowest late in the warm-up, since it fits the models on a copy.
        for phase, size in (("early_warm_up", 500), ("late_warm_up", 32_000), ("warm", WARM_ROWS)):
            append(log, b"".join(chance.choices(pool, k=size - rows)))
            follower.wait_for(rows := size)
            seconds = []
            for _ in range(probes):
                time.sleep(chance.random())
                append(log, chance.choice(pool))
                written = time.monotonic()
                follower.wait_for(rows := rows + 1)
                seconds.append(round(time.monotonic() - written, 2))
            result[phase] = {"median_s": statistics.median(seconds), "worst_s": max(seconds)}
        for _ in range(2):  # lets the last save pass
            follower.next_rows()
        started, before = time.monotonic(), sum(follower.usage.cpu_times()[:2])
        for _ in range(probes):
            follower.next_rows()
        busy = sum(follower.usage.cpu_times()[:2]) - before
    return result | {"idle_share_of_a_core": round(busy / (time.monotonic() - started), 4)}


def measure_memory(folder: Path, pool: list[bytes], rows: int) -> dict[str, Any]:
    """The log is rotated ten times or more, and rotations that were read are deleted."""
    log, state, chance = folder / "app.log", folder / "run.state", random.Random(0)
    size = min(rows // 10, 250_000)
    files, written, samples = rows // size, 0, []
    log.touch()
    with command_line(log, state) as follower:
        read, started = follower.next_rows(), time.monotonic()
        while read < files * size:
            while written < files and written * size - read < 4 * size:
                append(log, b"".join(chance.choices(pool, k=size)))
                log.rename(f"{log}-{10**7 + written}")
                log.touch()
                written += 1
            read = follower.next_rows()
            for number in range(read // size - 1):
                with suppress(FileNotFoundError):
                    os.unlink(f"{log}-{10**7 + number}")
            samples.append((read, follower.usage.memory_info().rss, state.stat().st_size))
        seconds = time.monotonic() - started

    def peak(tenth: int) -> dict[str, float]:
        upto = [sample for sample in samples if sample[0] <= read * tenth / 10] or samples[:1]
        return {
            "rows": upto[-1][0],
            "peak_resident_mb": round(max(sample[1] for sample in upto) / 1e6, 1),
            "state_mb": round(upto[-1][2] / 1e6, 3),
        }

    return {"files": files, "seconds": round(seconds), "so_far": list(map(peak, (1, 2, 5, 10)))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="0 leaves this part out")
    parser.add_argument("--probes", type=int, default=8, help="rows timed in each phase, or 0")
    parser.add_argument("--rows", type=int, default=20_000_000, help="of the long follow, or 0")
    parser.add_argument("--out", type=Path, help="also write the JSON there")
    arguments = parser.parse_args()
    pool = make_pool(POOL_ROWS)
    results: dict[str, Any] = {"machine": f"{platform.machine()}, {os.cpu_count()} cores"}
    for name, measure, size in (
        ("kills", measure_kills, arguments.kills),
        ("latency", measure_latency, arguments.probes),
        ("memory", measure_memory, arguments.rows),
    ):
        if size:
            with tempfile.TemporaryDirectory() as folder:
                results[name] = measure(Path(folder), pool, size)
    text = json.dumps(results, indent=2) + "\n"
    print(text, end="")
    if arguments.out:
        arguments.out.parent.mkdir(parents=True, exist_ok=True)
        arguments.out.write_text(text)
    sys.exit(not results.get("kills", {}).get("passed", True))


if __name__ == "__main__":
    main()
