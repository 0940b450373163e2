"""Outcomes from a second log: a large shuffled join, and a follower of two files that is killed.

python bench/outcomes.py [--only join|kills] [--rows 2000000] [--kills 10]
"""

import argparse
import json
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import worlds
from kills import kill_at_random
from results_file import RESULTS, save, saved

import streambope
from streambope.runs import running
from streambope.simulate import simulate, with_outcomes

CHUNK = 250_000
OUTCOMES_PER_DECISION = 0.25
EVAL = [str(Path(sys.executable).with_name("streambope")), "eval", "--json"]
MEASURE = [sys.executable, "-S", str(Path(__file__).with_name("measure.py")), ""]
JOIN = {"on": "decision_id", "time": "time", "wait": "20m"}  # some outcomes take up to 30m
MEAN_LIFE_SECONDS = 1.0
ROWS_PER_SECOND = 2000
ROTATION_SECONDS = 4
SAVE_SECONDS = 0.05  # far more often than the product saves, so that kills land inside saves


def ids(numbers: np.ndarray) -> dict[str, pa.Array]:
    """As integers, and as text as long as a UUID."""
    halves = (numbers.astype(np.uint64) * np.uint64(odd) for odd in (0x9E3779B97F4A7C15, 6700417))
    digits = [pa.array(half % 10**17 + 10**17).cast(pa.string()) for half in halves]
    return {"id": pa.array(numbers), "uuid": pc.binary_join_element_wise(*digits, "")}


def write_logs(folder: Path, rows: int) -> None:
    """The log also holds the joined reward, as `joined`, which the join must reproduce."""
    chance = np.random.default_rng(0)
    rewarded = chance.integers(rows, size=int(rows * OUTCOMES_PER_DECISION))
    rewards = chance.integers(1, 9, size=len(rewarded)) / 4
    pq.write_table(pa.table({**ids(rewarded), "reward": rewards}), folder / "outcomes.parquet")
    joined = np.bincount(rewarded, rewards, rows)
    writer = None
    for start in range(0, rows, CHUNK):
        numbers = np.arange(start, min(start + CHUNK, rows))
        chunk = worlds.smooth(len(numbers), start).table(propensities=True).drop_columns("reward")
        for name, column in {**ids(numbers), "joined": joined[numbers]}.items():
            chunk = chunk.append_column(name, pa.array(column))
        writer = writer or pq.ParquetWriter(
            folder / "log.parquet", chunk.schema, use_dictionary=False
        )
        writer.write_table(chunk)
    assert writer is not None
    writer.close()


