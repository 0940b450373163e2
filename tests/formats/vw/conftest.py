import io
import json
import random
from dataclasses import dataclass
from pathlib import Path

import pytest

from streambope.formats.batch import ReadOptions, target_column
from streambope.formats.reader import read_log
from streambope.formats.sources import read_logs
from streambope.formats.targets.pairing import attach_targets


@dataclass
class Read:
    """Batches, taken together as plain Python values."""

    batches: list

    @property
    def rows(self):
        return [row for b in self.batches for row in b.rows.to_pylist(maps_as_pydicts="strict")]

    @property
    def lines(self):
        return [int(line) for batch in self.batches for line in batch.lines]

    @property
    def skipped(self):
        found = {}
        for skip in (skip for batch in self.batches for skip in batch.skips):
            found.setdefault(skip.kind, []).extend(skip.lines.tolist())
        return found

    @property
    def notes(self):
        return {code: text for batch in self.batches for code, text in batch.notes.items()}

    def __getitem__(self, name):
        return [row[name] for row in self.rows]

    def targets(self, path):
        return self[target_column(str(path))]


@pytest.fixture
def read():
    def read(log, format=None):
        data = log.encode() if isinstance(log, str) else log
        return Read(list(read_log(io.BytesIO(data), "log", ReadOptions(format=format))))

    return read


@pytest.fixture
def pair_files():
    def pair_files(log, *targets, **keywords):
        batches = read_logs([log], ReadOptions())
        return Read(list(attach_targets(batches, list(map(str, targets)), **keywords)))

    return pair_files


@pytest.fixture
def pair(tmp_path, monkeypatch, pair_files):
    """Pairs a file named `log` with one named `preds`."""
    monkeypatch.chdir(tmp_path)

    def pair(log, targets, **keywords):
        for name, data in (("log", log), ("preds", targets)):
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return pair_files("log", "preds", **keywords)

    return pair


@dataclass
class SlateLog:
    """A log on disk, the rows that it holds, and what Vowpal Wabbit made of it."""

    path: Path
    rows: list  # of action (items from 1), cost and propensity
    predictions: Path | None = None
    loss: float | None = None  # the average loss that it reported for them

    @staticmethod
    def mean_cost(x, slot, item):
        """Of one slot, from 0, given the shared feature `u^x`. A slate's cost is their sum."""
        return abs(x - (item % 4) / 3) / (slot + 1)


def run_vw(*arguments):
    """Returns the average loss."""
    vowpalwabbit = pytest.importorskip("vowpalwabbit")
    workspace = vowpalwabbit.Workspace(" ".join(map(str, arguments)), enable_logging=True)
    workspace.finish()
    (line,) = (line for line in workspace.get_driver_output() if line.startswith("average loss"))
    return float(line.split()[3])


def write_slate_log(path, kind, as_json=False, events=300, slots=3, actions=4, seed=0):
    """A "ccb" log with so many actions in all, or a "slates" log with so many in each slot.

    The logger leans towards cheap items, and in CCB never repeats one.
    """
    rng, rows, records = random.Random(seed), [], []
    count = actions if kind == "ccb" else slots * actions
    for _ in range(events):
        x, items, chances, costs = round(rng.random(), 3), [], [], []
        for slot in range(slots):
            first = 1 if kind == "ccb" else 1 + slot * actions
            left = [item for item in range(first, first + actions) if item not in items]
            odds = [1.5 - SlateLog.mean_cost(x, 0, item) for item in left]
            items += rng.choices(left, odds)
            chances.append(round(odds[left.index(items[-1])] / sum(odds), 6))
            costs.append(round(SlateLog.mean_cost(x, slot, items[-1]) + rng.gauss(0, 0.1), 4))
        cost = costs if kind == "ccb" else round(sum(costs), 4)
        rows.append({"action": items, "cost": cost, "propensity": chances})
        places = [(item - 1) % actions for item in items]
        owners = [None if kind == "ccb" else place // actions for place in range(count)]
        records.append((_slate_json if as_json else _slate_text)(x, owners, places, cost, chances))
    path.write_text("".join(records))
    return SlateLog(path, rows)


def _slate_text(x, owners, places, cost, chances):
    ccb = isinstance(cost, list)
    lines = [f"shared {'' if ccb else cost} |u x:{x}"]
    lines += [f"action {'' if ccb else slot} |i id={n}" for n, slot in enumerate(owners, 1)]
    for slot, (place, chance) in enumerate(zip(places, chances, strict=True)):
        lines.append(f"slot {place}:{f'{cost[slot]}:' if ccb else ''}{chance} |s at={slot}")
    return "".join(f"{'ccb' if ccb else 'slates'} {line}\n" for line in lines) + "\n"


def _slate_json(x, owners, places, cost, chances):
    multi = [{"i": {"id": str(n)}} for n in range(1, len(owners) + 1)]
    outcomes = [{"_a": [a], "_p": [p]} for a, p in zip(places, chances, strict=True)]
    if isinstance(cost, list):
        label = {}
        outcomes = [{"_label_cost": c, **one} for c, one in zip(cost, outcomes, strict=True)]
    else:
        label = {"_label_cost": cost}
        multi = [{"_slot_id": slot, **one} for slot, one in zip(owners, multi, strict=True)]
    slots = [{"s": {"at": str(slot)}} for slot in range(len(places))]
    context = {"u": {"x": x}, "_multi": multi, "_slots": slots}
    return json.dumps({**label, "c": context, "_outcomes": outcomes}) + "\n"


@pytest.fixture
def vw():
    return run_vw


@pytest.fixture
def slate_log(tmp_path):
    """Writes a log, with the predictions of a model that was trained on another one."""

    def slate_log(kind, as_json=False, seed=0, **sizes):
        log = write_slate_log(tmp_path / f"{kind}.log", kind, as_json, seed=seed, **sizes)
        other = write_slate_log(tmp_path / "training.log", kind, as_json, seed=seed + 1, **sizes)
        mode, model = "--ccb_explore_adf" if kind == "ccb" else "--slates", tmp_path / "model"
        run_vw(mode, "--dsjson" * as_json, "--epsilon 0.2 -q ui -d", other.path, "-f", model)
        log.predictions = tmp_path / f"{kind}.preds"
        log.loss = run_vw(
            "--dsjson" * as_json, "-t -i", model, "-d", log.path, "-p", log.predictions
        )
        return log

    return slate_log
