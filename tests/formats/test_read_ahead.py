"""Logs give the same batches, at the same time, when their text goes to the decoding process."""

import gzip
import json
import os
from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np
import pyarrow as pa
import pytest

from streambope.core import child_process
from streambope.errors import InputError
from streambope.formats import FORMATS
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.follow.tracker import Tracker
from streambope.formats.format import TextFormat
from streambope.formats.io import decoding, decoding_process
from streambope.formats.io.decoding_process import DECODING_PROCESS, DecodingProcess
from streambope.formats.sources import read_logs
from streambope.runs.background import read_ahead
from streambope.runs.stopping import Stopped

pytestmark = pytest.mark.skipif(os.name != "posix", reason="elsewhere the thread does the decoding")


def lines(start, stop):
    return "".join(
        json.dumps({"n": n, "text": f"t{n}"}) + "\n" for n in range(start, stop)
    ).encode()


def numbers(batches):
    return [
        n for batch in batches if batch and len(batch.rows) for n in batch.rows["n"].to_pylist()
    ]


@pytest.fixture
def received(monkeypatch, chunk):
    """The batches that came from a process, which now takes over at the first byte."""
    chunk(5000)
    monkeypatch.setattr(decoding_process, "LEAST_BYTES", 0)
    monkeypatch.setattr(decoding_process, "START_SECONDS", 60)
    monkeypatch.setattr(child_process, "cores", lambda: 2)
    batches, receive = [], DecodingProcess.receive
    monkeypatch.setattr(
        DecodingProcess, "receive", lambda self: batches.append(receive(self)) or batches[-1]
    )
    return batches


@pytest.fixture(scope="module")
def shared():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(child_process, "cores", lambda: 2)
        process = DecodingProcess()
    with closing(process):
        yield process


@pytest.fixture
def process(shared, received):
    token = DECODING_PROCESS.set(shared)
    yield shared
    DECODING_PROCESS.reset(token)


@pytest.mark.parametrize("name", [n for n in FORMATS if isinstance(FORMATS[n], TextFormat)])
def test_every_text_format_is_decoded_there_alike(name, process, received, load, chunk):
    for path in (Path(__file__).parent / "samples").glob(f"{name}.*"):
        chunk(64)
        there = load(path.read_bytes(), format=name, wanted=lambda column: column != "x")
        assert received
        DECODING_PROCESS.set(None)
        here = load(path.read_bytes(), format=name, wanted=lambda column: column != "x")
        assert (there.rows, there.lines) == (here.rows, here.lines)
        assert there.batches[-1].end == here.batches[-1].end


def test_bad_deep_and_long_records_keep_their_places(process, load, monkeypatch):
    monkeypatch.setattr(decoding, "_MAX_SENT_BYTES", 8000)
    deep, long = b'{"a":' * 64 + b"1" + b"}" * 64, b'{"n":-1,"text":"%s"}' % (b"x" * 20_000)
    data = b"".join([lines(0, 500), b"{\n", long, b"\n", lines(500, 1000), deep, b"\n"])
    result = load(data)
    assert [row.get("n") for row in result.rows] == [*range(500), -1, *range(500, 1000), None]
    assert result.skips == {501: "malformed"} and result.lines[-1] == 1003


def test_errors_come_after_the_rows_before_them(process, received, tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(lines(0, 2000)) + gzip.compress(lines(0, 9))[:12])
    batches = []
    with pytest.raises(InputError, match=r"cut short. It was read up to line 2,000"):
        batches.extend(read_logs([tmp_path / "log"], ReadOptions()))
    assert numbers(batches) == numbers(received) == list(range(2000))
    (tmp_path / "log").write_text("a;b\n" + "1;2\n" * 3000 + "1,234;2\n")
    with pytest.raises(InputError, match="log:3002: 1,234 may be"):
        list(read_logs([tmp_path / "log"], ReadOptions()))


