"""Times whole processes on the same rows: streambope, its peers, and decoding alone.

python bench/speed.py [--scale 0.1] [--only NAME] [--logs FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import speed_logs as logs
from results_file import RESULTS, save
from worlds import ACTIONS

OURS = [str(Path(sys.executable).with_name("streambope"))]
VW = [sys.executable, "-m", "vowpalwabbit", "--quiet"]
CB = ["--cb", str(ACTIONS)]
CATS = ["--cats", "32", "--bandwidth", "0.3", "--min_value", "0", "--max_value", "10", "-t"]
FOUR_MORE = ["--target", "target_action", *(f"--always={action}" for action in range(4))]
DECODE_PARQUET = """
import sys, pyarrow.parquet as pq
for batch in pq.ParquetFile(sys.argv[1]).iter_batches(): pass
"""
DECODE_JSON = """
import sys, pyarrow.json as pj
for batch in pj.open_json(sys.argv[1]): pass
"""
VW_ESTIMATORS = """
import sys
from estimators.bandits import snips
sums = snips.Estimator()
for line in open(sys.argv[1]):
    target, label, _ = line.split(" ", 2)
    action, cost, chance = label.split(":")
    sums.add_example(float(chance), -float(cost), float(action == target))
print(sums.get())
"""
# A child's peak memory starts at its parent's, so a small process stands between them.
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, status)
"""


class Bench:
    def __init__(self, folder: Path, scale: float, repeats: int) -> None:
        self.folder, self.scale, self.repeats = folder, scale, repeats

    def log(self, make: logs.Maker, rows: int, layout: str) -> tuple[str, float]:
        path = self.folder / f"{make.__name__}-{self.rows(rows)}.{layout.replace(' ', '-')}"
        truth = path.with_name(path.name + ".truth")
        if not truth.exists():
            truth.write_text(str(logs.write(path, make, self.rows(rows), layout)))
            os.sync()
        return str(path), float(truth.read_text())

    def rows(self, rows: int) -> int:
        return rows if rows <= 1000 else int(rows * self.scale)

    def time(self, *command: str, repeats: int | None = None) -> dict[str, Any]:
        """The median run."""
        runs = []
        for _ in range(repeats or self.repeats):
            measured = [sys.executable, "-S", "-c", MEASURE, *command]
            done = subprocess.run(measured, capture_output=True, text=True, check=True)
            *output, last = done.stdout.splitlines()
            seconds, cpu, kilobytes, status = map(float, last.split())
            if status:
                raise RuntimeError(f"{command} failed: {done.stderr}")
            figures = {"seconds": seconds, "cpu_seconds": cpu, "peak_mb": kilobytes * 1024 / 1e6}
            runs.append(figures | {"output": "\n".join(output)})
        return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]

    def ours(self, make: logs.Maker, rows: int, layout: str, *options: str) -> dict[str, Any]:
        path, truth = self.log(make, rows, layout)
        run = self.time(*OURS, "eval", path, "--json", *options)
        report = json.loads(run.pop("output"))
        assert report["rows"]["evaluated"] == self.rows(rows) and report["weights"] == "balanced"
        if target := report["targets"].get("target_action"):
            run["error"] = target["value"] * (-1 if report["better"] == "lower" else 1) - truth
        return run

    def peer(self, command: list[str], make: logs.Maker, rows: int, layout: str) -> dict[str, Any]:
        run = self.time(*command, self.log(make, rows, layout)[0])
        del run["output"]
        return run

    def race(self, make: logs.Maker, rows: int, layout: str, *options: str) -> dict[str, Any]:
        flags, its_layout = [*CB, "--eval"], "vw-eval"
        if layout in ("jsonl", "vw-json"):
            flags, its_layout = [*CB, "--json", "-t"], "vw-json"
        if make is logs.continuous:
            flags, its_layout = CATS, "vw-cats"
        found: dict[str, Any] = {"rows": self.rows(rows), "vw_flags": " ".join(flags)}
        found["streambope"] = self.ours(make, rows, layout, *options)
        found["vw"] = self.peer([*VW, *flags, "-d"], make, rows, its_layout)
        found["times_vw"] = found["vw"]["seconds"] / found["streambope"]["seconds"]
        if decode := {"parquet": DECODE_PARQUET, "jsonl": DECODE_JSON}.get(layout):
            found["decoding"] = self.peer([sys.executable, "-c", decode], make, rows, layout)
        return found

    def five_targets(self, rows: int) -> dict[str, Any]:
        one, five = (self.ours(logs.numeric, rows, "parquet", *more) for more in ([], FOUR_MORE))
        ratio = five["seconds"] / one["seconds"]
        return {"rows": self.rows(rows), "one": one, "five": five, "times_one": ratio}

    def memory(self, make: logs.Maker, layout: str) -> dict[str, Any]:
        once = Bench(self.folder, self.scale, 1)
        small, large = (once.ours(make, rows, layout) for rows in (10**6, 10**7))
        runs = {str(self.rows(10**6)): small, str(self.rows(10**7)): large}
        return runs | {"growth": large["peak_mb"] / small["peak_mb"] - 1}

    def cases(self) -> dict[str, Callable[[], dict[str, Any]]]:
        learned, million = ("--weights", "balanced"), 10**6
        return {
            "parquet": lambda: self.race(logs.numeric, 10 * million, "parquet"),
            "jsonl": lambda: self.race(logs.numeric, 3 * million, "jsonl"),
            "vw text": lambda: self.race(
                logs.numeric, 3 * million, "vw-eval", "--format=vw-eval", *learned
            ),
            "vw json": lambda: self.race(logs.numeric, million, "vw-json", "--always=1", *learned),
            "text features": lambda: self.race(logs.text, 3 * million, "parquet"),
            "500 features": lambda: self.race(logs.wide, 300_000, "parquet"),
            "continuous": lambda: self.race(logs.continuous, million, "parquet"),
            "vw-estimators": lambda: (
                {"rows": self.rows(10 * million)}
                | self.peer(
                    [sys.executable, "-c", VW_ESTIMATORS], logs.numeric, 10 * million, "vw-eval"
                )
            ),
            "five targets": lambda: self.five_targets(10 * million),
            "memory": lambda: self.memory(logs.numeric, "parquet"),
            "memory, one row group": lambda: self.memory(logs.numeric, "one row group"),
            "memory, ever-new names": lambda: self.memory(logs.ever_new, "parquet"),
            "help": lambda: {"seconds": self.time(*OURS, "--help", repeats=9)["seconds"]},
            "1,000 rows": lambda: self.ours(logs.numeric, 1000, "jsonl"),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of the rows in every log")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", action="append", help="rerun this case, and keep the others")
    parser.add_argument("--logs", type=Path, help="keep the logs here; they take about 12 GB")
    parser.add_argument("--out", type=Path, default=RESULTS / "speed.json")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.logs or Path(scratch)
        folder.mkdir(exist_ok=True)
        kept = given.only and given.out.exists()
        figures = json.loads(given.out.read_text())["cases"] if kept else {}
        for name, case in Bench(folder, given.scale, given.repeats).cases().items():
            if name in (given.only or [name]):
                figures[name] = case()
                print(time.strftime("%X"), name, json.dumps(figures[name]), flush=True)
    save(given.out, {"repeats": given.repeats, "cases": figures})


if __name__ == "__main__":
    main()
