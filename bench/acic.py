"""The ten ACIC 2016 sets in the causallib package: real covariates, 4,802 rows, a known effect."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import runs
from results_file import RESULTS, save

import streambope


def lifts(folder: Path, number: int, seeds: int) -> dict[str, Any]:
    context, drawn = pd.read_csv(folder / "x.csv"), pd.read_csv(folder / f"zymu_{number}.csv")
    log = context.assign(action=drawn["z"], reward=np.where(drawn["z"], drawn["y1"], drawn["y0"]))
    options: dict[str, Any] = {"always": ["0", "1"], "baseline": "always:0"}
    found = [streambope.evaluate(log, seed=s, **options).targets["always:1"] for s in range(seeds)]
    lift, truth = found[0].lift, float((drawn["mu1"] - drawn["mu0"]).mean())
    half = (lift.high - lift.low) / 2
    return {
        "error": lift.value - truth,
        "half_width": half,
        "covered": bool(lift.low <= truth <= lift.high),
        "moved_by_seed": max(abs(each.lift.value - lift.value) for each in found) / half,
        "verdict": found[0].verdict,
        "warnings": [warning.code for warning in found[0].warnings],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="causallib's datasets/data/acic_challenge_2016")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=RESULTS / "acic.json")
    given = parser.parse_args()
    found = runs.in_parallel(
        lifts, [(given.folder, n, given.seeds) for n in range(1, 11)], given.jobs
    )
    table = pd.DataFrame(found)
    summary = {
        "mean_error": float(table["error"].abs().mean()),
        "median_half_width": float(table["half_width"].median()),
        "covered": int(table["covered"].sum()),
        "median_moved_by_seed": float(table["moved_by_seed"].median()),
        "most_moved_by_seed": float(table["moved_by_seed"].max()),
    }
    print(table.to_string(), json.dumps(summary), sep="\n")
    save(given.out, {"summary": summary, "sets": found})


if __name__ == "__main__":
    main()
