"""Sound files from other tools are read, or refused for their true cause."""

import io
import json
import tarfile
import zipfile

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.frames import read_frames
from streambope.formats.index_columns import is_index_name

LOG = b'{"a": 1}\n{"a": 2}\n'


def zipped(*names):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, LOG)
    return sink.getvalue()


def tarred():
    sink, entry = io.BytesIO(), tarfile.TarInfo("log.jsonl")
    entry.size = len(LOG)
    with tarfile.open(fileobj=sink, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(LOG))
    return sink.getvalue()


def zstd_with_window(bits):
    """A frame with one uncompressed block."""
    block = (len(LOG) << 3 | 1).to_bytes(3, "little") + LOG
    return b"\x28\xb5\x2f\xfd\0" + bytes([bits - 10 << 3]) + block


def written(frame, method):
    getattr(frame, method)(sink := io.BytesIO())
    return sink.getvalue()


def test_a_zip_of_one_log_and_a_long_zstd_window_are_read(load):
    for data in (zipped("logs/", "logs/a.jsonl", "__MACOSX/logs/._a.jsonl"), zstd_with_window(27)):
        assert load(data).rows == [{"a": 1}, {"a": 2}]


CAUSES = {
    "holds 2 files": lambda: zipped("a.jsonl", "b.jsonl"),
    "Excel workbook": lambda: zipped("[Content_Types].xml", "xl/workbook.xml"),
    "zip archive is damaged": lambda: zipped("a.jsonl").replace(b"a.jsonl", b"b.jsonl", 1),
    "tar archive": tarred,
    "window over the limit.*--long": lambda: zstd_with_window(28),
    "type or a feature that pyarrow lacks.*64 bits": lambda: written(
        pl.DataFrame({"id": pl.Series([1], dtype=pl.Int128)}), "write_ipc"
    ),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_true_cause_is_named(cause, load):
    with pytest.raises(InputError, match=cause):
        load(CAUSES[cause]())


def test_integers_of_128_bits_keep_every_digit(load, collect):
    signed, unsigned = [-(2**127), 2**100 + 1, None], [2**128 - 1, 7, None]
    frame = pl.DataFrame(
        {"a": pl.Series(signed, dtype=pl.Int128), "b": pl.Series(unsigned, dtype=pl.UInt128)}
    )
    records = [
        {"a": a and str(a), "b": b and str(b)} for a, b in zip(signed, unsigned, strict=True)
    ]
    assert load(written(frame, "write_parquet")).rows == records
    assert collect(read_frames(frame)).rows == records
    nested = frame.select(n=pl.lit(1), both=pl.struct("a", "b"), items=pl.concat_list("a"))
    expected = [{"n": 1, "both": record, "items": [record["a"]]} for record in records]
    assert load(written(nested, "write_parquet")).rows == expected


@pytest.mark.parametrize("size", [100, 10**6])
@pytest.mark.parametrize("plain_rows", [0, 100])
def test_quotes_may_be_escaped_as_spark_does(load, chunk, size, plain_rows):
    cells = [json.dumps({"a": 1, "b": 'x"y'}), '"', 'a "b"\nc "d"', 'a",b', '["",""]', 'C:\\ "a"']
    cells = ["a,b"] * plain_rows + cells * 3
    escaped = (cell.replace("\\", "\\\\").replace('"', '\\"') for cell in cells)
    chunk(size)
    result = load("cell,n\n" + "".join(f'"{cell}",1\n' for cell in escaped))
    assert result.rows == [{"cell": cell, "n": "1"} for cell in cells]


def test_a_backslash_before_a_closing_quote_stays(load):
    rows = load('a,b\n"C:\\",1\n"say \\""hi\\""",2\n"C:\\","D:\\"\n').rows
    assert [row["a"] for row in rows] == ["C:\\", 'say \\"hi\\"', "C:\\"]


@pytest.mark.parametrize(
    ("header", "row"),
    [('"x"\t"y"', '"{n}"\t1\t2'), (",,x,y", "0,{n},1,2"), ('"","x","y"', '"car {n}",1,2')],
    ids=["write.table", "two levels", "names"],
)
def test_unnamed_row_labels_are_no_column(header, row, load):
    result = load("\n".join([header, *(row.format(n=n) for n in range(30))]))
    assert result.rows == [{"x": "1", "y": "2"}] * 30


def test_index_columns_are_left_out_or_known_by_name(load):
    sink, names = io.BytesIO(), ["x", "__index_level_1__", "__null_dask_index__"]
    pq.write_table(pa.table([[1]] * 3, names), sink)
    assert load(sink.getvalue()).rows == [{"x": 1}]
    polars_name = pl.DataFrame({"x": [1]}).with_row_index().columns[0]
    assert all(map(is_index_name, [*names[1:], polars_name, "Unnamed: 0.1", "...1", "_c0"]))
    assert not any(map(is_index_name, ["x", "price_index", "level", "row"]))
