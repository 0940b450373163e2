"""Whether shards lose accuracy: one Parquet log in one pass, in two jobs, and on a Dask cluster.

Errors and half-widths are in an oracle's standard errors, as in production.py. The cluster has two
workers on this machine, and shares out the log as a larger one would.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from distributed import LocalCluster
from production import made
from results_file import RESULTS, save, saved

import streambope

ROW_GROUPS = 32  # a Parquet file is cut between these
LOOPBACK = "127.0.0.1"


def measured(
    generator: Path | None, world: int, rows: int, ways: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    log = made(generator, "discrete", world, rows)
    row: dict[str, Any] = {"world": world, "kind": log.description}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.parquet")
        pq.write_table(log.table, path, row_group_size=max(rows // ROW_GROUPS, 1))
        for way, options in ways.items():
            started = time.perf_counter()
            report = streambope.evaluate(path, **log.options, **options)
            seconds, found = time.perf_counter() - started, report.targets["target_action"]
            if report.rows.evaluated != rows:
                raise RuntimeError(f"{way} did not count each row once: {report.rows}")
            row[way] = {
                "error": (found.value - log.truth) / log.scale,
                "half_width": (found.high - found.low) / 2 / log.scale,
                "covered": bool(found.low <= log.truth <= found.high),
                "verdict": found.verdict,
                "seconds": seconds,
            }
            shown = (f"{v:.3g}" if isinstance(v, float) else v for v in row[way].values())
            print(world, log.description, way, *shown, sep=" | ", flush=True)
    return row


def summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "worlds": len(runs),
        "mean_error": float(np.mean([abs(run["error"]) for run in runs])),
        "covered": sum(run["covered"] for run in runs),
        "median_half_width": float(np.median([run["half_width"] for run in runs])),
        "mean_seconds": float(np.mean([run["seconds"] for run in runs])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--worlds", type=int, nargs=2, default=(3100, 6), metavar=("FIRST", "COUNT")
    )
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--shards", type=int, default=4, help="on the cluster")
    parser.add_argument("--generator", type=Path, help="another's; see production.py")
    parser.add_argument("--out", type=Path, default=RESULTS / "shards.json")
    given = parser.parse_args()
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",  # Dask serves its health checks even without a dashboard
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as cluster:
        ways: dict[str, dict[str, Any]] = {
            "one pass": {},
            "2 jobs": {"jobs": 2},
            f"Dask, {given.shards} shards": {
                "scheduler": cluster.scheduler_address,
                "jobs": given.shards,
            },
        }
        worlds = range(given.worlds[0], sum(given.worlds))
        logs = [measured(given.generator, world, given.rows, ways) for world in worlds]
    print(json.dumps(overall := {way: summary([log[way] for log in logs]) for way in ways}))
    name = f"{'outside generator' if given.generator else 'discrete'}, {given.rows} rows"
    save(given.out, saved(given.out) | {name: {"summary": overall, "logs": logs}})


if __name__ == "__main__":
    main()