def timed(*arguments: str | Path) -> tuple[dict[str, float], dict[str, Any]]:
    command = [*MEASURE, *EVAL, *map(str, arguments)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    report, figures = map(json.loads, printed.splitlines())
    return figures, report


def measure_join(folder: Path, rows: int) -> dict[str, Any]:
    write_logs(folder, rows)
    log, outcomes = folder / "log.parquet", folder / "outcomes.parquet"
    base, expected = timed(log, "--reward", "joined", "--on", "id", "--ignore", "uuid")
    found: dict[str, Any] = {"decisions": rows, "joined_log": base}
    for key, other in (("id", "uuid"), ("uuid", "id")):
        run, report = timed(log, "--outcomes", outcomes, "--on", key, "--ignore", f"{other},joined")
        difference = largest_difference(report, expected)
        ratio = run["seconds"] / base["seconds"]
        found[f"on_{key}"] = run | {
            "outcomes": report["outcomes"]["read"],
            "times_the_joined_log": ratio,
            "largest_difference": difference,
            "passed": ratio <= 2 and run["peak_mb"] <= 1000 and difference <= 1e-9,
        }
    return found


def largest_difference(ours: dict[str, Any], theirs: dict[str, Any]) -> float:
    def values(report: dict[str, Any]) -> list[float]:
        estimates = report["targets"]["target_action"]["estimates"].values()
        return [estimate["value"] or 0.0 for estimate in estimates]

    return float(np.abs(np.subtract(values(ours), values(theirs))).max())


class Writer(Thread):
    """Appends to both logs, often half a line, and rotates each now and then."""

    def __init__(self, folder: Path) -> None:
        super().__init__(daemon=True)
        self.folder, self.done, self.chance = folder, Event(), random.Random(0)
        self.rows = {"decisions": 0, "outcomes": 0}
        self.rotations = dict.fromkeys(self.rows, 0)
        for name in self.rows:
            (folder / name).mkdir()
            (folder / name / "app.log").touch()

    def run(self) -> None:
        late: list[pa.Table] = []  # the outcomes' writer stalls at times
        for decisions, outcomes in with_outcomes(self._pieces()):
            self._append("decisions", decisions)
            late.append(outcomes)
            if self.chance.random() < 0.2 or not len(decisions):
                self._append("outcomes", pa.concat_tables(late))
                late.clear()

    def _pieces(self) -> Iterator[pa.Table]:
        size = ROWS_PER_SECOND // 20
        for block in simulate(10**9):
            for start in range(0, len(block), size):
                if self.done.wait(0.05):
                    return
                yield block[start : start + size]

    def _append(self, name: str, rows: pa.Table) -> None:
        log = self.folder / name / "app.log"
        data = b"".join(orjson.dumps(row) + b"\n" for row in rows.to_pylist())
        cut = self.chance.randrange(len(data) + 1)
        for path, part in (
            (self.folder / f"{name}.jsonl", data),
            (log, data[:cut]),
            (log, data[cut:]),
        ):
            with open(path, "ab") as file:
                file.write(part)
            time.sleep(0.002)
        self.rows[name] += len(rows)
        if data and self.chance.random() < 0.1 / ROTATION_SECONDS:
            for number in range(self.rotations[name], 0, -1):
                os.rename(f"{log}.{number}", f"{log}.{number + 1}")
            os.rename(log, f"{log}.1")
            log.touch()
            self.rotations[name] += 1


def following(folder: Path) -> dict[str, Any]:
    logs = {"logs": folder / "decisions/app.log", "outcomes": folder / "outcomes/app.log"}
    return {**logs, "follow": True, "state": folder / "run.state", **JOIN}


def follow_until_killed(folder: Path) -> None:
    running.SAVE_SECONDS, running.CHORE_SHARE = SAVE_SECONDS, 0.5
    streambope.evaluate(**following(folder))


def follow_until(folder: Path, rows: dict[str, int]) -> streambope.Report:
    """Goes on for a moment after the last rows, so that one counted twice would show."""
    stop, deadline = Event(), time.monotonic() + 120
    for progress in streambope.watch(**following(folder), every="200ms", stop=stop):
        report = progress.report
        read = report and report.outcomes and (report.rows.read, report.outcomes.read)
        if read == (rows["decisions"], rows["outcomes"]):
            deadline = min(deadline, time.monotonic() + 0.5)
        if time.monotonic() > deadline:
            stop.set()
    assert progress.report is not None
    return progress.report


def measure_kills(folder: Path, kills: int) -> dict[str, Any]:
    writer, chance, saved = Writer(folder), random.Random(1), set()
    follow_until(folder, writer.rows)
    # Followers are forked from a process that has done the imports, so no kill is spent on those.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["__main__", "streambope.runs.running", "river.linear_model"])
    writer.start()
    try:
        for _ in range(kills):
            follower = processes.Process(target=follow_until_killed, args=(folder,))
            follower.start()
            kill_at_random(follower, chance, MEAN_LIFE_SECONDS)
            saved.add((folder / "run.state").stat().st_mtime_ns)
    finally:
        writer.done.set()
    writer.join()
    followed = follow_until(folder, writer.rows)
    whole = streambope.evaluate(
        folder / "decisions.jsonl", outcomes=folder / "outcomes.jsonl", **JOIN
    )
    difference = largest_difference(followed.to_dict(), whole.to_dict())
    are_counts_equal = (followed.rows, followed.outcomes) == (whole.rows, whole.outcomes)
    return {
        "kills": kills,
        "followers_that_saved": len(saved),
        "rotations": writer.rotations,
        "rows_written": writer.rows,
        "outcomes": followed.to_dict()["outcomes"],
        "state_mb": (folder / "run.state").stat().st_size / 1e6,
        "largest_difference_from_the_whole_join": difference,
        "passed": are_counts_equal and difference == 0,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("join", "kills"))
    parser.add_argument("--rows", type=int, default=20_000_000, help="decisions, for the join")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--out", type=Path, default=RESULTS / "outcomes.json")
    given = parser.parse_args()
    figures = {}
    for name, measure, size in (
        ("join", measure_join, given.rows),
        ("kills", measure_kills, given.kills),
    ):
        if given.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                figures[name] = measure(Path(folder), size)
            print(json.dumps({name: figures[name]}, indent=1), flush=True)
    save(given.out, saved(given.out) | figures)


if __name__ == "__main__":
    main()
