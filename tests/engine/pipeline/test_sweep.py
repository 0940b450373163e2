"""Seeded random options on odd logs: no storage changes a report, and IPS is as worked by hand."""

import csv
import json
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

from streambope import Evaluator, evaluate
from streambope.choices import CHOICES
from streambope.estimators import SLATE_ESTIMATORS

pytestmark = pytest.mark.filterwarnings("error")

LABELS = {
    "whole": [0, 1, 2],
    "text": ["a", "b b", "ç"],
    "boolean": [False, True],
    "single": [7],
    "id": [2**60, 2**60 + 1, 2**60 + 2],
    "list": [["a", "b"], ["b", "a"], ["a"]],
    "struct": [{"channel": c, "level": n} for c, n in (("x", 1), ("x", 2), ("y", 1))],
}
CONTEXTS = {
    "empty": lambda row, x: {},
    "constant": lambda row, x: {"x": 1.5, "t": "same"},
    "plain": lambda row, x: {"x": x, "t": f"level {round(x)}", "flag": x > 0},
    "late": lambda row, x: {"x": x} if row > 25 else {},
    "vanishing": lambda row, x: {"x": x, "y": row % 3} if row < 25 else {"x": x},
    "retyped": lambda row, x: {"x": x if row < 25 else f"v{round(x)}"},
    "twins": lambda row, x: {"x" if row % 2 else "X": x},
    "extreme": lambda row, x: {"x": x * 1e200, "y": x * 1e-200, "stamp": 1.7e18 + row},
    "nested": lambda row, x: {"user": {"v": [x, 1.0], "tags": ["p", "q"][: row % 3]}},
}
REWARDS = {
    "click": lambda x, u: int(u < 0.3 + 0.2 * (x > 0)),
    "zero": lambda x, u: 0,
    "constant": lambda x, u: 0.1,
    "huge": lambda x, u: 1e9 + x + u,
    "tiny": lambda x, u: 1e-12 * u,
    "heavy": lambda x, u: -1 / (u + 1e-6),
}


@dataclass
class Case:
    rows: list
    options: dict
    usable: list
    ips: float | None  # of the target column, where the logged weights fix it
    about: str


def make_case(seed, sizes=(1, 2, 3, 10, 40, 200)):
    random = np.random.default_rng(seed)

    def pick(items):
        return list(items)[random.integers(len(items))]

    def sometimes():
        return random.random() < 0.3

    kind = pick([*LABELS, "continuous", "mixed"])
    size, context, reward = pick(sizes), pick(CONTEXTS), pick(REWARDS)
    labels, spoiled = LABELS.get(kind), size // 3 if sometimes() else 0
    mapped = kind in ("whole", "text", "boolean", "id") and sometimes()

    def action():
        if labels:
            return pick(labels)
        return random.random() if kind == "continuous" else [pick("ab"), random.random()]

    rows, terms = [], []
    for number, x in enumerate(random.normal(size=size).tolist()):
        row = {"action": action(), "reward": REWARDS[reward](x, random.random()), "new": action()}
        chance = float(row["new"] == row["action"])
        if mapped:
            chances = random.dirichlet(np.ones(len(labels))).tolist()
            row["new"] = dict(zip(map(str, labels), chances, strict=True))
            chance = chances[labels.index(row["action"])]
        row |= {"propensity": 1 / len(labels or "ab"), "chance": chance}
        row |= {"meta": {"size": 1 + number % 3, "user": f"u{number % 40}", "group": number % 2}}
        rows.append(row | {"offer": labels} | CONTEXTS[context](number, x))
        terms.append(chance / row["propensity"] * row["reward"])
    for row in rows[:spoiled]:
        row["reward"] = None

    options = {"target": ["new"], "ignore": "meta,offer,chance"}
    for name in ("weights", "learner", "loss", "kernel", "estimator"):
        options[name] = pick([None, *(c for c in CHOICES[name] if c not in SLATE_ESTIMATORS)])
    if options["estimator"] == "cressie_read":
        options["weights"] = "logged"
    extras = {
        "cluster": "meta.user",
        "by": "meta.group",
        "sample_weight": "meta.size",
        "half_life": pick([0.5, 100]),
        "baseline": "new",
        "uniform": True,
        "tau": pick([0, 2.0]),
        "bandwidth": pick([1e-3, 0.2, 50]),
        "target_probability": "chance",
        "always": json.dumps(action(), ensure_ascii=False).strip('"'),
        "policy": lambda batch: [rows[0]["action"]] * len(batch),
        "available": "offer" if labels else None,
    }
    if kind in ("whole", "text", "boolean", "id", "single"):
        extras["action_features"] = {"action": labels, "price": list(range(len(labels)))}
    options |= {name: value for name, value in extras.items() if sometimes()}
    counts = [row["meta"]["size"] if "sample_weight" in options else 1 for row in rows]
    exact = labels and options["weights"] in (None, "logged")
    ips = np.average(terms[spoiled:], weights=counts[spoiled:]) if exact else None
    return Case(rows, options, rows[spoiled:], ips, f"{size} {kind} {context} {reward} {spoiled}")


