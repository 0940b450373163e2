"""Input past a limit is refused by name, and memory does not follow the input's size."""

import gzip
import io
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.batch import Position
from streambope.formats.frames import read_frames
from streambope.formats.parquet import wide as wide_parquet

GOOD = b'{"a":1,"b":2}\n'
# The peak comes from /proc, since getrusage's is inherited from the parent process.
CAPPED_READER = """
import json, re, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))
from streambope.formats import FORMATS
from streambope.formats.batch import ReadOptions
from streambope.formats.frames import read_frames
from streambope.formats.sources import read_logs

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

list(read_frames([{"a": 1}])), list(FORMATS.values())  # loads all that reading needs
before, rows, skips = peak(), 0, {}
try:
    for batch in read_logs([sys.argv[1]], ReadOptions()):
        rows += len(batch.rows)
        skips.update((skip.kind, skip.lines.tolist()) for skip in batch.skips)
except ValueError as problem:
    skips["refused"] = str(problem)
print(json.dumps([rows, skips, peak() - before]))
"""


def read_capped(path):
    """The rows, the skipped lines by kind, and the megabytes that reading took."""
    if sys.platform != "linux":
        pytest.skip("measures memory through /proc")
    command = [sys.executable, "-c", CAPPED_READER, str(path)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def nested(levels):
    return b'{"a":' * levels + b"1" + b"}" * levels + b"\n"


def wide(features):
    return b'{"a":[' + b"0," * (features - 1) + b"0]}\n"


def test_lines_past_the_limits_are_skipped_in_bounded_memory(tmp_path):
    endless = gzip.compress(b"x" * 2**20) * 400
    brackets = b'{"a":' + b"[" * 10**6 + b"]" * 10**6 + b"}\n"
    rest = b'"}\n' + GOOD + brackets + wide(15_000_000) + GOOD
    path = tmp_path / "log.gz"
    path.write_bytes(gzip.compress(GOOD + b'{"a":"') + endless + gzip.compress(rest, 1))
    rows, skips, megabytes = read_capped(path)
    assert (rows, skips) == (3, {"too_long": [2], "too_deep": [4], "too_wide": [5]})
    assert megabytes < 170


@pytest.mark.parametrize(
    ("within", "past", "kind"),
    [(nested(64), nested(65), "too_deep"), (wide(100_000), wide(100_001), "too_wide")],
    ids=["depth", "features"],
)
def test_the_limits_are_exact(within, past, kind, load):
    result = load(GOOD * 500 + within + past + GOOD)
    assert result.skips == {502: kind}
    assert result.values[500] == json.loads(within)


def test_a_very_long_row_is_read(load):
    text = "word " * 2_000_000
    for data in (f'{{"a":"{text}","b":"c"}}\n', f'a,b\n"{text}",c\n'):
        assert load(data).rows == [{"a": text, "b": "c"}]


def test_tables_past_the_limits_are_refused(load):
    with pytest.raises(InputError, match="limit of 100,000 features"):
        load(",".join(f"x{n}" for n in range(100_001)) + "\n")
    column, sink = pa.array([1]), io.BytesIO()
    for _ in range(64):
        column = pa.StructArray.from_arrays([column], ["a"])
    pq.write_table(pa.table({"a": column}), sink, store_schema=False)
    with pytest.raises(InputError, match="limit of 64 levels"):
        load(sink.getvalue())


def test_one_huge_row_group_is_read_in_small_pieces(tmp_path):
    rows, random = 2_000_000, np.random.default_rng(0)
    numbers = pa.array(random.random(rows))
    repeated = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), ["x" * 200])
    ids = pa.array(np.arange(rows) + 10**12).cast(pa.string())
    categories = [ids[low : low + 10_000].dictionary_encode() for low in range(0, rows, 10_000)]
    columns = {"text": repeated, "user": pa.chunked_array(categories)}
    table = pa.table({**dict.fromkeys("abcdefgh", numbers), **columns})  # over 500 MB as read
    pq.write_table(table, tmp_path / "log", row_group_size=rows, compression="none")
    read, _, megabytes = read_capped(tmp_path / "log")
    assert read == rows
    assert megabytes < 100


def test_a_wide_row_group_is_read_a_few_columns_at_a_time(load, monkeypatch):
    def record(n):
        user = {"age": n, "tags": [{"a": n, "b": "x"}] * (n % 3)} if n % 5 else None
        context = {"user": user, **{f"x{k}": n / (k + 1) for k in range(6)}} if n % 7 else None
        return {"a.b": n, "unused": n, "context": context, "action": "ab"[n % 2]}

    table, sink, layouts = pa.Table.from_pylist(list(map(record, range(900)))), io.BytesIO(), []
    pq.write_table(table, sink, row_group_size=400)
    evenly = wide_parquet._evenly
    monkeypatch.setattr(wide_parquet, "MAX_PAGE_MEMORY", 1000)
    monkeypatch.setattr(wide_parquet, "_evenly", lambda b, _: layouts.append(b) or evenly(b, 150))
    result = load(sink.getvalue(), start=Position(10, 10), wanted="unused".__ne__)
    assert result.rows == table.drop_columns("unused").to_pylist()[10:]
    assert len(layouts) > 15


def test_ever_new_names_and_values_take_no_memory(tmp_path):
    lines = (f'{{"context":{{"k{n}":1,"id":"u{n}"}},"action":1}}\n' for n in range(200_000))
    (tmp_path / "log").write_text("".join(lines))
    read, _, megabytes = read_capped(tmp_path / "log")
    assert read == 200_000
    assert megabytes < 100


