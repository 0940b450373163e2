"""Times whole processes on the same rows: streambope, its peers, and decoding alone.

python bench/speed.py --logs FOLDER --write-only       # once; the logs take about 20 GB
python bench/speed.py --logs FOLDER [--only 'jsonl*'] [--scale 0.1 | --rows 500000]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import speed_logs as logs
from results_file import RESULTS, save, saved

MILLION = 10**6
OURS = [str(Path(sys.executable).with_name("streambope"))]
MEASURE = [sys.executable, "-S", str(Path(__file__).with_name("measure.py"))]
VW = [sys.executable, "-m", "vowpalwabbit", "--quiet"]
# Vowpal Wabbit's options for each of its layouts.
VW_FLAGS = {
    "vw-eval": "--cb {actions} --eval",
    "vw-json": "--cb {actions} --json -t",
    "dsjson": "--cb_adf --dsjson -t",
    "changing dsjson": "--cb_adf --dsjson -t",
    "vw-cats": "--cats 32 --bandwidth 0.3 --min_value 0 --max_value 10 -t",
}
FOUR_MORE = ["--target", "target_action", *(f"--always={action}" for action in range(4))]
DECODE = """
import sys
from streambope.core.startup import keep_arrow_from_pandas
keep_arrow_from_pandas()
from streambope.formats.batch import ReadOptions
from streambope.formats.sources import read_logs
for batch in read_logs([sys.argv[1]], ReadOptions(format=sys.argv[2] or None)): pass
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
Figures = dict[str, Any]
Maker = logs.Maker | logs.Production


