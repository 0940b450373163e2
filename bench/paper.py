"""The protocol of Sondhi, Arbour and Dimmery (2020) on its 16 tables."""

from pathlib import Path
from typing import Any

import numpy as np
import runs
import worlds
from results_file import save

# The least RMSE among the nine estimators in the paper's tables.
LABELLED = {
    "ecoli": 0.078, "glass": 0.174, "letters": 0.017, "optdigits": 0.010, "pageblocks": 0.007,
    "pendigits": 0.004, "sat": 0.015, "vehicle": 0.043, "yeast": 0.075,
}  # fmt: skip
MEASURED = {
    "abalone": 0.130, "admissions": 0.103, "airfoil": 0.027, "auto": 0.058, "housing": 0.123,
    "power": 0.013, "wine": 0.188,
}  # fmt: skip
BEST = LABELLED | MEASURED


def table(data: Path, name: str, repeats: int) -> dict[str, Any]:
    errors: dict[str, list[float]] = {}
    for seed in range(repeats):
        log = worlds.paper(data, name, name in MEASURED, seed)
        found = runs.evaluated(log)
        values = {"headline": found.value} | {k: e.value for k, e in found.estimates.items()}
        for estimator, value in values.items():
            errors.setdefault(estimator, []).append((value or 0.0) - log.truth)
    rmse = {key: float(np.sqrt(np.mean(np.square(found)))) for key, found in errors.items()}
    print(f"{name:11} {rmse['headline']:.4f} against {BEST[name]}", flush=True)
    return {"repeats": repeats, "paper": BEST[name], "rmse": rmse}


def main() -> None:
    parser = runs.parser(__doc__, "paper")
    parser.add_argument("--repeats", type=int, nargs=2, metavar=("DISCRETE", "CONTINUOUS"))
    given = parser.parse_args()
    repeats = given.repeats or ((5, 5) if given.quick else (100, 300))
    cases = [(given.data, name, repeats[name in MEASURED]) for name in (*MEASURED, *LABELLED)]
    tables = dict(
        zip((*MEASURED, *LABELLED), runs.in_parallel(table, cases, given.jobs), strict=True)
    )
    summary = {}
    for estimator in tables["ecoli"]["rmse"]:
        ratios = np.array([found["rmse"][estimator] / found["paper"] for found in tables.values()])
        mean = float(np.exp(np.log(ratios).mean()))
        summary[estimator] = {"at_or_below": int((ratios <= 1).sum()), "geometric_mean": mean}
        print(estimator, summary[estimator])
    save(given.out, {"summary": summary, "tables": tables})


if __name__ == "__main__":
    main()
