import io
from dataclasses import dataclass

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
