"""What every registered format must do. A format brings its sample as `samples/NAME.*`."""

import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from streambope.errors import UsageError
from streambope.formats import FORMATS
from streambope.formats.batch import ReadOptions
from streambope.formats.format import BinaryFormat, TextFormat
from streambope.formats.splits import plan_splits, read_split

every_format = pytest.mark.parametrize("name", FORMATS)


def sample_of(name):
    for path in (Path(__file__).parent / "samples").glob(f"{name}.*"):
        return path
    pytest.skip(f"put a log of a few rows in tests/formats/samples/{name}.log")


@every_format
def test_a_format_is_declared_under_its_name(name):
    assert isinstance(FORMATS[name], TextFormat | BinaryFormat)
    assert FORMATS[name].name == name


@every_format
def test_batches_say_what_they_are(name, load):
    read = load(sample_of(name).read_bytes(), format=name)
    assert len(read.rows) == len(set(read.lines)) > 1 and not read.skips
    assert {(b.format, b.has_header) for b in read.batches} == {(name, FORMATS[name].has_header)}


@every_format
def test_archives_and_small_reads_change_nothing(name, load, chunk):
    data = sample_of(name).read_bytes()
    whole = load(data, format=name)
    chunk(64)
    packed = load(gzip.compress(data), format=name)
    assert (packed.values, packed.lines) == (whole.values, whole.lines)


@every_format
def test_reading_resumes_from_any_stop(name, load):
    data = sample_of(name).read_bytes()
    whole = load(data, format=name)
    end = whole.batches[-1].end.offset
    for stop in (1, end // 2, end - 1):
        first = load(data, format=name, stop=stop)
        rest = load(data, format=name, start=first.batches[-1].end)
        assert first.values + rest.values == whole.values
        assert first.lines + rest.lines == whole.lines


@every_format
def test_splits_hold_every_row_once(name, load, collect):
    path, options = sample_of(name), ReadOptions(format=name)
    splits = plan_splits([str(path)], options, 3)
    read = collect(batch for split in splits for batch in read_split(split, options))
    whole = load(path.read_bytes(), format=name)
    assert (read.values, read.lines) == (whole.values, whole.lines)


def test_an_unknown_format_is_an_error(load):
    with pytest.raises(UsageError, match=r"--format takes csv, jsonl.*not 'xml'"):
        load(b"a,b\n", format="xml")


def test_the_names_are_listed_without_loading_a_reader():
    code = "import sys, streambope.formats as f; list(f.FORMATS); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "streambope.formats" in loaded and not {"numpy", "pyarrow"} & set(loaded)