def flat(tree, path=""):
    """A report's leaves by path, less the messages and names, which quote the source."""
    if isinstance(tree, dict | list):
        items = tree.items() if isinstance(tree, dict) else enumerate(tree)
        kept = ((key, value) for key, value in items if key not in ("message", "context"))
        return {p: v for key, value in kept for p, v in flat(value, f"{path}/{key}").items()}
    return {path: tree}


def stored(rows, folder, suffix):
    path, names = folder / f"log.{suffix}", list({name: None for row in rows for name in row})
    if suffix == "jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    elif suffix == "csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, names)
            writer.writeheader()
            for row in rows:
                nested = {k: json.dumps(v) for k, v in row.items() if isinstance(v, dict | list)}
                writer.writerow(row | nested)
    else:
        columns = {}
        for name in names:
            values = [row.get(name) for row in rows]
            try:
                columns[name] = pa.array(values)
            except pa.ArrowException:
                columns[name] = [v if isinstance(v, str | None) else json.dumps(v) for v in values]
        pq.write_table(pa.table(columns), path, row_group_size=max(97, len(rows) // 7))
    return path


def check(case, folder, suffix):
    whole = evaluate(case.rows, **case.options)
    expected = flat(json.loads(json.dumps(whole.to_dict(), allow_nan=False)))
    assert (whole.rows.read, whole.rows.evaluated) == (len(case.rows), len(case.usable))
    for target in whole.targets.values():
        assert target.value is not None or target.verdict == "unreliable"
        for estimate in (target, target.lift, *target.estimates.values()):
            if None not in (estimate.low, estimate.value, estimate.high):
                slack = 1e-14 * abs(estimate.value)
                assert estimate.low - slack <= estimate.value <= estimate.high + slack
    if case.ips is not None:
        assert whole.targets["new"].estimates["ips"].value == approx(case.ips, rel=1e-9, abs=1e-20)

    if "twins" in case.about and suffix == "csv":
        suffix = "jsonl"  # a header's second `x` is renamed, and so is a feature of its own
    from_file = evaluate(stored(case.rows, folder, suffix), **case.options)
    assert flat(from_file.to_dict()) == expected

    evaluator, step = Evaluator(**case.options), len(case.rows) // 4 + 1
    for start in range(0, len(case.rows), step):
        evaluator.update(case.rows[start : start + step])
        if start == step:
            evaluator.report(final=False)
            evaluator.save(folder / "run.state")
            evaluator = Evaluator.load(folder / "run.state", **case.options)
    assert flat(evaluator.report().to_dict()) == expected
    return whole


@pytest.mark.parametrize("seed", range(18))
def test_random_options_on_an_odd_log(seed, tmp_path, block):
    if seed % 2:
        block(80)  # so that these logs leave the warm-up
    check(make_case(seed), tmp_path, ("jsonl", "csv", "parquet")[seed % 3])
