import hashlib
import json
import random
import time
from threading import Event

import pytest

from streambope.formats.batch import ReadOptions
from streambope.formats.follow.tracker import Tracker


def _lines(start, stop):
    """Rows that carry their own number, and that do not compress to nothing."""
    noise = (hashlib.sha1(str(n).encode()).hexdigest() for n in range(start, stop))
    rows = ({"n": n, "noise": text} for n, text in enumerate(noise, start))
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


class Reader:
    """A tracker, and what a state would hold: the rows' numbers in order, and the ledger."""

    def __init__(self, *patterns, follow=True):
        self.patterns, self.follow = list(map(str, patterns)), follow
        self.rows, self.skips, self.ledger, self.notes = [], [], {}, {}
        self.tracker = None
        self.restart()

    def restart(self):
        if self.tracker:
            self.tracker.close()
        saved = json.loads(json.dumps(self.ledger))
        self.tracker = Tracker(self.patterns, ReadOptions(), saved, follow=self.follow)
        return self

    def poll(self):
        if self.follow:
            batches = self.tracker.catch_up()
        else:
            batches = self.restart().tracker.batches(Event())
        for batch in batches:
            self.count(batch)
        return self.rows

    def count(self, batch):
        if len(batch.rows):
            self.rows += map(int, batch.rows["n"].to_pylist())
        self.skips += [(s.kind, batch.source, line) for s in batch.skips for line in s.lines]
        self.notes = batch.notes | self.notes
        self.ledger = {k: v for k, v in (self.ledger | batch.ledger).items() if v is not None}

    @property
    def gaps(self):
        return self.ledger.get("gaps", {}).get("latest", [])

    @property
    def remarks(self):
        return dict(self.tracker.remarks)


@pytest.fixture
def lines():
    return _lines


@pytest.fixture
def reader():
    made = []
    yield lambda *patterns, **keywords: made.append(Reader(*patterns, **keywords)) or made[-1]
    for each in made:
        each.tracker.close()


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs" / "app.log"


@pytest.fixture
def append():
    def append(path, data):
        with open(path, "ab") as file:
            file.write(data)

    return append


@pytest.fixture
def later(monkeypatch):
    """Moves the clock on, so that files count as quiet."""

    def later(seconds):
        now = time.time
        monkeypatch.setattr(time, "time", lambda: now() + seconds)

    return later


@pytest.fixture(scope="session")
def events():
    """Lines of a log with propensities."""
    chance = random.Random(0)
    rows = []
    for _ in range(24_000):
        x, action = round(chance.random(), 4), "a" if chance.random() < 0.7 else "b"
        reward = int(chance.random() < (x if action == "a" else 0.4))
        propensity = 0.7 if action == "a" else 0.3
        target = "a" if x > 0.4 else "b"
        row = {"x": x, "action": action, "reward": reward, "propensity": propensity}
        rows.append(json.dumps(row | {"target_action": target}).encode() + b"\n")
    return rows


@pytest.fixture
def ips():
    def ips(lines):
        rows = list(map(json.loads, lines))
        matched = (row for row in rows if row["action"] == row["target_action"])
        return pytest.approx(sum(row["reward"] / row["propensity"] for row in matched) / len(rows))

    return ips
