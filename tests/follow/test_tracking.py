"""A job that runs now and then, the size of the ledger, and rotations in random order."""

import gzip
import os
import random
import shutil

import pytest

from streambope.errors import InputError
from streambope.formats.follow import file, ledger


def test_a_daily_job_reads_only_what_is_new(log, lines, reader, append):
    job = reader(log.parent, follow=False)
    days = [log.with_name(f"day-{day}.jsonl") for day in (8, 9, 10)]
    days[0].write_bytes(lines(0, 100))
    assert job.poll() == list(range(100))
    append(days[0], lines(100, 110))
    days[1].write_bytes(gzip.compress(lines(110, 120)))
    days[2].write_bytes(lines(120, 130))
    assert job.poll() == list(range(130))
    days[1].unlink()
    assert job.poll() == list(range(130))
    assert job.gaps == [] and len(ledger.records_of(job.ledger)) == 3


def test_a_job_takes_a_whole_last_row_and_leaves_half_of_one(log, lines, reader, append):
    log.write_bytes(lines(0, 3)[:-1])
    job = reader(log, follow=False)
    assert job.poll() == [0, 1, 2]
    append(log, b"\noops\n" + lines(3, 4)[:20])
    assert job.poll() == [0, 1, 2] and f"{log}:5 " in job.remarks["unfinished"]
    append(log, lines(3, 4)[20:])
    assert job.poll() == [0, 1, 2, 3]
    assert job.skips == [("malformed", str(log), 4)]


def test_a_csv_row_without_a_line_end_waits_until_the_file_is_quiet(log, reader, append, later):
    log.write_bytes(b"action,n\na,1\nb,2")
    job = reader(log, follow=False)
    assert job.poll() == [1]
    append(log, b"5")
    later(100)
    assert job.poll() == [1, 25]


def test_a_copy_counts_once_and_is_named(log, lines, reader):
    log.write_bytes(lines(0, 100))
    shutil.copy(log, log.with_name("copy.log"))
    job = reader(log.parent, follow=False)
    assert job.poll() == list(range(100))
    assert "copy.log repeats rows of" in job.remarks["duplicate_file"]


def test_cumulative_exports_count_each_row_once(log, lines, reader):
    job = reader(log.parent, follow=False)
    for day in (1, 2, 3):
        log.with_name(f"export-{day}.jsonl").write_bytes(lines(0, 100 * day))
        assert job.poll() == list(range(100 * day))


def test_an_edited_log_is_refused_rather_than_counted_twice(log, lines, reader):
    log.write_bytes(lines(0, 1000))
    job = reader(log, follow=False)
    job.poll()
    log.write_bytes(lines(0, 500) + lines(501, 1100))
    with pytest.raises(InputError, match="edited or rewritten"):
        job.poll()


def test_a_missing_log_is_an_error_in_a_first_job(log, reader):
    with pytest.raises(InputError, match="names no file"):
        reader(log, follow=False).poll()


def test_a_uri_is_resumed_too(log, lines, reader, append):
    log.write_bytes(lines(0, 10))
    job = reader(log.parent.as_uri(), follow=False)
    job.poll()
    append(log, lines(10, 20))
    assert job.poll() == list(range(20))


def test_a_followers_ledger_and_open_files_stay_bounded(log, lines, reader, later, monkeypatch):
    monkeypatch.setattr(ledger, "KEPT_GONE_FILES", 5)
    monkeypatch.setattr(file, "OPEN_FILES", 4)
    follower = reader(log.parent)
    for day in range(60):
        log.with_name(f"{day}.jsonl").write_bytes(lines(10 * day, 10 * day + 10))
        log.with_name(f"{day - 6}.jsonl").unlink(missing_ok=True)
        later(86400)
        follower.poll()
        assert len(follower.tracker.matcher.open_files) <= 4
    assert (follower.rows, follower.gaps) == (list(range(600)), [])
    assert len(ledger.records_of(follower.ledger)) <= 6 + 8


@pytest.mark.parametrize("seed", range(12))
def test_random_writes_rotations_and_crashes(log, lines, reader, append, seed):
    """A crash goes back to an earlier snapshot, so the files are ahead of the ledger."""
    chance = random.Random(seed)
    log.touch()
    follower = reader([log, log.parent, f"{log}*"][seed % 3])
    follower.poll()
    snapshot, written, pending = ([], follower.ledger), 0, b""
    older = []  # newest first

    def shift():
        for number in range(len(older), 0, -1):
            ending = ".gz" if older[number - 1].endswith(".gz") else ""
            os.rename(older[number - 1], f"{log}.{number + 1}{ending}")
            older[number - 1] = f"{log}.{number + 1}{ending}"
        older.insert(0, f"{log}.1")

    for _ in range(120):
        step = chance.choice(["write"] * 4 + ["poll"] * 3 + ["save", "crash", "rotate", "pack"])
        if step == "write":
            count = chance.choice([1, 2, 30])
            pending += lines(written, written + count)
            written, size = written + count, len(pending) - chance.choice([0, 0, 17])
            append(log, pending[:size])
            pending = pending[size:]
        elif step == "poll":
            follower.poll()
        elif step == "save":
            snapshot = (list(follower.rows), follower.ledger)
        elif step == "crash":
            follower.rows, follower.ledger = list(snapshot[0]), snapshot[1]
            follower.restart()
        elif step == "rotate" and not pending:
            shift()
            (shutil.copy if seed >= 6 else os.rename)(log, older[0])
            log.write_bytes(b"")
        elif step == "pack" and (plain := [name for name in older if not name.endswith(".gz")]):
            with open(plain[-1], "rb") as source:
                append(plain[-1] + ".gz", gzip.compress(source.read()))
            os.unlink(plain[-1])
            older[older.index(plain[-1])] += ".gz"
    append(log, pending)
    assert follower.poll() == list(range(written))
    assert follower.skips == []


def test_an_older_archive_of_the_log_is_not_taken_for_its_rotation(log, lines, reader, append):
    log.write_bytes(lines(0, 300))
    log.with_name(log.name + ".gz").write_bytes(gzip.compress(lines(0, 400)))
    job = reader(log, follow=False)
    assert job.poll() == list(range(300))
    append(log, lines(300, 400))
    assert job.poll() == list(range(400)) and job.gaps == []
