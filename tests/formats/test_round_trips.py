"""Every format, compression and cut gives the same rows; no damage gives a traceback."""

import bz2
import csv
import gzip
import io
import json
import lzma
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.batch import ReadOptions
from streambope.formats.io.streams import Unfinished
from streambope.formats.reader import read_log


def random_records(seed, rows=60):
    random = Random(seed)
    texts = ["ios", "a,b", "a;b", 'a "b"', "two\nlines", "é☃", "{x}", "a|b", "007"]
    return [
        {
            "id": row,
            "x": random.choice([None, random.gauss(0, 100)]),
            "text": random.choice(texts),
            "action": random.choice("abc"),
            "reward": random.randrange(2),
        }
        for row in range(rows)
    ]


def as_csv(records, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), **dialect)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def as_arrow(records, new_writer, **options):
    table, sink = pa.Table.from_pylist(records), io.BytesIO()
    with new_writer(sink, table.schema, **options) as writer:
        for batch in table.to_batches(7):
            writer.write_batch(batch)
    return sink.getvalue()


def as_jsonl(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records).encode()


WRITERS = {
    "jsonl": as_jsonl,
    "utf16": lambda records: as_jsonl(records).decode().replace("\n", "\r\n").encode("utf-16"),
    "array": lambda records: json.dumps(records).encode(),
    "indented": lambda records: json.dumps(records, indent=2).encode(),
    "pasted": lambda records: b"// March\n```json\n%s\n```" % WRITERS["indented"](records),
    "objects": lambda records: "".join(json.dumps(r, indent=1) for r in records).encode(),
    "csv": as_csv,
    "tsv": lambda records: as_csv(records, delimiter="\t").replace(b"\r\n", b"\r"),
    "quoted": lambda records: as_csv(records, delimiter=";", quoting=csv.QUOTE_ALL),
    "parquet": lambda records: as_arrow(records, pq.ParquetWriter),
    "arrow-file": lambda records: as_arrow(records, pa.ipc.new_file),
    "arrow-stream": lambda records: as_arrow(records, pa.ipc.new_stream),
}
CODECS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
every_codec = pytest.mark.parametrize("pack", CODECS.values(), ids=CODECS)


class Trickle(io.RawIOBase):
    """A pipe that hands over a few bytes at a time."""

    def __init__(self, data, random):
        self.data, self.random = io.BytesIO(data), random

    def read(self, size=-1):
        return self.data.read(min(size, self.random.choice([1, 3, 200, 900])))


@every_format
def test_records_are_read_back_whatever_the_chunks(write, load, chunk, same, collect):
    for seed in range(6):
        records, random = random_records(seed), Random(seed)
        data = write(records)
        chunk(random.choice([70, 500, 10**6]))
        from_file = load(data)
        from_pipe = collect(read_log(Trickle(data, random), "log", ReadOptions()))
        assert from_file.values == from_pipe.values == same(records)
        assert from_file.lines == from_pipe.lines
        assert not from_file.skips and not from_file.notes


@every_format
@every_codec
def test_members_of_an_archive_may_end_anywhere(write, pack, load, same):
    records = random_records(1)
    data = write(records)
    packed = b"".join(pack(part) for part in (data[:3], b"", data[3:500], data[500:]))
    assert load(packed).values == same(records)


@every_format
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_reading_resumes_where_it_stopped(write, pack, load, chunk, same):
    records = random_records(2)
    data = pack(write(records))
    chunk(300)
    whole = load(data)
    for share in (0.1, 0.5, 0.9):
        first = load(data, stop=int(share * whole.batches[-1].end.offset))
        rest = load(data, start=first.batches[-1].end)
        assert first.values + rest.values == same(records)
        assert first.lines + rest.lines == whole.lines


@pytest.mark.parametrize("name", ["jsonl", "utf16", "csv", "indented"])
def test_a_growing_file_gives_only_whole_records(name, load, same):
    records = random_records(3)
    data = WRITERS[name](records)
    for size in Random(0).sample(range(700, len(data)), 15):
        first = load(data[:size], growing=True)
        rest = load(data, start=first.batches[-1].end)
        assert first.values + rest.values == same(records), size
        assert not first.skips and not rest.skips


@every_codec
def test_a_truncated_archive_says_how_far_it_was_read(pack):
    data = as_jsonl(random_records(4, 3000))
    packed, rows = pack(data) + pack(data)[:40], 0
    with pytest.raises(InputError, match="archive is cut short") as caught:
        for batch in read_log(io.BytesIO(packed), "log", ReadOptions()):
            rows += len(batch.rows)
    assert rows > 2000
    assert f"read up to line {rows:,}" in str(caught.value)


@pytest.mark.parametrize("name", ["parquet", "arrow-file", "arrow-stream"])
def test_a_truncated_table_is_an_error_or_unfinished(name, load):
    data = WRITERS[name](random_records(5))[:-100]
    reached = "up to row 56" if name == "arrow-stream" else "No row could be read"
    with pytest.raises(InputError, match=f"^log: .* cut short.*{reached}"):
        load(data)
    with pytest.raises(Unfinished):
        load(data, growing=True)


@every_codec
def test_a_damaged_archive_is_an_error(pack, load):
    with pytest.raises(InputError, match="archive is damaged"):
        load(pack(as_jsonl(random_records(6))) + b"junk after the end")


@every_format
def test_mutated_files_give_rows_or_one_sentence(write, load, mutate, chunk):
    data = write(random_records(7))
    for seed in range(100):
        random = Random(seed)
        chunk(random.choice([900, 10**6]))
        pack = random.choice([bytes] * 12 + list(CODECS.values()))
        damaged = mutate(pack(data[: random.choice([200, None, None])]), random, 1 + seed % 6)
        try:
            batches = load(damaged).batches
        except InputError as problem:
            assert str(problem).startswith("log") and "\n" not in str(problem)
            continue
        for batch in batches:
            batch.rows.validate(full=True)
            assert len(batch.rows) == len(batch.lines)


@pytest.mark.parametrize(
    "data", [b"", b"\n \n", b"\xef\xbb\xbf", pytest.param(gzip.compress(b""), id="gzip"), b"[]"]
)
def test_an_empty_file_has_no_rows(data, load):
    assert load(data).rows == []


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"PK\x03\x04 and so on", {}, "zip archive is cut short"),
        (bytes(range(256)) * 9, {}, "binary data"),
        (b'{"a":1}\n', {"format": "parquet"}, "holds text, not parquet"),
        (b'[{"a":1},\n{"a":2},\n{"a":', {}, "log:3: the JSON is cut short"),
    ],
)
def test_what_cannot_be_read_is_named(data, options, message, load):
    with pytest.raises(InputError, match=message):
        load(data, **options)
