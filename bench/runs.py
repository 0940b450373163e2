"""What the accuracy benchmarks share: their options, and one evaluation."""

import argparse
import multiprocessing
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from results_file import RESULTS
from worlds import Log

import streambope
from streambope.report import TargetReport


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description)
    found.add_argument("data", type=Path, help="a folder with the paper's tables as NAME.csv.gz")
    found.add_argument("--quick", action="store_true", help="fewer or smaller runs")
    found.add_argument("--jobs", type=int, default=os.cpu_count())
    found.add_argument("--out", type=Path, default=RESULTS / f"{name}.json")
    return found


def evaluated(log: Log, propensities: bool = False, **options: Any) -> TargetReport:
    evaluator = streambope.Evaluator(**log.options | options)
    evaluator.update(log.table(propensities))
    return next(iter(evaluator.report().targets.values()))


def in_parallel(work: Callable[..., Any], cases: Iterable[tuple[Any, ...]], jobs: int) -> list[Any]:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        return pool.starmap(work, cases, chunksize=1)