def test_a_tracked_log_resumes_after_the_last_batch_that_was_taken(process, received, tmp_path):
    (tmp_path / "log").write_bytes(lines(0, 2000))
    ledger, taken = {}, []
    for _ in range(30):
        tracker = Tracker([str(tmp_path / "log")], ReadOptions(), ledger)
        with closing(tracker.batches(Event())) as batches:
            for _, batch in zip(range(3), batches, strict=False):
                taken.append(batch)
                ledger |= batch.ledger
    assert numbers(taken) == numbers(received) == list(range(2000))


def test_a_pipe_that_stays_open_hands_over_all_that_it_has(received, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "pipe", "r+b", buffering=0) as pipe:
        source = read_logs([tmp_path / "pipe"], ReadOptions())
        with closing(read_ahead(source, Event(), Event(), from_files=False)) as batches:
            rows = []
            for start, stop in ((0, 1000), (1000, 1001)):
                pipe.write(lines(start, stop))
                for _, batch in zip(range(2000), batches, strict=False):
                    if len(rows := rows + numbers([batch])) == stop:
                        break
                assert rows == numbers(received) == list(range(stop))


def test_the_loss_of_the_process_is_an_error(received, tmp_path, monkeypatch):
    (tmp_path / "log").write_bytes(lines(0, 2000))
    send = DecodingProcess.send

    def send_until_the_second_text(self, message, text=b""):
        if text and message > 1:
            self._child._process.kill()
        send(self, message, text)

    monkeypatch.setattr(DecodingProcess, "send", send_until_the_second_text)
    source = read_logs([tmp_path / "log"], ReadOptions())
    with pytest.raises(InputError, match="process that decodes the log was stopped"):
        list(read_ahead(source, Event(), Event(), from_files=True))


def test_a_large_file_goes_to_the_process_from_its_start(received, tmp_path, monkeypatch):
    (tmp_path / "log").write_bytes(lines(0, 2000))
    monkeypatch.setattr(decoding_process, "LEAST_BYTES", 40_000)
    source = read_logs([tmp_path / "log"], ReadOptions())
    batches = list(read_ahead(source, Event(), Event(), from_files=True))
    assert numbers(batches) == numbers(received) == list(range(2000))


@pytest.mark.parametrize(("rows", "width", "most"), [(1, 1, 33), (30_000, 1, 3), (9, 2**20, 3)])
def test_little_is_read_ahead(rows, width, most):
    batch, made = Batch(pa.table({"text": ["x" * width] * rows}), "log", np.arange(rows)), []
    source = (made.append(1) or batch for _ in range(100))
    with closing(read_ahead(source, Event(), Event(), from_files=True)) as batches:
        ahead = [len(made) - taken for taken, _ in enumerate(filter(None, batches))]
    assert len(ahead) == 100 and max(ahead) <= most


def test_batches_with_dictionaries_of_their_own_are_joined(process, received, load, chunk):
    data = "".join(f"1:{n}:0.5 | n{n % 7}:{n} w{n // 100}\n" for n in range(3000))
    chunk(5000)
    there = load(data, format="vw")
    assert len(there.batches) < len(received) / 2
    DECODING_PROCESS.set(None)
    here = load(data, format="vw")
    assert (there.rows, there.lines) == (here.rows, here.lines)
    assert {batch.end.line for batch in there.batches} == {b.lines[-1] for b in there.batches}


@pytest.mark.parametrize(("from_files", "kept"), [(True, 1), (False, 3)])
def test_a_stop_leaves_large_batches_to_a_file_but_not_to_a_pipe(from_files, kept):
    stop, read = Event(), Event()

    def batches():
        for _ in range(3):
            yield Batch(pa.table({"n": np.arange(5000)}), "log", np.arange(5000))
        read.set()

    found = []
    with pytest.raises(Stopped):
        for batch in filter(None, read_ahead(batches(), stop, Event(), from_files)):
            found.append(batch)
            assert read.wait(30)
            stop.set()
    assert len(found) == kept
