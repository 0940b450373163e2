"""Slates without propensities: the bias removed, coverage, warnings, and time and memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from results_file import RESULTS, save, saved
from runs import in_parallel
from slate_worlds import Ranker

import streambope

LOGGERS = ("plackett_luce", "epsilon_greedy")
# Slots, items, slates, and the share of the seeds that each gets.
SIZES = ((3, 8, 6000, 0.54), (5, 40, 6000, 0.3), (10, 200, 8000, 0.16))
BROKEN = (3, 8, 20_000)
ASSUMPTION_CODES = {"estimators_disagree", "slots_interact"}


def one_run(ranker: Ranker, rows: int, seed: int) -> dict[str, Any]:
    log, truth = ranker.log(rows, seed)
    evaluator = streambope.Evaluator(slate=True)
    evaluator.update(log.drop_columns("propensity"))
    [found] = evaluator.report().targets.values()
    replay = found.estimates["replay"].value
    return {
        "world": f"{ranker.logger}, {ranker.slots} of {ranker.items}",
        "error": found.value - truth,
        "replay_error": np.nan if replay is None else replay - truth,
        "held": found.low <= truth <= found.high,
        "half_width": (found.high - found.low) / 2,
        "ok": found.verdict == "ok",
        "warned": any(notice.code in ASSUMPTION_CODES for notice in found.warnings),
    }


def summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    errors, replay = (np.array([run[name] for run in runs]) for name in ("error", "replay_error"))
    bias = float(np.nanmean(replay))
    return {
        "runs": len(runs),
        "replay_bias": bias,
        "bias": float(errors.mean()),
        "bias_removed": 1 - abs(float(errors.mean()) / bias),
        "its_standard_error": float(errors.std() / np.sqrt(max(len(runs) - 1, 1)) / abs(bias)),
        "half_width": float(np.median([run["half_width"] for run in runs])),
        **{name: sum(run[name] for run in runs) for name in ("held", "ok", "warned")},
        "ok_and_missed": sum(run["ok"] and not run["held"] for run in runs),
    }


def by_world(runs: list[dict[str, Any]]) -> dict[str, Any]:
    worlds = dict.fromkeys(run["world"] for run in runs)
    found = {name: summary([run for run in runs if run["world"] == name]) for name in worlds}
    return found | {"all": summary(runs)}


def cost(slots: int, items: int, rows: int, seed: int) -> dict[str, Any]:
    """Of the command line, on a Parquet file."""
    log = Ranker("plackett_luce", slots, items).log(rows, seed)[0].drop_columns("propensity")
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(log, path := f"{folder}/log.parquet", row_group_size=10_000)
        measure = [sys.executable, "-S", str(Path(__file__).with_name("measure.py")), ""]
        command = [sys.executable, "-m", "streambope", "eval", path, "--slate", "--json", "--quiet"]
        ended = subprocess.run([*measure, *command], capture_output=True, text=True, check=True)
    figures = json.loads(ended.stdout.splitlines()[-1])
    size = {"slots": slots, "items": items, "slates": rows}
    return size | {name: figures[name] for name in ("cpu_seconds", "peak_mb")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="for each logger, over all sizes")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every log's length")
    parser.add_argument("--only", choices=("accuracy", "broken", "cost"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=RESULTS / "slates.json")
    given, figures = parser.parse_args(), {}

    def cases(slots: int, items: int, rows: int, share: float, cascade: bool = False) -> list[Any]:
        seeds = range(given.first_seed, given.first_seed + max(round(given.seeds * share), 1))
        rankers = (Ranker(logger, slots, items, cascade) for logger in LOGGERS)
        return [(ranker, round(rows * given.scale), s) for ranker, s in product(rankers, seeds)]

    if given.only in (None, "accuracy"):
        sound = [case for size in reversed(SIZES) for case in cases(*size)]
        figures["accuracy"] = by_world(in_parallel(one_run, sound, given.jobs))
    if given.only in (None, "broken"):
        broken = cases(*BROKEN, 0.1, cascade=True)
        figures["broken"] = by_world(in_parallel(one_run, broken, given.jobs))
    if given.only in (None, "cost"):
        for name, sizes in (
            ("by_slots", [(slots, 40, 8000) for slots in (2, 4, 8, 16)]),
            ("by_rows", [(3, 8, rows) for rows in (100_000, 250_000, 600_000)]),
        ):
            figures[name] = [
                cost(slots, items, round(rows * given.scale), given.first_seed)
                for slots, items, rows in sizes
            ]
    save(given.out, saved(given.out) | figures)
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
