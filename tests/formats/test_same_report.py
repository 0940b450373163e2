"""The same rows give the same report, however they were stored."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from pytest import approx

import streambope

ROWS = 300


def estimates(log):
    report = streambope.evaluate(log).to_dict()
    assert report["rows"]["evaluated"] == ROWS
    found = report["targets"]["target_action"]["estimates"]
    return {name: estimate["value"] for name, estimate in found.items()}


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    price = random.integers(-40, 40, ROWS) / 4
    action = (price + random.normal(0, 9, ROWS) > 0).astype(int)
    return pa.table(
        {
            "price": pa.array(price, mask=random.random(ROWS) < 0.1),
            "city": random.choice(["Köln", "Oslo, NO", "Lima"], ROWS),
            "member": random.random(ROWS) < 0.5,
            "action": action,
            "reward": (random.random(ROWS) < 0.3 + 0.3 * action).astype(int),
            "target_action": random.integers(2, size=ROWS),
        }
    )


@pytest.fixture(scope="module")
def expected(table):
    return estimates(table)


def as_lines(records, path):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def without_nulls(table, path):
    as_lines(({k: v for k, v in row.items() if v is not None} for row in table.to_pylist()), path)


def all_as_text(table, path):
    rows = table.to_pylist()
    as_lines(({k: "NA" if v is None else str(v) for k, v in row.items()} for row in rows), path)


def as_spreadsheet(table, path):
    rows = [
        [f" {name.upper()}" for name in table.column_names],
        *map(dict.values, table.to_pylist()),
    ]
    lines = (";".join("" if v is None else str(v).replace(".", ",") for v in row) for row in rows)
    path.write_bytes("\r\n".join(["Decisions", "", *lines]).encode("utf-16"))


def as_shards(table, path):
    path.mkdir()
    pq.write_table(table[:100], path / "1")
    pyarrow.csv.write_csv(table[100:200], path / "2")
    without_nulls(table[200:], path / "10")


def with_other_types(table, path):
    prices = [None if price is None else Decimal(price) for price in table["price"].to_pylist()]
    columns = {
        "price": pa.array(prices, pa.decimal128(6, 2)),
        "city": table["city"].cast(pa.large_string()).dictionary_encode(),
        "member": pa.compute.run_end_encode(table["member"]),
        "action": table["action"].cast(pa.float16()),
        "reward": table["reward"].cast(pa.bool_()),
        "target_action": table["target_action"].cast(pa.string()).cast(pa.string_view()),
    }
    with pa.ipc.new_file(path, pa.table(columns).schema) as writer:
        writer.write_table(pa.table(columns), max_chunksize=7)


@pytest.mark.parametrize(
    "write", [without_nulls, all_as_text, as_spreadsheet, as_shards, with_other_types]
)
def test_storage_does_not_change_the_estimates(write, table, expected, tmp_path):
    write(table, tmp_path / "log")
    assert estimates(tmp_path / "log") == approx(expected, rel=1e-12)


def test_a_context_may_hold_any_arrow_type(table, expected):
    day, one = datetime.datetime(2024, 3, 5, 8, 30), pa.array([1])
    kinds = [
        pa.array([day], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([day.date()], pa.date64()),
        pa.array([day.time()]),
        pa.array([datetime.timedelta(hours=1)]),
        pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
        pa.array([Decimal("1.5")], pa.decimal256(50, 2)),
        pa.array([2**64 - 1], pa.uint64()),
        pa.array([b"\xff\x00"], pa.large_binary()),
        pa.array([b"\xff" * 16], pa.binary(16)).cast(pa.uuid()),
        pa.array([[1, None]], pa.list_view(pa.int8())),
        pa.array([[["a"], []]], pa.large_list(pa.list_(pa.string()))),
        pa.array([[(1, {"a": True})]], pa.map_(pa.int32(), pa.struct({"a": pa.bool_()}))),
        pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2, 2))),
        pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [one, pa.array(["a"])]),
        pa.nulls(1),
    ]
    for place, kind in enumerate(kinds):
        table = table.append_column(f"c{place}", kind.take([0] * ROWS))
    assert estimates(table)["snis"] == approx(expected["snis"], abs=0.05)
