"""A folder that is a table gives its current rows, or is refused by name."""

import json
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streambope
from streambope.errors import InputError
from streambope.formats.batch import ReadOptions
from streambope.formats.follow.tracker import Tracker
from streambope.formats.sources import read_logs

deltalake = pytest.importorskip("deltalake")
PLACES = ["a b/c%20é", None, "x=1"]


def rows(start, stop, reward=1):
    numbers = range(start, stop)
    fixed = {"action": "a", "reward": reward, "propensity": 1.0}
    return pa.Table.from_pylist([{"n": n, "place": PLACES[n % 3], **fixed} for n in numbers])


@pytest.fixture
def table(tmp_path):
    """Its first version, written before the rewards arrived, was replaced."""
    path = tmp_path / "lake" / "table"
    deltalake.write_deltalake(path, rows(0, 30, reward=0), partition_by=["place"])
    deltalake.write_deltalake(path, rows(0, 30), mode="overwrite")
    return path


@pytest.fixture
def read(collect):
    def read(*patterns):
        found = collect(read_logs(patterns, ReadOptions())).rows
        return sorted(found, key=lambda row: row["n"])

    return read


def commit(table, change):
    """Adds a version whose actions are made from those of all earlier ones."""
    versions = sorted((table / "_delta_log").glob("*.json"))
    actions = [json.loads(line) for path in versions for line in path.read_text().splitlines()]
    latest = {kind: body for action in actions for kind, body in action.items()}
    text = "\n".join(json.dumps({kind: body}) for kind, body in change(latest).items())
    (table / "_delta_log" / f"{len(versions):020}.json").write_text(text)


NAMINGS = {
    "folder": lambda table: [table],
    "folder above": lambda table: [table.parent],
    "glob": lambda table: [f"{table}/*/*.parquet"],
    "expanded glob": lambda table: list(table.glob("*/*.parquet")),
    "partitions": lambda table: list(table.glob("place=*")),
    "all in it": lambda table: list(table.glob("*")),
    "uri": lambda table: [table.as_uri()],
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_only_the_current_version_is_read(table, naming, read):
    assert read(*NAMINGS[naming](table)) == rows(0, 30).to_pylist()


def test_appends_are_read_in_the_order_of_their_writing(tmp_path, collect):
    for start in range(0, 18, 3):
        deltalake.write_deltalake(tmp_path, rows(start, start + 3), mode="append")
    found = collect(read_logs([tmp_path], ReadOptions())).rows
    assert [row["n"] for row in found] == list(range(18))


def test_a_state_takes_appends_and_refuses_a_rewrite(table, tmp_path):
    def evaluated():
        report = streambope.evaluate(table, always="a", state=tmp_path / "state")
        return report.rows.evaluated, report.logged.value

    assert evaluated() == (30, 1)
    deltalake.write_deltalake(table, rows(30, 40), mode="append")
    assert evaluated() == (40, 1)
    deltalake.DeltaTable(table).optimize.compact()
    with pytest.raises(InputError, match="Delta table that has replaced or deleted place="):
        evaluated()


def test_a_follower_reads_only_what_is_committed(table):
    tracker = Tracker([str(table)], ReadOptions(), {}, follow=True)

    def new_rows():
        return sum(len(batch.rows) for batch in tracker.catch_up())

    assert new_rows() == 30
    pq.write_table(rows(50, 90), table / "part-uncommitted.parquet")
    deltalake.write_deltalake(table, rows(30, 40), mode="append")
    assert new_rows() == 10
    deltalake.DeltaTable(table).update({"reward": "0"}, predicate="n = 3")
    with pytest.raises(InputError, match="replaced or deleted"):
        new_rows()
    tracker.close()


def needing(feature):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": {**versions, "readerFeatures": [feature], "writerFeatures": [feature]}}


def test_deletion_vectors_are_refused_once_they_are_used(table, read):
    commit(table, lambda latest: needing("deletionVectors"))
    assert len(read(table)) == 30
    vector = {"storageType": "u", "pathOrInlineDv": "^-aqEH.-t@S}K{vb[*k^", "offset": 1}
    vector |= {"sizeInBytes": 34, "cardinality": 1}
    commit(table, lambda latest: {"add": latest["add"] | {"deletionVector": vector}})
    with pytest.raises(InputError, match="Delta table with deletion vectors"):
        read(table)


def test_column_mapping_is_refused(tmp_path, read):
    mapping = {"delta.columnMapping.mode": "name"}
    deltalake.write_deltalake(tmp_path, rows(0, 3), configuration=mapping)
    with pytest.raises(InputError, match="Delta table with column mapping"):
        read(tmp_path)


def test_a_lost_file_is_not_passed_over(table, read):
    commit(table, lambda latest: {"add": latest["add"] | {"path": "place=z/lost.parquet"}})
    with pytest.raises(InputError, match="lacks its file place=z/lost"):
        read(table)


def test_without_the_extra_a_delta_table_is_refused(table, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"Delta table needs .* pip install deltalake"):
        read(table)


@pytest.mark.parametrize("below", ["", "data", "data/*.parquet", "data/0.parquet"])
@pytest.mark.parametrize(
    ("kind", "mark"),
    [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/hoodie.properties")],
)
def test_other_tables_are_refused_by_name(tmp_path, kind, mark, below, read):
    (tmp_path / "data").mkdir()
    pq.write_table(rows(0, 3), tmp_path / "data" / "0.parquet")
    (tmp_path / mark).parent.mkdir()
    assert len(read(tmp_path / below)) == 3  # a folder of that name alone is no table
    (tmp_path / mark).write_text("{}")
    with pytest.raises(InputError, match=f"{kind} table"):
        read(tmp_path / below)
    with pytest.raises(InputError, match=f"{kind} table"):
        list(Tracker([str(tmp_path / below)], ReadOptions(), {}, follow=True).catch_up())


def test_a_text_log_inside_a_tables_folder_is_no_part_of_it(table, read):
    (table / "exports").mkdir()
    (table / "exports" / "more.jsonl").write_text('{"n": 30}\n')
    assert len(read(table)) == 30
    assert len(read(table, table / "exports")) == 31