@dataclass
class Bench:
    """The cases, on logs that are written to `folder` when they are first needed."""

    folder: Path
    scale: float
    fixed_rows: int | None
    repeats: int
    write_only: bool
    worlds: list[logs.Production]
    _peers: dict[tuple[str, ...], Figures] = field(default_factory=dict)

    def log(self, make: Maker, rows: int, layout: str) -> tuple[str, Figures]:
        """Its path, and what is known of it."""
        path = self.folder / f"{make.__name__}-{rows}.{layout.replace(' ', '-')}"
        facts = path.with_name(path.name + ".facts")
        if not facts.exists():
            facts.write_text(json.dumps(logs.write(path, make, rows, layout)))
            os.sync()
        return str(path), json.loads(facts.read_text())

    def rows(self, usual: int) -> int:
        return self.fixed_rows or int(usual * self.scale)

    def time(
        self, *command: str, piped: str = "", state: Path | None = None, repeats: int | None = None
    ) -> tuple[Figures, str]:
        """The median run's figures, and what it printed."""
        if self.write_only:
            return {"seconds": 1, "peak_mb": 1}, ""
        runs = []
        for _ in range(repeats or self.repeats):
            if state:
                state.unlink(missing_ok=True)
            done = subprocess.run([*MEASURE, piped, *command], capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"{command} failed: {done.stderr}")
            *output, figures = done.stdout.splitlines()
            runs.append((json.loads(figures), "\n".join(output)))
        return sorted(runs, key=lambda run: run[0]["seconds"])[len(runs) // 2]

    def ours(
        self, make: Maker, rows: int, layout: str, *options: str, way: str = "file"
    ) -> Figures:
        path, facts = self.log(make, rows, layout)
        piped, state = path * (way == "pipe"), self.folder / "state" if way == "state" else None
        command = [*OURS, "eval", "-" if piped else path, "--json", *options]
        command += ["--state", str(state)] if state else []
        run, output = self.time(*command, piped=piped, state=state)
        if self.write_only:
            return run
        report = json.loads(output)
        if report["rows"]["evaluated"] != rows or report["weights"] == "logged":
            raise RuntimeError(f"{command} did not learn weights for every row: {report['rows']}")
        if target := report["targets"].get("target_action"):
            sign = -1 if report["better"] == "lower" else 1
            run["error"] = sign * target["value"] - facts["truth"]
            run["half_width"] = (target["high"] - target["low"]) / 2
        return run

    def peer(self, *command: str) -> Figures:
        """Timed once for all the cases that share it."""
        if command not in self._peers:
            self._peers[command] = self.time(*command)[0]
        return self._peers[command]

    def race(
        self,
        make: Maker,
        usual_rows: int,
        layout: str,
        vw_layout: str,
        *options: str,
        way: str = "file",
    ) -> Figures:
        rows = self.rows(usual_rows)
        path, (vw_path, facts) = self.log(make, rows, layout)[0], self.log(make, rows, vw_layout)
        flags = VW_FLAGS[vw_layout].format(**facts)
        ours = self.ours(make, rows, layout, *options, way=way)
        vw = self.peer(*VW, *flags.split(), "-d", vw_path)
        named = layout if f"--format={layout}" in options else ""
        return {
            "rows": rows,
            "kind": facts.get("kind"),
            "vw_flags": flags,
            "streambope": ours,
            "vw": vw,
            "times_vw": vw["seconds"] / ours["seconds"],
            "decoding": self.peer(sys.executable, "-c", DECODE, path, named),
        }

    def vw_estimators(self) -> Figures:
        rows = self.rows(3 * MILLION)
        path = self.log(logs.numeric, rows, "vw-eval")[0]
        return {"rows": rows} | self.peer(sys.executable, "-c", VW_ESTIMATORS, path)

    def five_targets(self) -> Figures:
        rows = self.rows(3 * MILLION)
        one, five = (self.ours(logs.numeric, rows, "parquet", *more) for more in ([], FOUR_MORE))
        ratio = five["seconds"] / one["seconds"]
        return {"rows": rows, "one": one, "five": five, "times_one": ratio}

    def memory(self, make: Maker, layout: str) -> Figures:
        sizes = self.rows(MILLION), 10 * self.rows(MILLION)
        small, large = (self.ours(make, rows, layout) for rows in sizes)
        runs = {str(sizes[0]): small, str(sizes[1]): large}
        return runs | {"growth": large["peak_mb"] / small["peak_mb"] - 1}

    def cases(self) -> dict[str, Callable[[], Figures]]:
        learned, many = ("--weights", "balanced"), 3 * MILLION
        numbers = partial(self.race, logs.numeric, many)
        production = {
            f"production {each.world}": partial(self.race, each, many, "parquet", "vw-eval")
            for each in self.worlds
        }
        return {
            "parquet": lambda: numbers("parquet", "vw-eval"),
            "jsonl": lambda: numbers("jsonl", "vw-json"),
            "jsonl from a pipe": lambda: numbers("jsonl", "vw-json", way="pipe"),
            "jsonl with a state": lambda: numbers("jsonl", "vw-json", way="state"),
            "csv": lambda: numbers("csv", "vw-eval"),
            "vw text": lambda: numbers("vw-eval", "vw-eval", "--format=vw-eval", *learned),
            "vw json": lambda: numbers("vw-json", "vw-json", "--always=1", *learned),
            "dsjson": lambda: self.race(
                logs.numeric, MILLION, "dsjson", "dsjson", "--always=1", *learned
            ),
            "dsjson, changing actions": lambda: self.race(
                logs.numeric, MILLION, "changing dsjson", "changing dsjson", "--always=1", *learned
            ),
            **production,
            "text features": lambda: self.race(logs.text, many, "parquet", "vw-eval"),
            "500 features": lambda: self.race(logs.wide, MILLION, "parquet", "vw-eval"),
            "continuous": lambda: self.race(logs.continuous, many, "parquet", "vw-cats"),
            "vw-estimators": self.vw_estimators,
            "five targets": self.five_targets,
            "memory": lambda: self.memory(logs.numeric, "parquet"),
            "memory, jsonl": lambda: self.memory(logs.numeric, "jsonl"),
            "memory, one row group": lambda: self.memory(logs.numeric, "one row group"),
            "memory, ever-new names": lambda: self.memory(logs.ever_new, "parquet"),
            "help": lambda: {"seconds": self.time(*OURS, "--help", repeats=9)[0]["seconds"]},
            "1,000 rows": lambda: replace(self, repeats=5).ours(logs.numeric, 1000, "jsonl"),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", help="these cases (a glob); keeps the others")
    parser.add_argument("--list", action="store_true", help="name the cases, and run none")
    parser.add_argument("--scale", type=float, default=1.0, help="of the rows in every log")
    parser.add_argument("--rows", type=int, help="in every log, whatever its usual size")
    parser.add_argument("--repeats", type=int, default=1, help="the median is reported")
    parser.add_argument("--logs", type=Path, help="keep the logs here, for later runs")
    parser.add_argument(
        "--write-only", action="store_true", help="write the logs, and time nothing"
    )
    parser.add_argument(
        "--worlds", type=int, nargs=2, default=(2000, 5), metavar=("FIRST", "COUNT"),
        help="of the production-shaped logs",
    )  # fmt: skip
    parser.add_argument("--generator", type=Path, help="another's; see production.py")
    parser.add_argument("--out", type=Path, default=RESULTS / "speed.json")
    given = parser.parse_args()
    figures = saved(given.out).get("cases", {}) if given.only else {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.logs or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        worlds = [
            logs.Production(given.generator, n) for n in range(given.worlds[0], sum(given.worlds))
        ]
        cases = Bench(
            folder, given.scale, given.rows, given.repeats, given.write_only, worlds
        ).cases()
        names = [n for n in cases if any(fnmatchcase(n, glob) for glob in given.only or "*")]
        if not names:
            parser.error(f"--only names no case; they are: {'; '.join(cases)}")
        for name in names:
            found = {} if given.list else cases[name]()
            if given.list or given.write_only:
                print(name, flush=True)
                continue
            figures[name] = found | {"repeats": given.repeats}
            print(time.strftime("%X"), name, json.dumps(found), flush=True)
            save(given.out, {"cases": figures})


if __name__ == "__main__":
    main()
