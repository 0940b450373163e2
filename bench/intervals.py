"""How often intervals hold the truth, how wide they are, and how often they mislead."""

import json
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import runs
import worlds
from results_file import save

import streambope

LOOKS, ROWS_PER_LOOK = 100, 1000


def interval_run(
    data: Path, table: str, logger: str, sampled: bool, rows: int, seed: int
) -> dict[str, Any]:
    if logger == "continuous":
        log = worlds.continuous(data, table, rows, seed)
    elif logger == "smooth":
        log = worlds.smooth(rows, seed)
    else:
        log = worlds.confounded(data, table, logger, sampled, rows, seed)
    found = runs.evaluated(log)
    low, high = found.low or 0.0, found.high or 0.0
    return {
        "table": table or logger,
        "logger": logger,
        "rows": rows,
        "held": low <= log.truth <= high,
        "width": (high - low) / true_width(log, found.diagnostics.bandwidth),
        "ok": found.verdict == "ok",
        "unreliable": found.verdict == "unreliable",
    }


def true_width(log: worlds.Log, bandwidth: float | None) -> float:
    """Of the textbook interval of SNIS with the true propensities, and the same kernel."""
    gap, reward = log.columns["action"] - log.columns["target_action"], log.columns["reward"]
    weights = (np.exp(-0.5 * (gap / bandwidth) ** 2) if bandwidth else gap == 0) / log.propensity
    spread = np.linalg.norm(weights * (reward - np.average(reward, weights=weights)))
    return float(2 * 1.96 * spread / weights.sum())


def claims_a_lift(seed: int) -> bool:
    """The target is the logger itself, drawn anew; or another policy, where no action matters."""
    random, rows = np.random.default_rng(seed), LOOKS * ROWS_PER_LOOK
    context = random.normal(size=(rows, 4))
    favoured = 0.1 + 0.8 / (1 + np.exp(-2 * context[:, 0] - context[:, 1]))
    action, again = (random.random((2, rows)) < favoured) * random.integers(1, 3, (2, rows))
    rate = 1 / (1 + np.exp(1 - 1.5 * context[:, 0] - (seed % 2) * 0.5 * action))
    columns = {"action": action, "reward": random.random(rows) < rate}
    columns["target_action"] = again if seed % 2 else np.ones(rows, int)
    evaluator = streambope.Evaluator()
    for batch in worlds.Log(context, columns, 0.0).table().to_batches(ROWS_PER_LOOK):
        evaluator.update(batch)
        if (evaluator.report(final=False).targets["target_action"].lift.low or 0) > 0:
            return True
    return False


def main() -> None:
    parser = runs.parser(__doc__, "intervals")
    parser.add_argument("--watched", type=int, help="runs that are looked at 100 times")
    given = parser.parse_args()
    sizes = {2000: 1, 10_000: 1} if given.quick else {2000: 3, 10_000: 3, 40_000: 2, 200_000: 1}
    logs = [*product(worlds.LABELLED, worlds.LOGGERS, (False, True)), *[("", "smooth", False)] * 4]
    logs += [(name, "continuous", False) for name in worlds.MEASURED] * 2
    seeds = count(4000)  # not those on which the models were developed
    cases = [
        (given.data, *log, rows, next(seeds))
        for rows, repeats in sizes.items()
        for log in logs * repeats
    ]
    found = pd.DataFrame(runs.in_parallel(interval_run, cases, given.jobs))
    is_discrete = found["logger"] != "continuous"
    discrete = found[is_discrete]
    figures = {
        "runs": len(found),
        "coverage": found["held"].mean(),
        **{
            f"coverage_by_{column}": found.groupby(column)["held"].mean().to_dict()
            for column in ("logger", "table", "rows")
        },
        "median_width_discrete": discrete["width"].median(),
        "median_width_continuous": found[~is_discrete]["width"].median(),
        "unreliable_from_10_000_rows": discrete[discrete["rows"] >= 10_000]["unreliable"].mean(),
        "ok_at_the_most_rows": discrete[discrete["rows"] == max(sizes)]["ok"].mean(),
    }
    watched = given.watched or (4 if given.quick else 100)
    claims = runs.in_parallel(claims_a_lift, [(seed,) for seed in range(watched)], given.jobs)
    figures |= {"watched_runs": watched, "runs_that_claim_a_lift": sum(claims)}
    print(json.dumps(figures, indent=1))
    save(given.out, figures)


if __name__ == "__main__":
    main()
