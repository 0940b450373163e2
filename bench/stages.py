"""Where the evaluating thread's time goes in one run of the command, by stage.

python bench/stages.py NAME LOG [OPTIONS OF EVAL]
"""

import contextlib
import io
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any

STARTED = time.perf_counter()
# A function's time counts for its stage, less that of any other of these that it calls.
STAGES = {
    "waiting for the reader": ["runs.background:_Waiting.has_item"],
    "waiting for the second process": ["learners.remote:LearningProcess._receive"],
    "validating": ["validate.validator:Validator.validate"],
    "features": ["pipeline:extract", "pipeline:next_block", "features.encoder:Encoder.encode"],
    "predicting": ["training.nuisance:NuisanceModels.score"],
    "weighing": ["weights.density_ratio:WeightModel.weigh"],
    "learning": ["training.trainer:cross_fit", "training.trainer:Trainer.learn"],
    "accumulating": ["accumulate.sums:Sums.add"],
}


class Clock:
    """Gives each moment to the innermost stage that is running."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self.running, self.since = ["starting"], STARTED

    def tick(self) -> None:
        now = time.perf_counter()
        self.seconds[self.running[-1]] += now - self.since
        self.running[0], self.since = "the rest", now

    def timed(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def timed(*arguments: Any, **keywords: Any) -> Any:
            self.tick()
            self.running.append(stage)
            try:
                return function(*arguments, **keywords)
            finally:
                self.tick()
                self.running.pop()

        return timed


def main(name: str, *arguments: str) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import_module("streambope.core.startup").take_over_process()  # as the command does, first
    clock = Clock()
    for stage, places in STAGES.items():
        for module, _, path in (place.partition(":") for place in places):
            owner, (*outer, function) = import_module(f"streambope.{module}"), path.split(".")
            owner = getattr(owner, *outer) if outer else owner
            setattr(owner, function, clock.timed(stage, getattr(owner, function)))
    try:
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
            import_module("streambope.cli.main").main(["eval", "--json", *arguments])
    except SystemExit as ending:
        if ending.code:
            raise
    clock.tick()
    print(name, *(f"{stage} {seconds:.1f} s" for stage, seconds in clock.seconds.items()), sep=", ")
    results = import_module("results_file")
    path = results.RESULTS / "stages.json"
    results.save(path, results.saved(path) | {name: dict(clock.seconds)})


if __name__ == "__main__":
    main(*sys.argv[1:])
