import csv
import gzip
import json

import pyarrow as pa
import pytest
from pyarrow import parquet

from streambope import UsageError
from streambope.views.weights_out import WeightsFile

SCORES = pa.table(
    {"row": [1, 2, 3], "reward": [-1.5, 1e-7, 1e9 + 0.25], "a.weight": [0.1, None, 3]}
)


def written(path, *tables):
    with WeightsFile(path) as weights:
        for table in tables:
            weights(table)
    return path


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def delimited(path, delimiter):
    rows = csv.DictReader(path.read_text().splitlines(), delimiter=delimiter)
    return [{name: float(cell) if cell else None for name, cell in row.items()} for row in rows]


READERS = {
    "w.parquet": lambda path: parquet.read_table(path).to_pylist(),
    "w.arrow": lambda path: pa.ipc.open_file(path).read_all().to_pylist(),
    "w.jsonl": lambda path: json_lines(path.read_text()),
    "w.jsonl.gz": lambda path: json_lines(gzip.decompress(path.read_bytes())),
    "w.CSV": lambda path: delimited(path, ","),
    "w.tsv": lambda path: delimited(path, "\t"),
}


@pytest.mark.parametrize("name", READERS)
def test_every_format_keeps_every_value(tmp_path, name):
    path = written(tmp_path / name, SCORES[:1], SCORES[:0], SCORES[1:])
    assert READERS[name](path) == SCORES.to_pylist()


def test_a_csv_header_holds_no_formula(tmp_path):
    names = ['=HYPERLINK("x").weight', "+a", "-a", "@a", "\t=a", " =a", 'a,"b"']
    path = written(tmp_path / "w.csv", pa.table({name: [-1.0] for name in names}))
    header, row = csv.reader(path.read_text().splitlines())
    assert header == [*(f"'{name}" for name in names[:-1]), names[-1]]
    assert set(row) == {"-1"}


def test_json_holds_no_nan(tmp_path):
    path = written(tmp_path / "w.jsonl", pa.table({'a"b': [float("nan"), float("inf")]}))
    assert json_lines(path.read_text()) == [{'a"b': None}] * 2


def test_an_old_file_survives_a_failed_run_but_not_an_empty_one(tmp_path):
    path = written(tmp_path / "w.parquet", SCORES)
    with pytest.raises(KeyError), WeightsFile(path):
        raise KeyError
    assert parquet.read_table(path).num_rows == 3
    assert parquet.read_table(written(path)).num_rows == 0


def test_an_unknown_suffix_is_refused_at_once(tmp_path):
    with pytest.raises(UsageError, match=r"\.parquet"):
        WeightsFile(tmp_path / "w.xlsx")
