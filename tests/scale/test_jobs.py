import gzip
import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope import InputError, UsageError, evaluate, watch
from streambope.formats import splits
from streambope.formats.io import lines
from streambope.runs import parallel
from streambope.runs.workers import Workers


@pytest.fixture
def shards(monkeypatch):
    """Runs shards in a thread, which spares starting processes, and lists their parts."""
    submitted = []

    @contextmanager
    def in_a_thread(count):
        def submit(function, *arguments):
            submitted.extend(arguments[1:2])
            return pool.submit(function, *arguments)

        with ThreadPoolExecutor(1) as pool:
            yield Workers(count, submit)

    monkeypatch.setattr(parallel, "local_workers", in_a_thread)
    monkeypatch.setattr(lines, "CHUNK_BYTES", 2**18)
    monkeypatch.setattr(lines, "MAX_CHUNK_BYTES", 2**18)
    return submitted


def test_real_processes_count_files_row_groups_and_byte_ranges(
    rows, write, tmp_path, assert_counts_once
):
    write("logs/a.jsonl", rows[:35_000])
    table = pa.Table.from_pylist(rows[35_000:55_000])
    pq.write_table(table, tmp_path / "logs" / "b.parquet", row_group_size=3000)
    packed = write("logs/c.jsonl.gz", rows[55_000:])
    packed.write_bytes(gzip.compress(packed.read_bytes()))
    assert_counts_once(evaluate(tmp_path / "logs", jobs=2, state=tmp_path / "s"), rows)
    assert_counts_once(evaluate(tmp_path / "logs", state=tmp_path / "s"), rows)


def test_what_a_policy_prints_in_a_worker_goes_to_stderr(rows, write, tmp_path):
    (tmp_path / "chatty.py").write_text(
        "import multiprocessing, os\n"
        "def choose(rows):\n"
        "    if multiprocessing.parent_process():\n"
        "        print('from Python')\n"
        "        os.write(1, b'from a library')\n"
        "    return ['a'] * len(rows)\n"
    )
    write("logs/a.jsonl", rows[:33_000])
    write("logs/b.jsonl", rows[33_000:34_000])
    command = [sys.executable, "-m", "streambope", "eval", "logs", "--policy", "chatty:choose"]
    ended = subprocess.run(
        [*command, "--jobs", "2", "--json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert json.loads(ended.stdout)["rows"]["evaluated"] == 34_000
    assert "from Python" in ended.stderr and "from a library" in ended.stderr


@pytest.mark.parametrize(("most", "left"), [(262_144, 16), (1, 18)])
def test_the_warm_up_takes_up_to_a_third_of_the_log(
    rows, tmp_path, shards, monkeypatch, assert_counts_once, most, left
):
    monkeypatch.setattr(parallel, "WARM_UP_ROWS", most)
    for day in range(24):
        table = pa.Table.from_pylist(rows[:5000])
        pq.write_table(table, tmp_path / f"{day:02}.parquet")
    assert_counts_once(evaluate(tmp_path, jobs=2), rows[:5000] * 24)
    assert sum(map(len, shards)) == left


def test_parquet_is_shared_out_by_row_groups(rows, tmp_path, shards, assert_counts_once):
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "log", row_group_size=5000)
    assert_counts_once(evaluate(tmp_path / "log", jobs=3), rows)
    assert len(shards) == 3


def test_small_files_share_shards_and_learned_weights_agree(rows, write, tmp_path, shards):
    for start in range(0, 40_000, 500):
        write(f"logs/{start}.jsonl", rows[start : start + 500])
    options = {"weights": "balanced"}
    shared = evaluate(tmp_path / "logs", jobs=2, **options)
    one_pass = evaluate(tmp_path / "logs", **options).targets["target_action"]
    assert shared.rows.read == 40_000 and len(shards) == 2
    assert one_pass.low < shared.targets["target_action"].value < one_pass.high


@pytest.mark.parametrize("numbered", [True, False])
def test_a_bad_rows_place_can_be_found(rows, write, shards, monkeypatch, numbered):
    if not numbered:
        monkeypatch.setattr(splits, "MAX_NUMBERED_BYTES", 0)
    log = write("log.jsonl", [*rows[:58_000], "oops", *rows[58_000:59_000]])
    with pytest.raises(InputError) as problem:
        evaluate(log, jobs=2, bad_rows="fail")
    place = re.search(
        r"log\.jsonl(?: \(lines counted from byte (\d+)\))?:(\d+)", str(problem.value)
    )
    assert (place[1] is None) == numbered
    assert log.read_bytes()[int(place[1] or 0) :].split(b"\n")[int(place[2]) - 1] == b'"oops"'


def test_a_stopped_run_resumes_in_parallel(rows, write, shards, monkeypatch, assert_counts_once):
    monkeypatch.setattr(splits, "MAX_NUMBERED_BYTES", 0)
    monkeypatch.setattr(parallel, "SHARD_BYTES", 2**20)
    log, stop = write("log.jsonl", rows[:45_000]), Event()
    state = log.with_name("s")
    for progress in watch(log, jobs=2, state=state, stop=stop, every=25_000):
        if progress.report:
            stop.set()
    assert progress.interrupted and 25_000 <= progress.rows < 45_000
    with open(log, "a") as file:
        file.write("oops\n" + json.dumps(rows[45_000]))
    shards.clear()
    assert_counts_once(evaluate(log, jobs=2, state=state), rows[:45_001])
    assert shards
    with open(log, "a") as file:
        file.write("\noops\n")
    with pytest.raises(InputError, match=r"log\.jsonl:45003"):
        evaluate(log, state=state, bad_rows="fail")


def test_a_log_that_ends_in_the_warm_up_needs_no_worker(rows, write, shards):
    log = write("log.jsonl", rows[:500])
    assert evaluate(log, jobs=4).to_dict() == evaluate(log).to_dict() and not shards


@pytest.mark.parametrize(
    "keywords",
    [{"jobs": 0}, {"follow": True}, {"target_file": "t.csv"}, {"weights_out": "w.csv"}, {}],
)
def test_what_cannot_be_split_is_refused(keywords):
    with pytest.raises(UsageError, match="--jobs"):
        evaluate("log.jsonl" if keywords else "-", **{"jobs": 2} | keywords)
