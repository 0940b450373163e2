import gzip
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope import Evaluator, StateError, evaluate, merge
from streambope.api import saved_report


@pytest.fixture
def state(tmp_path):
    def state(name, logs, **options):
        evaluate(logs, state=tmp_path / name, **options)
        return tmp_path / name

    return state


def test_states_add_up_and_the_sum_can_be_resumed(rows, write, state, tmp_path, assert_counts_once):
    cuts = [(0, 18_000), (18_000, 18_300), (18_300, 18_500)]
    states = [state(f"{a}.state", write(f"logs/{a}.jsonl", rows[a:b])) for a, b in cuts]
    before = [path.read_bytes() for path in states]
    report = merge(states, out=tmp_path / "all", confidence=0.9, estimator="ips")
    assert_counts_once(report, rows[:18_500])
    assert (report.confidence, report.targets["target_action"].estimator) == (0.9, "ips")
    assert [path.read_bytes() for path in states] == before
    with pytest.raises(StateError, match="count twice"):
        merge([tmp_path / "all", states[1]])
    write("logs/more.jsonl", rows[18_500:19_000])
    assert_counts_once(evaluate(tmp_path / "logs", state=tmp_path / "all"), rows[:19_000])


@pytest.mark.parametrize("kind", ["copy", "archive", "longer", "parquet"])
def test_the_same_rows_under_another_name_are_refused(rows, write, state, tmp_path, kind):
    first, second = write("a", rows[:200]), write("b", rows[: 300 if kind == "longer" else 200])
    if kind == "archive":
        second.write_bytes(gzip.compress(first.read_bytes()))
    if kind == "parquet":
        pq.write_table(pa.Table.from_pylist(rows[:200]), first)
        pq.write_table(pa.Table.from_pylist(rows[:300]), second, compression="zstd")
    with pytest.raises(StateError, match=r"one and .*two both cover the first 200"):
        merge([state("one", first), state("two", second)], out=tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_different_logs_with_one_name_and_one_header_merge(rows, state, tmp_path):
    states = []
    for part in (rows[:100], rows[100:250]):
        lines = [rows[0].keys(), *(map(str, row.values()) for row in part)]
        (tmp_path / "log.csv").write_text("".join(",".join(line) + "\n" for line in lines))
        states.append(state(f"{len(part)}.state", tmp_path / "log.csv"))
    assert merge(states).rows.read == 250


def test_rows_from_memory_merge_with_a_warning_but_not_with_themselves(rows, state, tmp_path):
    one = state("one", rows[:100])
    evaluator = Evaluator()
    evaluator.update(rows[100:200])
    evaluator.save(two := tmp_path / "two")
    report = merge([one, two])
    assert report.rows.read == 200 and "unchecked_overlap" in [n.code for n in report.warnings]
    for original in (one, two):
        with pytest.raises(StateError, match="same rows"):
            merge([original, shutil.copy(original, tmp_path / "copy")])


def test_states_of_other_targets_are_refused(rows, state):
    with pytest.raises(StateError, match=r"two does not merge with .*one"):
        merge([state("one", rows[:100], always="a"), state("two", rows[100:200], always="b")])


def test_a_gap_survives_a_merge(rows, write, state, tmp_path):
    state("two", write("log", rows[:50]))
    states = [state("one", rows[200:250]), state("two", write("log", rows[100:150]))]
    merge(states, out=tmp_path / "all")
    assert "gap" in [notice.code for notice in saved_report(tmp_path / "all").warnings]


def test_out_does_not_overwrite_a_log(rows, write, state):
    log = write("log", rows[:50])
    with pytest.raises(StateError, match="not a streambope state"):
        merge([state("one", log)], out=log)
