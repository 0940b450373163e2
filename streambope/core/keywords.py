"""The keywords of the Python API, for editors and type checkers. None stands for the default."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from threading import Event
from typing import Any, TypedDict

from streambope.core.atomic import Path

Names = str | Sequence[str]  # a list of columns may also be one string, with commas


class EvaluatorKeywords(TypedDict, total=False):
    """What to evaluate. Each is the option of `streambope eval` with that name."""

    action: Names | None
    reward: str | None
    cost: str | None
    also: Names | None
    context: Names | None
    ignore: Names | None
    categorical: Names | None
    propensity: str | None
    sample_weight: str | None
    count: str | None
    action_type: Names | None
    slate: bool | None
    slot_propensity: str | None
    available: str | None
    action_features: Any  # a path, or a table in any form that a log may have
    target: str | Sequence[Names] | None
    target_probability: Names | None
    target_file: Path | Sequence[Path] | None
    on: str | None
    target_base: int | None
    policy: Any  # "module:name", a function or a fitted model; or a list, or a dict by name
    uniform: bool | None
    always: Any  # an action, or a list of them
    actions: str | Sequence[Any] | None
    baseline: str | None
    weights: str | None
    estimator: str | None
    learner: str | None
    loss: str | None
    bandwidth: float | None
    kernel: str | None
    tau: float | None
    confidence: float | None
    cluster: str | None
    by: str | None
    half_life: float | None
    bad_rows: str | None
    missing_reward: float | None
    seed: int | None
    distinct: str | None
    derive: str | Sequence[str] | Mapping[str, str] | None  # "NAME=SQL", or SQL by name
    where: str | Sequence[str] | None
    # These need `outcomes`, which a run takes and an `Evaluator` does not.
    combine: str | None
    time: str | None
    wait: str | float | timedelta | None


class RunKeywords(EvaluatorKeywords, total=False):
    """Those, and how to read the log, run and write the results."""

    outcomes: Any  # in any form that a log may have
    format: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    every: int | str | timedelta | None
    follow: bool
    state: Path | None
    jobs: int | None
    scheduler: str | None
    html: Path | None
    metrics: Path | None
    weights_out: Path | None
    stop: Event | None
    signals: bool
