"""Errors on logs whose logger favours the rewarding action, beside other weights and a peer."""

import json
import subprocess
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import runs
import worlds
from results_file import save

Errors = dict[str, float]


def errors_of(log: worlds.Log, others: tuple[str, ...] = ()) -> Errors:
    found = runs.evaluated(log)
    values = {"headline": found.value} | {name: e.value for name, e in found.estimates.items()}
    for weights in others:
        other = runs.evaluated(log, propensities=weights == "logged", weights=weights)
        values[f"snis, {weights} weights"] = other.estimates["snis"].value
        values[f"sndr, {weights} weights"] = other.estimates["sndr"].value
    return {name: (value or 0.0) - log.truth for name, value in values.items()}


def discrete(
    data: Path,
    name: str,
    logger: str,
    sampled: bool,
    rows: int,
    others: tuple[str, ...],
    obp: str | None,
) -> Errors:
    log = worlds.confounded(data, name, logger, sampled, rows, seed=0)
    errors = errors_of(log, others)
    weights = (log.columns["action"] == log.columns["target_action"]) / log.propensity
    errors["snis, logged weights"] = np.average(log.columns["reward"], weights=weights) - log.truth
    if others:
        even = 1 / (log.columns["action"].max() + 1)
        errors["uniform target"] = (runs.evaluated(log, uniform=True).value or 0.0) - even
    if obp is not None:
        errors["Open Bandit Pipeline"] = balanced_ipw(log, obp) - log.truth
    return errors


def balanced_ipw(log: worlds.Log, python: str) -> float:
    """It pins old versions of numpy and scikit-learn, so it runs in an environment of its own."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "log.npz", context=log.context, **log.columns)
        command = [python, str(Path(__file__).with_name("obp_peer.py")), str(path)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def continuous(data: Path, name: str, rows: int, others: tuple[str, ...]) -> Errors:
    return errors_of(worlds.continuous(data, name, rows, seed=0), others)


def structured(data: Path, world: str, rows: int) -> Errors:
    if world != "map":
        errors = errors_of(getattr(worlds, world)(rows, seed=0))
        return errors | {"share of bias removed": 1 - abs(errors["headline"] / errors["replay"])}
    log = worlds.confounded(data, "sat", "softmax", True, rows, seed=0)
    sample = runs.evaluated(log)
    log.columns["target_action"] = list(worlds.target_chances(data, "sat", rows, seed=0))
    mapped = runs.evaluated(log, target_base=0)
    found = {"sample": sample.value, "low": sample.low, "high": sample.high, "map": mapped.value}
    return {name: (value or 0.0) - log.truth for name, value in found.items()}


def summary(logs: dict[str, Errors]) -> dict[str, Any]:
    names = next(iter(logs.values()))
    sizes = {name: np.abs([errors[name] for errors in logs.values()]) for name in names}
    overall = {
        name: {"mean": e.mean().item(), "worst": e.max().item()} for name, e in sizes.items()
    }
    print(json.dumps(overall), flush=True)
    return {"absolute_error": overall, "logs": logs}


def main() -> None:
    parser = runs.parser(__doc__, "confounded")
    parser.add_argument("--obp", metavar="PYTHON", help="a Python that has Open Bandit Pipeline")
    parser.add_argument(
        "--all",
        action="store_true",
        help="also the other weightings, a uniform target, and continuous logs ten times as long",
    )
    given = parser.parse_args()
    others = ("logged", "estimated", "paper") if given.all else ()
    data, jobs, rows = given.data, given.jobs, 20_000 if given.quick else 200_000
    figures: dict[str, Any] = {"rows": rows}

    logs = list(product(worlds.LABELLED, worlds.LOGGERS, (False, True)))
    found = runs.in_parallel(
        discrete, [(data, *log, rows, others, given.obp) for log in logs], jobs
    )
    names = (f"{name}, {logger}, {'sampled' if drawn else 'fixed'}" for name, logger, drawn in logs)
    figures["discrete"] = summary(dict(zip(names, found, strict=True)))
    lengths = [("continuous", rows, others), ("continuous, ten times the rows", 10 * rows, ())]
    for key, size, weightings in lengths[: 1 + given.all]:
        found = runs.in_parallel(
            continuous, [(data, n, size, weightings) for n in worlds.MEASURED], jobs
        )
        figures[key] = summary(dict(zip(worlds.MEASURED, found, strict=True)))
    kinds = ("offers", "catalogue", "map")
    found = runs.in_parallel(structured, [(data, kind, rows) for kind in kinds], jobs)
    figures |= dict(zip(kinds, found, strict=True))
    print(json.dumps(found))
    save(given.out, figures)


if __name__ == "__main__":
    main()
