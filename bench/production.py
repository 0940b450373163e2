"""Error, coverage and width on production-shaped logs, in an oracle's standard errors.

The oracle is the doubly robust estimate with the true propensities and rewards. Its mean error is
0.8 and its half-width 1.96. For a continuous action, the unit is the half-width that the true
density gives, over 1.96.
"""

import argparse
import importlib.util
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import production_worlds
import pyarrow as pa
import runs
from boosted_peer import cross_fitted_doubly_robust
from results_file import RESULTS, save, saved

import streambope


def made(generator: Path | None, family: str, world: int, rows: int) -> production_worlds.Log:
    if generator is None:
        return production_worlds.log(world, rows, family=family)
    spec = importlib.util.spec_from_file_location("generator", generator)
    assert spec is not None and spec.loader is not None
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    frame, truth, scale = module.log(world, rows)
    return production_worlds.Log(pa.table(frame), truth, scale, module.describe(world))


def measured(
    generator: Path | None, family: str, world: int, rows: int, peer: bool
) -> dict[str, Any]:
    log = made(generator, family, world, rows)
    started = time.process_time()
    found = streambope.evaluate(log.table, **log.options).targets["target_action"]
    seconds, scale = time.process_time() - started, log.scale
    if np.isnan(scale):
        logged = streambope.evaluate(log.table.append_column("propensity", [log.propensity]))
        scale = (logged.targets["target_action"].high - logged.targets["target_action"].low) / 3.92
    row = {
        "world": world,
        "kind": log.description,
        "error": (found.value - log.truth) / scale,
        "half_width": (found.high - found.low) / 2 / scale,
        "width": found.high - found.low,
        "covered": bool(found.low <= log.truth <= found.high),
        "verdict": found.verdict,
        "warnings": [warning.code for warning in found.warnings],
        "sndr_error": (found.estimates["sndr"].value - log.truth) / scale,
        "replay_error": (found.estimates["replay"].value - log.truth) / scale,
        "cpu_seconds": seconds,
    }
    if peer:
        value, half = cross_fitted_doubly_robust(log.table)
        row |= {"peer_error": (value - log.truth) / scale, "peer_half_width": half / scale}
    print(*(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), sep=" | ", flush=True)
    return row


def summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    def sizes(name: str) -> Any:
        return np.abs([row[name] for row in rows if name in row])

    found = {
        "worlds": len(rows),
        "mean_error": sizes("error").mean(),
        "covered": int(sizes("covered").sum()),
        "median_half_width": np.median(sizes("half_width")),
        "ok": sum(row["verdict"] == "ok" for row in rows),
        "ok_and_missed": sum(row["verdict"] == "ok" and not row["covered"] for row in rows),
        "sndr_mean_error": sizes("sndr_error").mean(),
        "replay_mean_error": sizes("replay_error").mean(),
        "mean_cpu_seconds": sizes("cpu_seconds").mean(),
    }
    if len(sizes("peer_error")):
        found["peer_mean_error"] = sizes("peer_error").mean()
        found["peer_covered"] = int((sizes("peer_error") <= sizes("peer_half_width")).sum())
        found["peer_median_half_width"] = np.median(sizes("peer_half_width"))
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--worlds", type=int, nargs=2, default=(1000, 40), metavar=("FIRST", "COUNT")
    )
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--family", choices=production_worlds.FAMILIES, default="discrete")
    parser.add_argument(
        "--generator",
        type=Path,
        help="another's: a Python file whose log(world, rows) gives a frame, the truth and the "
        "oracle's standard error, and whose describe(world) names it",
    )
    parser.add_argument("--peer", action="store_true", help="also run boosted_peer.py")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=RESULTS / "production.json")
    given = parser.parse_args()
    worlds = range(given.worlds[0], sum(given.worlds))
    cases = [(given.generator, given.family, world, given.rows, given.peer) for world in worlds]
    rows = runs.in_parallel(measured, cases, given.jobs)
    print(json.dumps(overall := summary(rows)))
    name = f"{'outside generator' if given.generator else given.family}, {given.rows} rows"
    save(given.out, saved(given.out) | {name: {"summary": overall, "logs": rows}})


if __name__ == "__main__":
    main()
