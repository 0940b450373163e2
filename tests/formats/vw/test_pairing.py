import gzip
import io
import json
import random
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.batch import ReadOptions, target_column
from streambope.formats.sources import read_logs
from streambope.formats.targets import pairing

TWO = "1:1:0.4 | a\n2:0:0.6 | b\n"
TAGGED = "1:1:0.4 'x| a\n2:0:0.6 'y| b\n"
ADF = "shared | s\n0:1:0.5 | a\n| b\n\n"
TABLE = "id,action,reward\n7,a,1\n8,b,0\n"


def jsonl(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


@pytest.mark.parametrize(
    ("text", "base", "expected"),
    [
        ("0\n1\n", None, [1, 2]),
        ("1\n\n1\n\n", None, [2, 2]),
        ("1\n1\n", 0, [2, 2]),
        ("1\n2\n", 1, [1, 2]),
        ("0 7\n\n1 8\n\n", None, [1, 2]),
        ("1:0.9,0:0.1\n\n0:1,1:0\n\n", None, [{"2": 0.9, "1": 0.1}, {"1": 1, "2": 0}]),
        ("1:0.9,2:0.1\n2:1\n", 1, [{"1": 0.9, "2": 0.1}, {"2": 1}]),
        ("0.900000 0.100000 \n0 1  7\n", None, [{"1": 0.9, "2": 0.1}, {"1": 0, "2": 1}]),
        ("1:-0.4,0:0.12\n\n0:0,1:0\n\n", None, [2, 1]),
        ("1:0.3,0:0.69\n\n0:0.45,1:0.56\n\n", None, [2, 1]),
        ("0.25,0.75\n1,0\n", None, [{"1": 0.25, "2": 0.75}, {"1": 1, "2": 0}]),
        ("0,1\n0.25,0.75\n1,0\n", 0, [{"1": 0.25, "2": 0.75}, {"1": 1}]),
        ("target\n2\n1\n", None, ["2", "1"]),
        ("target\n 1\n0.0\n", 0, [2, 1]),
        (jsonl({"target": {"0": 1}}, {"target": {"1": 1}}), 0, [{"1": 1}, {"2": 1}]),
    ],
)
def test_actions_arrive_in_the_numbering_of_the_log(pair, text, base, expected):
    assert pair(TWO, text, base=base).targets("preds") == expected


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("1\n\n1\n\n", "target_base"),
        ("1:0.2,0:0.3\n\n" * 2, "target_scores"),
        ("1:0.25,0:0.75\n\n" * 2, "target_scores"),
        ("0:0.25,1:0.75\n\n" * 2, None),
        ("1:0.75,0:0.25\n\n" * 2, None),
    ],
)
def test_a_reading_that_could_be_wrong_is_stated(pair, text, code):
    assert list(pair(TWO, text).notes) == [code] * bool(code)


@pytest.mark.parametrize(
    ("log", "text", "keywords", "message"),
    [
        (TWO, "1\n2\n", {}, "--target-base 0.*--target-base 1"),
        (TWO, "1:0.9,2:0.1\n" * 2, {}, "--target-base 0"),
        (TWO, "1\n0\n", {"base": 1}, "preds:2 names action 0"),
        (TWO, "target\n1\n0\n", {}, "preds:3 names action 0"),
        (ADF * 2, "1\n2\n", {"base": 0}, "preds:2 names action 2.*log:5 has 2 actions"),
        (TWO, "0:3,1:2\n" * 2, {}, "neither probabilities"),
        (TWO, "0.5 0.9\n" * 2, {}, "do not add up"),
        (TWO, "1.5,0.1\n" * 2, {}, "does not hold action numbers"),
        (TWO, "0-30:0.001,30-50:0.046\n\n" * 2, {}, "--cats_pdf"),
        (TWO, "0\n", {}, "preds has 1 records.*log:2"),
        (TWO, "", {}, "preds has 0 records"),
        (TWO, "0\n1\n1\n", {}, "preds has 3 records, but the log has 2"),
        (TWO + "| c\n", "0\n1\n", {}, "preds has 2 records, but the log has 3.*1 that were"),
        (TAGGED, "0 x\n1 z\n", {}, "log:2 has the id 'y', but its target at preds:2 has the id"),
        (TAGGED, "0\n1\n", {"on": "tag"}, "preds:1 has no id"),
        (TWO, "0\n1\n", {"on": "tag"}, "no tags"),
        (TABLE, "id,t\n7,a\n9,b\n", {"on": "id"}, "log:3 has the id '8'.*preds:3 has the id '9'"),
        (TABLE, "id,t\n7,a\n", {"on": "id"}, "preds has 1 records"),
        (TABLE, "t\na\nb\n", {"on": "id"}, "preds has no column 'id'"),
        (TABLE, "key,t\n7,a\n8,b\n", {"on": "key"}, "log has no column 'key'"),
        (TABLE, "x,y\na,b\nb,a\n", {}, "'x', 'y'.*target_action"),
        (TABLE, "0\n1\n", {}, "log names them"),
        ("action,reward\n1,1\n2,0\n", "0:0.9,1:0.1\n" * 2, {}, "--target-base"),
        ("ca 1:0:1 | a\n", "0:0.9,1:0.1\n", {}, "continuous"),
    ],
)
def test_what_does_not_fit_is_refused(pair, log, text, keywords, message):
    with pytest.raises(InputError, match=message):
        pair(log, text, **keywords)


