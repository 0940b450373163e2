"""Data in memory, and the Arrow types of columnar files."""

import datetime
import io
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.frames import read_frames

RECORDS = [{"x": n / 2, "action": "ab"[n % 2], "context": {"v": [n, 1]}} for n in range(9)]
TABLE = pa.Table.from_pylist(RECORDS)
FRAMES = {
    "pandas": lambda: pd.DataFrame(RECORDS, index=range(9, 0, -1)),
    "pandas with a named index": lambda: pd.DataFrame(RECORDS).set_index("action"),
    "pandas categories": lambda: pd.DataFrame(RECORDS).astype({"action": "category"}),
    "polars": lambda: pl.DataFrame(RECORDS),
    "lazy polars": lambda: pl.DataFrame(RECORDS).lazy(),
    "duckdb": lambda: duckdb.connect().from_arrow(TABLE),
    "table": lambda: TABLE,
    "reader": lambda: TABLE.to_reader(2),
    "batches": lambda: TABLE.to_batches(4),
    "dicts": lambda: iter(RECORDS),
    "columns": lambda: {**TABLE.to_pydict(), "x": np.arange(9) / 2},
    "a mix": lambda: [*RECORDS[:2], pd.DataFrame(RECORDS[2:5]), TABLE[5:8], RECORDS[8]],
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_every_kind_of_frame_gives_the_same_rows(make, collect):
    result = collect(read_frames(make()))
    assert result.rows == RECORDS
    assert result.lines == list(range(1, 10))


def test_mixed_and_missing_values_are_kept(collect, same):
    frame = pd.DataFrame({"a": [1, "x", np.nan], 7: pd.array([1, None, 3], "Int64")})
    assert collect(read_frames(frame)).values == same([{"a": 1, "7": 1}, {"a": "x"}, {"7": 3}])
    records = [{"a": np.float32(0.5), "b": np.arange(2)}, {"a": True, "b": (3,)}]
    expected = [{"a": 0.5, "b": [0, 1]}, {"a": True, "b": [3]}]
    assert collect(read_frames(records)).values == same(expected)


def test_bad_records_are_counted(collect):
    endless = {}
    endless["again"] = endless
    result = collect(read_frames([{"a": 1}, 5, endless, {"v": [0] * 100_001}]))
    assert (result.lines, result.skips) == ([1], {2: "malformed", 3: "too_deep", 4: "too_wide"})


@pytest.mark.parametrize(
    ("data", "message"),
    [(5, "of type int"), ({"a": [1], "b": [1, 2]}, "equally long")],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        list(read_frames(data))


def test_arrow_types_reach_the_engine_unchanged(load):
    table = pa.table(
        {
            "half": pa.array([0.5], pa.float16()),
            "unsigned": pa.array([2**64 - 1], pa.uint64()),
            "decimal": [Decimal("1.25")],
            "date": [datetime.date(2024, 3, 5)],
            "duration": [datetime.timedelta(seconds=3)],
            "binary": [b"\xff"],
            "view": pa.array(["a"], pa.string_view()),
            "category": pa.array(["a"]).dictionary_encode(),
            "map": pa.array([[("a", 0.5)]], pa.map_(pa.string(), pa.float64())),
            "a.b": pa.array([[1, 2]], pa.list_(pa.int8(), 2)),
            "nothing": pa.nulls(1),
        }
    )
    parquet, stream = io.BytesIO(), io.BytesIO()
    pq.write_table(table, parquet)
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    expected = table.to_pylist(maps_as_pydicts="strict")
    assert load(parquet.getvalue()).rows == expected
    assert load(stream.getvalue() * 2).rows == expected * 2


def test_small_record_batches_are_gathered(load):
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=1)
    assert [len(batch.rows) for batch in load(stream.getvalue()).batches] == [9]


def test_the_row_labels_that_pandas_saves_are_no_column(load):
    assert load(pd.DataFrame({"a": [5, 6, 7]}, index=[3, 1, 2]).to_parquet()).rows[0] == {"a": 5}
