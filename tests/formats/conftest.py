"""Reads bytes into plain Python values, so that tests can compare any two formats."""

import io
import json
import math
from dataclasses import dataclass

import pytest

from streambope.formats.batch import MORE_FIELDS, Batch, ReadOptions
from streambope.formats.io import lines
from streambope.formats.reader import read_log


@dataclass
class Result:
    batches: list[Batch]

    @property
    def rows(self):
        return [row for b in self.batches for row in b.rows.to_pylist(maps_as_pydicts="lossy")]

    @property
    def values(self):
        return [meaning(row) for row in self.rows]

    @property
    def lines(self):
        return [line for batch in self.batches for line in batch.lines.tolist()]

    @property
    def skips(self):
        found = (skip for batch in self.batches for skip in batch.skips)
        return {line: skip.kind for skip in found for line in skip.lines.tolist()}

    @property
    def notes(self):
        return {code: note for batch in self.batches for code, note in batch.notes.items()}


def meaning(value):
    """One spelling for all that `Batch` declares equal: JSON in text, and null for absent."""
    if isinstance(value, str):
        try:
            parsed = json.loads(value)
        except ValueError:
            return {"inf": math.inf, "-inf": -math.inf, "nan": None}.get(value, value)
        return value if isinstance(parsed, str) else meaning(parsed)
    if isinstance(value, dict):
        fields = {**value, **(value.get(MORE_FIELDS) or {}), MORE_FIELDS: None}
        fields.update((name, item) for name, item in value.items() if item is not None)
        fields = {name: meaning(item) for name, item in fields.items() if name != MORE_FIELDS}
        return {name: item for name, item in fields.items() if item is not None} or None
    if isinstance(value, list):
        return [meaning(item) for item in value]
    if isinstance(value, bool):
        return f"<{value}>"  # True would equal 1
    return None if value != value else value


@pytest.fixture
def same():
    return lambda records: [meaning(record) for record in records]


@pytest.fixture
def collect():
    return lambda batches: Result(list(batches))


@pytest.fixture
def load():
    def load(data, *, start=None, stop=None, growing=False, **options):
        handle = io.BytesIO(data.encode() if isinstance(data, str) else data)
        place = {"stop": stop, "growing": growing, **({"start": start} if start else {})}
        return Result(list(read_log(handle, "log", ReadOptions(**options), **place)))

    return load


@pytest.fixture
def chunk(monkeypatch):
    """Sets how many bytes are read at a time."""

    def chunk(size):
        monkeypatch.setattr(lines, "CHUNK_BYTES", size)
        monkeypatch.setattr(lines, "MAX_CHUNK_BYTES", size)

    return chunk


@pytest.fixture
def mutate():
    def mutate(data, random, edits, alphabet=b'{}[]",:;\\\n\r .-+e019tn|\0\xff'):
        data = bytearray(data)
        for _ in range(edits):
            at, kind = random.randrange(len(data)), random.randrange(5)
            other = random.randrange(len(data))
            noise = bytes([random.choice(alphabet)])
            data[at : at + (kind in (0, 1)) + (kind == 2) * random.randrange(20)] = (
                noise if kind in (0, 3) else data[other : other + 12] if kind == 4 else b""
            )
        return bytes(data)

    return mutate
