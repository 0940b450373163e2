"""Folders, globs, URIs, pipes and splits."""

import gzip
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.batch import ReadOptions
from streambope.formats.reader import read_log
from streambope.formats.sources import expand, read_logs
from streambope.formats.splits import plan_splits, read_split

OPTIONS = ReadOptions()


@pytest.fixture
def folder(tmp_path):
    top = tmp_path / "my logs"
    (top / "late").mkdir(parents=True)
    (top / "_temporary").mkdir()
    (top / "part-9.jsonl").write_text('{"n":1,"seg":null}\n')
    (top / "part-10.gz").write_bytes(gzip.compress(b"n,seg\n2,eu\n"))
    pq.write_table(pa.table({"new": [True], "n": [0]}), top / "late" / "named-wrongly.csv")
    for name in ("_SUCCESS", ".part-9.crc", "_temporary/part-1"):
        (top / name).write_text("not a log")
    return top


@pytest.mark.parametrize("spell", [str, lambda path: path.as_uri(), lambda path: f"{path}/*"])
def test_shards_of_any_format_and_schema_come_in_natural_order(folder, spell, collect, same):
    expected = [{"n": 0, "new": True}, {"n": 1}, {"n": 2, "seg": "eu"}]
    assert collect(read_logs([spell(folder)], OPTIONS)).values == same(expected)


@pytest.mark.parametrize("spell", [str, lambda path: path.as_uri()])
def test_a_glob_picks_the_same_files_in_a_path_and_in_a_uri(folder, spell):
    def names(pattern):
        return [name.rpartition("/")[2] for name in expand([f"{spell(folder)}/{pattern}"])]

    assert names("part-*") == ["part-9.jsonl", "part-10.gz"]
    assert names("**/*.csv") == names("l*") == ["named-wrongly.csv"]
    assert names("**/part-*") == names("part-*")
    with pytest.raises(InputError, match="names no file"):
        names("*.csv")


def test_arguments_keep_their_order_and_a_file_is_read_once(folder):
    (folder / "late" / "loop").symlink_to(folder)
    names = expand([folder / "part-10.gz", folder])
    assert list(map(os.path.basename, names)) == ["part-10.gz", "named-wrongly.csv", "part-9.jsonl"]


@pytest.mark.parametrize("name", ["missing.jsonl", "file:///no/such/file", "nosuch://a/b"])
def test_a_missing_source_is_named(name):
    with pytest.raises(InputError, match=name):
        expand([name])


@pytest.mark.parametrize("spell", [str, lambda path: path.as_uri()])
def test_partition_folders_become_columns(tmp_path, spell, collect):
    table = pa.table({"n": [0, 1, 2, 3], "day": [10, 9, 9, 9], "arm": ["a/b", "5%20", "é", None]})
    pq.write_to_dataset(table, tmp_path, partition_cols=["day", "arm"])
    rows = collect(read_logs([spell(tmp_path)], OPTIONS)).rows
    assert [row["day"] for row in rows] == ["9", "9", "9", "10"]
    assert {row["n"]: row["arm"] for row in rows} == dict(enumerate(table["arm"].to_pylist()))


def arrow_stream():
    batch = pa.record_batch({"n": [1]})
    return batch.schema.serialize().to_pybytes() + batch.serialize().to_pybytes()


@pytest.mark.parametrize(
    "data",
    [b'{"n": 1}\n{"n":', gzip.compress(b'{"n": 1}\n'), b"n,m\n" + b"1,2\n" * 4, arrow_stream()],
    ids=["jsonl", "gzip", "csv", "arrow"],
)
def test_a_slow_pipe_yields_the_rows_it_has(data):
    reading, writing = os.pipe()
    with open(reading, "rb", buffering=0) as handle, ThreadPoolExecutor(1) as pool:
        try:
            os.write(writing, data)
            batch = pool.submit(next, read_log(handle, "stdin", OPTIONS)).result(timeout=20)
        finally:
            os.close(writing)
    assert int(batch.rows["n"][0].as_py()) == 1


@pytest.mark.parametrize("count", [1, 3, 40])
def test_splits_hold_every_record_once_with_its_line(tmp_path, count, collect):
    text = "".join(json.dumps({"n": n, "t": "é" * (n % 50)}) + "\r\n" for n in range(500))
    (tmp_path / "a.jsonl").write_bytes(text.encode("utf-8-sig") + b"bad")
    (tmp_path / "b.gz").write_bytes(gzip.compress(text.encode()))
    pq.write_table(pa.table({"n": range(5000)}), tmp_path / "c.parquet", row_group_size=700)
    names = expand([tmp_path])
    splits = plan_splits(names, OPTIONS, count)
    parts = collect(batch for split in splits for batch in read_split(split, OPTIONS))
    whole = collect(read_logs(names, OPTIONS))
    assert (parts.rows, parts.lines, parts.skips) == (whole.rows, whole.lines, {501: "malformed"})
    assert len(splits) >= min(count, 10)