@pytest.mark.parametrize(("first", "base"), [(0, None), (1, 0)])
def test_predictions_for_a_table_follow_its_first_action(pair, first, base):
    found = pair(f"arm,reward\n{first},1\n", "0:0.9,1:0.1\n", base=base, action=["arm"])
    assert found.targets("preds") == [{str(first): 0.9, str(first + 1): 0.1}]


def test_a_late_action_0_in_a_table_undoes_its_numbering(pair, chunk):
    chunk(64)
    with pytest.raises(InputError, match="log:102 has action 0"):
        pair("action,reward\n" + "1,1\n" * 100 + "0,1\n", "0\n" * 101, base=0)


def test_continuous_predictions(pair):
    log = "ca 1:0:1 | a\n" * 2
    assert pair(log, "-41.5,0.048\n3,1e-4\n").targets("preds") == [-41.5, 3]
    assert pair(log, "0\n2\n").targets("preds") == [0, 2]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("choice\nb\na\n", ["b", "a"]),
        ("b\nb\n", ["b", "b"]),
        (",choice\n0,b\n1,a\n", ["b", "a"]),
        ("ID;score;Target_Action\n7;1;b\n8;2;a\n".encode("utf-16"), ["b", "a"]),
        (gzip.compress(b"id,choice\n7,b\n8,a\n"), ["b", "a"]),
        (parquet(id=[7.0, 8.0], choice=pa.array(["b", "a"]).dictionary_encode()), ["b", "a"]),
        ("id,a,b\n7,0.25,0.75\n8,1,\n", [{"a": 0.25, "b": 0.75}, {"a": 1}]),
        (jsonl({"a": 0.25, "b": 0.75}, {"c": 1}), [{"a": 0.25, "b": 0.75}, {"c": 1}]),
        (jsonl({"t": ["a", "b"]}, {"t": ["c"]}), [["a", "b"], ["c"]]),
    ],
    ids=range(9),
)
def test_tables(pair, data, expected):
    found = pair(TABLE, data)
    assert (found.targets("preds"), found.notes) == (expected, {})


def test_an_action_of_several_parts(pair):
    found = pair("way,cut,reward\nsms,5,1\n", "cut,target_way,way\n9,x,y\n", action=["way"])
    assert found.targets("preds") == ["y"]
    found = pair("way,cut,reward\nsms,5,1\n", "cut,way\n9,mail\n", action=["way", "cut"])
    assert found.targets("preds") == [{"way": "mail", "cut": "9"}]


def test_ids_agree_however_they_are_spelled(pair):
    log = jsonl({"m": {"Id": 7}, "action": "a"}, {"m": {"Id": 10**15}, "action": "b"})
    targets = parquet(**{"m.id": [7.0, 1e15], "t": ["b", "a"]})
    assert pair(log, targets, on="m.id").targets("preds") == ["b", "a"]