def with_long_list(items, rows=3000, place=1500):
    """A table of short lists, but for one."""
    lengths = np.full(rows, 2)
    lengths[place] = items
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    lists = pa.ListArray.from_arrays(offsets, np.zeros(offsets[-1], np.int64))
    return pa.table({"n": range(rows), "items": lists})


def saved(table, writer, **options):
    sink = io.BytesIO()
    if writer is not pq.ParquetWriter:
        options = {"options": pa.ipc.IpcWriteOptions(compression="zstd")}
    with writer(sink, table.schema, **options) as opened:
        opened.write_table(table)
    return sink.getvalue()


@pytest.mark.parametrize(
    "writer",
    [pq.ParquetWriter, pa.ipc.new_file, pa.ipc.new_stream],
    ids=["parquet", "arrow file", "arrow stream"],
)
def test_a_row_of_a_table_past_the_limit_costs_only_itself(writer, load):
    assert not load(saved(with_long_list(99_999), writer)).skips
    result = load(saved(with_long_list(100_000), writer))
    assert result.skips == {1501: "too_wide"}
    assert [row["n"] + 1 for row in result.rows] == result.lines
    assert len(result.lines) == 2999


LONG = list(range(100_001))
SHAPES = {
    "lists in lists": lambda: pa.array([[[1]], [LONG[:50_001]] * 2]),
    "empty lists": lambda: pa.array([[[1]], [[]] * len(LONG)]),
    "struct": lambda: pa.array([{"a": [1]}, {"a": LONG}]),
    "map": lambda: pa.array([[(1, 1)], [(n, n) for n in LONG]], pa.map_(pa.int64(), pa.int64())),
    "view": lambda: pa.array([[1], LONG], pa.large_list_view(pa.int64())),
    "text": lambda: pa.array([["a"], ["b"] * len(LONG)], pa.list_(pa.string_view())),
    "dictionary": lambda: pa.DictionaryArray.from_arrays([1, 0], pa.array([LONG, [1]])),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_nesting_is_counted(shape, collect):
    result = collect(read_frames(pa.table({"cell": SHAPES[shape]()})))
    assert (result.lines, result.skips) == ([1], {2: "too_wide"})


@pytest.mark.parametrize(
    "options",
    [{}, {"data_page_version": "2.0", "compression": "zstd"}, {"compression": "none"}],
    ids=["snappy", "version 2", "plain"],
)
def test_a_parquet_list_too_long_to_decode_is_refused_from_its_levels(options, load):
    data = saved(with_long_list(3_000_000), pq.ParquetWriter, **options)
    with pytest.raises(InputError, match=r"about [23],\d+,\d+ values in 'items'.*100,000 features"):
        load(data)
    assert len(load(data, wanted="n".__eq__).lines) == 3000


def test_many_ordinary_lists_are_not_taken_for_one(load):
    vectors = pa.FixedSizeListArray.from_arrays(np.zeros(768 * 4000, np.float32), 768)
    result = load(saved(pa.table({"vector": vectors}), pq.ParquetWriter))
    assert len(result.lines) == 4000


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream], ids=["file", "stream"])
def test_an_arrow_batch_that_unpacks_beyond_reason_is_refused(writer, load):
    with pytest.raises(InputError, match="unpacks to 114 MB, over the limit"):
        load(saved(with_long_list(15_000_000), writer))


def test_a_long_value_that_repeats_is_never_spelled_out(tmp_path):
    which = (np.arange(4000) > 100).astype(np.int32)
    texts = pa.DictionaryArray.from_arrays(which, ["short", "x" * 500_000])
    pq.write_table(pa.table({"text": texts}), tmp_path / "log")  # 2 GB as plain text
    read, _, megabytes = read_capped(tmp_path / "log")
    assert read == 4000
    assert megabytes < 100


def test_a_json_array_with_endless_objects_in_a_record_is_refused(tmp_path):
    record = gzip.compress(b"{}," * 2**20) * 20
    (tmp_path / "log").write_bytes(gzip.compress(b'[{"a":[') + record + gzip.compress(b"{}]}]"))
    read, skips, megabytes = read_capped(tmp_path / "log")
    assert read == 0 and "100,000 features" in skips["refused"]
    assert megabytes < 250


def test_a_parquet_page_with_a_huge_value_is_refused_unread(load):
    data = saved(pa.table({"text": ["x" * 70_000_000]}), pq.ParquetWriter, compression="zstd")
    with pytest.raises(InputError, match="values in 'text' unpack to 66 MB"):
        load(data)


def test_many_deep_lists_are_skipped_unparsed(load, monkeypatch):
    monkeypatch.setattr("orjson.loads", None)
    line = b'{"a":[' + (b"[" * 50 + b"]" * 50 + b",") * 9000 + b"1]}\n"
    assert load(line).skips == {1: "too_wide"}


def test_long_json_cells_that_repeat_are_decoded_a_few_at_a_time(tmp_path):
    cells = pa.chunked_array([pa.array([json.dumps("x" * 50_000)] * 100, pa.json_())] * 50)
    pq.write_table(pa.table({"cell": cells}), tmp_path / "log")  # 250 MB as plain text
    read, _, megabytes = read_capped(tmp_path / "log")
    assert read == 5000
    assert megabytes < 100
