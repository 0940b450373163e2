"""Times decoding alone against Vowpal Wabbit's whole run, on each of its formats.

python bench/vw_decoding.py [--rows 300000]
"""

import argparse
import json
import random
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import speed_logs as logs
import vowpalwabbit
from results_file import RESULTS, save
from worlds import ACTIONS

from streambope.formats.batch import ReadOptions
from streambope.formats.reader import read_log

EPSILON = 0.2


def ranking_events(rows: int) -> Iterator[dict[str, Any]]:
    """DSJSON as a ranking service logs it: 3 to 6 of 50 items, chosen ε-greedily."""
    rng = random.Random(0)
    items = [
        {
            "_tag": f"item{n}",
            "i": {"constant": 1, "id": f"item{n}"},
            "j": [{"kind": rng.choice("ab"), "origin": rng.choice("xyz"), "price": n / 10}],
        }
        for n in range(50)
    ]
    for _ in range(rows):
        offered = rng.sample(items, rng.randint(3, 6))
        user: dict[str, Any] = {f"x{n}": round(rng.gauss(0, 1), 4) for n in range(8)}
        user |= {"hour": f"h{rng.randrange(24)}", "city": f"c{rng.randrange(200)}"}
        chances = [EPSILON / len(offered)] * len(offered)
        chances[user["x0"] > 0] += 1 - EPSILON
        (chosen,) = rng.choices(range(len(offered)), chances)
        ranking = [chosen, *(place for place in range(len(offered)) if place != chosen)]
        reward = float(rng.random() < 0.2 + offered[chosen]["j"][0]["price"] / 10)
        name = f"{rng.getrandbits(128):032x}"
        yield {
            "_label_cost": -reward,
            "_label_probability": chances[chosen],
            "_label_Action": chosen + 1,
            "_labelIndex": chosen,
            "o": [{"v": reward, "EventId": name, "ActionTaken": False}],
            "Timestamp": f"2024-03-05T08:15:02.{rng.randrange(10**7):07}Z",
            "Version": "1",
            "EventId": name,
            "a": [place + 1 for place in ranking],
            "c": {"User": user, "_multi": offered},
            "p": [chances[place] for place in ranking],
            "VWState": {"m": "model-9"},
        }


def write_dsjson(path: Path, rows: int) -> None:
    with path.open("w") as file:
        file.writelines(json.dumps(e, separators=(",", ":")) + "\n" for e in ranking_events(rows))


def write_multi_line(path: Path, rows: int) -> None:
    def words(features: dict[str, Any]) -> str:
        return " ".join(f"{k}{'=' if isinstance(v, str) else ':'}{v}" for k, v in features.items())

    with path.open("w") as file:
        for event in ranking_events(rows):
            label = f"0:{event['_label_cost']}:{event['_label_probability']:.6f} "
            file.write(f"shared |User {words(event['c']['User'])}\n")
            for place, item in enumerate(event["c"]["_multi"]):
                own = label * (place == event["_labelIndex"])
                file.write(f"{own}|i {words(item['i'])} |j {words(item['j'][0])}\n")
            file.write("\n")


def write_numbers(layout: str, path: Path, rows: int) -> None:
    logs.write(path, logs.numeric, rows, layout)


CASES = {
    "text": (partial(write_numbers, "vw-eval"), "vw-eval", f"--cb {ACTIONS} --eval"),
    "json": (partial(write_numbers, "vw-json"), None, f"--cb {ACTIONS} --json -t"),
    "multi-line text": (write_multi_line, None, "--cb_explore_adf -t"),
    "dsjson": (write_dsjson, None, "--cb_explore_adf --dsjson -t"),
}


def race(path: Path, rows: int, format: str | None, flags: str) -> dict[str, Any]:
    """The best of three runs each, without either's start. Vowpal Wabbit uses two threads."""
    ours, theirs = [], []
    for _ in range(3):
        start = time.perf_counter()
        with path.open("rb") as file:
            batches = read_log(file, str(path), ReadOptions(format=format))
            assert sum(len(batch.rows) for batch in batches) == rows
        middle = time.perf_counter()
        vowpalwabbit.Workspace(arg_list=[*flags.split(), "--quiet", "-d", str(path)]).finish()
        ours.append(middle - start)
        theirs.append(time.perf_counter() - middle)
    return {
        "vw_flags": flags,
        "decoding_us_per_row": min(ours) / rows * 1e6,
        "vw_us_per_row": min(theirs) / rows * 1e6,
        "times_vw": min(theirs) / min(ours),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000)
    parser.add_argument("--out", type=Path, default=RESULTS / "vw_decoding.json")
    given = parser.parse_args()
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, format, flags) in CASES.items():
            write(path := Path(folder) / "log", given.rows)
            figures[name] = race(path, given.rows, format, flags)
            print(name, json.dumps(figures[name]), flush=True)
    save(given.out, {"rows": given.rows, "cases": figures})


if __name__ == "__main__":
    main()