def test_ids_that_differ_are_remarked_on_without_being_asked(pair):
    assert "log:2 has the id '7'" in pair(TABLE, "id,t\n8,a\n7,b\n").notes["target_ids"]


def test_an_unreadable_record_costs_its_own_row(pair):
    found = pair(TWO * 2, "0\n?\n1\n0\n")
    assert (found.targets("preds"), found.skipped) == ([1, 2, 1], {"bad_target": [2]})
    assert found.batches[0].skips[0].reason == "its target at preds:2 is not an action's number"


def test_an_event_without_actions_has_an_empty_record(pair):
    found = pair(ADF + "shared 't| s\n\n" + ADF, "0:1,1:0\n\n t\n\n1:1,0:0\n\n")
    assert found.targets("preds") == [{"1": 1, "2": 0}, {"2": 1, "1": 0}]


@pytest.mark.parametrize("seed", range(6))
def test_rows_keep_their_targets_past_skipped_lines(pair, chunk, seed):
    rng = random.Random(seed)
    chunk(rng.choice([40, 300, 10**6]))
    lines = [rng.choice([f"1:{n}:0.5 | a"] * 4 + ["| b", "1:x:1 | c"]) for n in range(120)]
    found = pair("\n".join(lines), "".join(f"{n}\n\n" for n in range(120)))
    assert found.targets("preds") == [cost + 1 for cost in found["cost"]]
    assert len(found.lines) == sum(line.endswith("a") for line in lines)


@pytest.mark.parametrize("seed", range(6))
def test_with_ids_a_skipped_line_needs_no_record(pair, chunk, seed):
    rng = random.Random(seed)
    chunk(rng.choice([60, 300, 10**6]))
    good = [n == 0 or rng.random() < 0.7 for n in range(120)]
    log = "".join(jsonl({"id": n}) if ok else "{broken\n" for n, ok in enumerate(good))
    targets = "".join(f"{n},t{n}\n" for n, ok in enumerate(good) if ok or rng.random() < 0.5)
    found = pair(log, "id,t\n" + targets, on="id")
    assert found.targets("preds") == [f"t{n}" for n, ok in enumerate(good) if ok]


def test_a_type_that_changes_along_the_file(pair, tmp_path, pair_files):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/1").write_bytes(parquet(t=[1]))
    (tmp_path / "parts/2").write_bytes(parquet(t=["b"]))
    Path("log").write_text(TABLE)
    assert pair_files("log", "parts").targets("parts") == ["1", "b"]


def test_several_files_share_their_skips(pair, pair_files):
    pair(TWO * 2, "0\n?\n1\n0\n")
    Path("other").write_text("0\n1\n?\n1\n")
    found = pair_files("log", "preds", "other")
    assert (found.targets("preds"), found.targets("other")) == ([1, 1], [1, 2])
    assert found.skipped == {"bad_target": [2, 3]}


def test_a_later_run_goes_on_from_the_ledger(pair):
    ledger = pair(TWO + "| c\n", "0\n1\n2\n").batches[-1].ledger
    done = json.loads(json.dumps(ledger))
    assert pair(TWO, "0\n1\n2\n3\n4\n", done=done).targets("preds") == [4, 5]
    assert not pair("", "0\n1\n2\n", done=done).rows
    with pytest.raises(InputError, match="preds has 1 records"):
        pair(TWO, "0\n", done=done)


def test_a_growing_file_is_waited_for(pair, monkeypatch):
    monkeypatch.setattr(pairing, "_POLL_SECONDS", 0)
    Path("log").write_text(TWO)
    Path("preds").write_text("")
    batches = pairing.attach_targets(read_logs(["log"], ReadOptions()), ["preds"], growing=True)
    for written in ("", "0\n\n", "0\n\n1"):
        Path("preds").write_text(written)
        assert [(len(batch.rows), batch.ledger) for batch in islice(batches, 2)] == [(0, {})] * 2
    Path("preds").write_text("0\n\n12\n\n3\n\n")
    (batch,) = (batch for batch in islice(batches, 5) if len(batch.rows))
    assert batch.rows[target_column("preds")].to_pylist() == [1, 13]
