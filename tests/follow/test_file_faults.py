"""Faults 5 to 16: what can happen to the files. Each row must be read once, in order."""

import builtins
import errno
import gzip
import io
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambope.errors import InputError
from streambope.formats.follow.content import Content
from streambope.formats.io import lines as line_reader


def upto(count):
    return list(range(count))


def rotated(log, suffix):
    return log.with_name(f"{log.name}.{suffix}")


def rotate(log):
    for number in range(9, 0, -1):
        for ending in ("", ".gz"):
            if rotated(log, f"{number}{ending}").exists():
                rotated(log, f"{number}{ending}").rename(rotated(log, f"{number + 1}{ending}"))
    log.rename(rotated(log, 1))
    log.touch()


def pack(path):
    path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


def parquet(start, stop, **keywords):
    sink = io.BytesIO()
    pq.write_table(pa.table({"n": range(start, stop)}), sink, **keywords)
    return sink.getvalue()


@pytest.fixture(params=["file", "glob", "folder"])
def pattern(request, log):
    return {"file": log, "glob": f"{log}*", "folder": log.parent}[request.param]


@pytest.fixture(params=["running", "restarted"])
def poll(request):
    return lambda reader: (reader.restart() if request.param == "restarted" else reader).poll()


def test_05_a_half_written_line_waits_even_if_it_parses(log, lines, reader, append, poll):
    row = '{"n": 3, "city": "Zürich"}'.encode()
    middle = row.index("ü".encode()) + 1
    log.write_bytes(lines(0, 3) + row[:middle])
    follower = reader(log)
    assert poll(follower) == upto(3)
    append(log, row[middle:])
    assert poll(follower) == upto(3)
    append(log, b"\n")
    assert poll(follower) == upto(4)
    assert (follower.skips, follower.notes) == ([], {})


def test_06_a_finished_files_last_line_counts_without_a_line_end(log, lines, reader, pattern, poll):
    log.write_bytes(lines(0, 3)[:-1])
    follower = reader(pattern)
    assert poll(follower) == upto(2)
    rotate(log)
    log.write_bytes(lines(3, 5))
    assert poll(follower) == upto(5)
    assert poll(follower) == upto(5)


def test_06_a_torn_last_line_is_reported_and_not_joined(log, lines, reader, later, poll):
    log.write_bytes(lines(0, 3) + b'{"n": ')
    follower = reader(log)
    poll(follower)
    rotate(log)
    log.write_bytes(b"99}\n" + lines(3, 5))
    poll(follower)
    later(10)
    assert poll(follower) == upto(5)
    assert follower.skips == [("malformed", str(log), 1), ("malformed", f"{log}.1", 4)]


def test_07_bad_lines_are_skipped_once_with_their_place(
    log, lines, reader, append, poll, monkeypatch
):
    monkeypatch.setattr(line_reader, "MAX_RECORD_BYTES", 5000)
    log.write_bytes(lines(0, 2) + b"oops\n" + lines(2, 3) + b'{"n": "' + b"x" * 20_000)
    follower = reader(log)
    assert poll(follower) == upto(3)
    append(log, b'"}\n' + lines(3, 5))
    assert poll(follower) == upto(5)
    assert follower.skips == [("malformed", str(log), 3), ("too_long", str(log), 5)]


def test_08_a_renamed_file_is_read_while_its_writer_holds_it(log, lines, reader, pattern, poll):
    with open(log, "ab", buffering=0) as writer:
        writer.write(lines(0, 10))
        follower = reader(pattern)
        poll(follower)
        writer.write(lines(10, 20))
        rotate(log)
        assert poll(follower) == upto(20)
        log.write_bytes(lines(20, 30))
        assert poll(follower) == upto(30)
        writer.write(lines(30, 40))
        assert poll(follower) == upto(40)
    assert follower.gaps == []


@pytest.mark.parametrize("name", ["app.old", "app-2025-01-31.log", "archive", "app.log-20250131"])
def test_08_any_new_name_is_found(log, lines, reader, append, poll, name):
    log.write_bytes(lines(0, 10))
    follower = reader(log)
    poll(follower)
    append(log, lines(10, 20))
    log.rename(log.with_name(name))
    log.write_bytes(lines(20, 30))
    assert poll(follower) == upto(30)
    assert poll(follower) == upto(30)
    assert follower.gaps == []


def test_09_rotations_during_downtime_are_read_oldest_first(log, lines, reader, append, pattern):
    log.write_bytes(lines(0, 10))
    follower = reader(pattern)
    follower.poll()
    follower.restart()
    for start in range(10, 50, 10):
        append(log, lines(start, start + 10))
        rotate(log)
        if rotated(log, 2).exists():
            pack(rotated(log, 2))
    log.write_bytes(lines(50, 60))
    assert follower.poll() == upto(60)
    assert follower.gaps == []


@pytest.mark.parametrize("name", ["app.log-2025010{}", "app-2025-01-0{}.log"])
def test_09_dated_rotations_are_read_in_order(log, lines, reader, append, pattern, name):
    log.write_bytes(lines(0, 10))
    follower = reader(pattern)
    follower.poll()
    follower.restart()
    for day in (1, 2, 3):
        append(log, lines(10 * day, 10 * day + 10))
        log.rename(log.with_name(name.format(day)))
    log.write_bytes(lines(40, 50))
    assert follower.poll() == upto(50)


def test_09_a_lost_file_stops_the_run_once_and_the_gap_is_kept(log, lines, reader, pattern):
    log.write_bytes(lines(0, 10))
    follower = reader(pattern)
    follower.poll()
    follower.restart()
    log.unlink()
    rotated(log, 1).write_bytes(lines(20, 30))
    log.write_bytes(lines(30, 40))
    with pytest.raises(InputError, match=r"may be a gap before .*app\.log\.1"):
        follower.poll()
    assert follower.rows == upto(10)
    assert follower.restart().poll() == [*range(10), *range(20, 40)]
    assert len(follower.gaps) == 1 and "after line 10" in follower.gaps[0]


def test_09_rotations_from_before_the_first_run_are_not_asked_for(log, lines, reader, poll):
    rotated(log, 1).write_bytes(lines(100, 110))
    log.touch()
    follower = reader(log)
    assert poll(follower) == []
    log.write_bytes(lines(0, 10))
    rotate(log)
    pack(rotated(log, 2))
    log.with_name("app-2.log").write_bytes(lines(200, 210))
    assert poll(follower) == upto(10)
    follower.patterns = [f"{log}.*"]
    assert sorted(follower.restart().poll()) == [*range(10), *range(100, 110)]


@pytest.mark.parametrize("regrown", [2, 200], ids=["10_shrunk", "11_regrown"])
def test_10_11_copytruncate_is_finished_from_the_copy(
    log, lines, reader, append, pattern, poll, regrown
):
    log.write_bytes(lines(0, 50))
    follower = reader(pattern)
    poll(follower)
    append(log, lines(50, 60))
    shutil.copy(log, rotated(log, 1))
    log.write_bytes(lines(60, 60 + regrown))
    assert poll(follower) == upto(60 + regrown)
    assert poll(follower) == upto(60 + regrown)
    assert len(follower.gaps) == 1 and "may be lost" in follower.gaps[0]


@pytest.mark.parametrize("first", [1, 50])
def test_10_a_copy_that_is_behind_is_not_read_again(
    log, lines, reader, append, pattern, poll, first
):
    log.write_bytes(lines(0, first))
    follower = reader(pattern)
    poll(follower)
    shutil.copy(log, rotated(log, 1))
    append(log, lines(first, 60))
    assert poll(follower) == upto(60)
    log.write_bytes(lines(60, 70))
    assert poll(follower) == upto(70)
    assert poll(follower) == upto(70)
    assert len(follower.gaps) == 1


def test_11_a_truncation_in_the_middle_of_a_read_mixes_nothing(log, lines, reader, monkeypatch):
    monkeypatch.setattr(line_reader, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(line_reader, "MAX_CHUNK_BYTES", 1000)
    log.write_bytes(lines(0, 3000))
    follower = reader(log)
    for batch in follower.tracker.catch_up():
        follower.count(batch)
        if len(follower.rows) > 100 and not rotated(log, 1).exists():
            shutil.copy(log, rotated(log, 1))
            log.write_bytes(lines(3000, 6000))
    assert (follower.rows, follower.skips) == (upto(6000), [])


def test_11_leading_nuls_are_reported(log, lines, reader, poll):
    with open(log, "wb", buffering=0) as writer:
        writer.write(lines(0, 2000))
        follower = reader(log)
        poll(follower)
        shutil.copy(log, rotated(log, 1))
        os.truncate(log, 0)
        writer.write(lines(2000, 2010))
        assert poll(follower) == upto(2010)
        writer.write(lines(2010, 2020))
        assert poll(follower) == upto(2020)
    assert "append" in follower.notes["leading_nuls"] and follower.skips == []


def test_12_other_content_on_the_same_inode_starts_at_zero(log, lines, reader, poll):
    log.write_bytes(lines(10, 20))
    follower = reader(log)
    poll(follower)
    before = log.stat()
    log.write_bytes(lines(20, 30))
    os.utime(log, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (log.stat().st_ino, log.stat().st_size) == (before.st_ino, before.st_size)
    follower.tracker.survey.files[0].due = 0  # the two writes may share a clock tick
    assert poll(follower) == list(range(10, 30))
    assert len(follower.gaps) == 1


@pytest.mark.parametrize("first", [2, 100])
def test_12_the_same_content_on_a_new_inode_resumes(log, lines, reader, poll, first):
    log.write_bytes(lines(0, first))
    follower = reader(log)
    poll(follower)
    log.with_name(".new").write_bytes(lines(0, 110))
    log.with_name(".new").rename(log)
    assert poll(follower) == upto(110)
    assert follower.gaps == []


@pytest.mark.parametrize("shared", [1, 100])
def test_13_two_files_that_start_alike_both_count(log, lines, reader, append, poll, shared):
    other = log.with_name("b.log")
    log.touch()
    follower = reader(log.parent)
    assert poll(follower) == []
    log.write_bytes(lines(0, shared + 5))
    other.write_bytes(lines(0, shared))
    assert poll(follower) == upto(shared + 5)
    append(other, lines(500, 505))
    assert poll(follower) == [*range(shared + 5), *range(shared), *range(500, 505)]
    assert len(poll(follower)) == 2 * shared + 10


def test_13_csv_files_share_a_header(log, reader, append, poll):
    log.write_bytes(b"n,action\n")
    follower = reader(log)
    for n in range(4):
        poll(follower)
        append(log, b"%d,a\n" % n)
        assert poll(follower) == upto(n + 1)
        rotate(log)
        log.write_bytes(b"n,action\n")
    assert follower.gaps == []


def test_13_a_rotated_log_of_equal_rows_is_a_new_log(log, lines, reader, poll):
    log.write_bytes(lines(0, 1) * 500)
    follower = reader(log)
    poll(follower)
    rotate(log)
    log.write_bytes(lines(0, 1) * 700)
    assert len(poll(follower)) == 1200
    assert len(poll(follower)) == 1200


def test_13_what_cannot_be_told_apart_stops_the_run(log, lines, reader):
    log.write_bytes(lines(0, 1))
    follower = reader(log.parent)
    follower.poll()
    log.with_name("b.log").write_bytes(lines(0, 2))
    with pytest.raises(InputError, match="to tell a copy from a new log"):
        follower.poll()
    log.with_name("b.log").write_bytes(b"\n" + lines(0, 2))
    assert follower.restart().poll() == [0, 0, 1]


def test_14_an_archive_and_its_plain_twin_count_once(log, lines, reader, append, pattern, poll):
    log.write_bytes(lines(0, 3000))
    follower = reader(pattern)
    poll(follower)
    append(log, lines(3000, 3010))
    rotate(log)
    archive = gzip.compress(rotated(log, 1).read_bytes())
    for size in (1, 30, len(archive) // 2, len(archive)):
        rotated(log, "1.gz").write_bytes(archive[:size])
        assert poll(follower) == upto(3010)
    rotated(log, 1).unlink()
    assert poll(follower) == upto(3010)
    assert (follower.gaps, follower.skips) == ([], [])


def test_14_an_unfinished_archive_is_tried_again(log, lines, reader, poll):
    log.write_bytes(lines(0, 2000))
    follower = reader(log)
    follower.poll()
    follower.restart()
    log.unlink()
    archive = gzip.compress(lines(0, 9000)[:-1])
    for share in (0.1, 0.6):
        rotated(log, "1.gz").write_bytes(archive[: int(share * len(archive))])
        assert len(poll(follower)) < 9000
    rotated(log, "1.gz").write_bytes(archive)
    assert poll(follower) == upto(9000)
    assert (follower.gaps, follower.skips) == ([], [])


def test_14_an_archive_of_an_unknown_kind_is_a_gap(log, lines, reader):
    log.write_bytes(lines(0, 10))
    follower = reader(log)
    follower.poll()
    follower.restart()
    rotated(log, "1.br").write_bytes(pa.compress(lines(0, 20), "brotli", asbytes=True))
    log.unlink()
    log.write_bytes(lines(20, 30))
    assert follower.poll() == [*range(10), *range(20, 30)]
    assert len(follower.gaps) == 1


def test_15_a_missing_path_is_waited_for_and_a_deleted_file_drained(log, lines, reader, later):
    follower = reader(log)
    assert follower.poll() == [] and "Waiting" in follower.remarks["missing_log"]
    with open(log, "ab", buffering=0) as writer:
        writer.write(lines(0, 10))
        assert follower.poll() == upto(10) and follower.remarks == {}
        log.unlink()
        writer.write(lines(10, 20))
        assert follower.poll() == upto(20) and "missing_log" in follower.remarks
    later(100)
    follower.poll()
    follower.poll()
    assert not follower.tracker.matcher.open_files
    log.write_bytes(lines(20, 30))
    assert follower.poll() == upto(30)
    assert follower.gaps == []


def test_15_a_folder_that_was_away_is_not_read_again(log, lines, reader, append, poll):
    log.write_bytes(lines(0, 10))
    follower = reader(log.parent)
    poll(follower)
    away = log.parent.rename(log.parent.with_name("away"))
    poll(follower)
    append(away / log.name, lines(10, 20))
    away.rename(log.parent)
    assert poll(follower) == upto(20)
    assert follower.gaps == []


@pytest.mark.parametrize("when", ["opening", "reading"])
def test_15_a_read_error_is_not_the_end(log, lines, reader, append, later, monkeypatch, when):
    log.write_bytes(lines(0, 10))
    follower = reader(log)
    follower.poll()
    append(log, lines(10, 20))

    def fail(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:  # file modes would not stop a test that runs as root
        patch.setattr(*((builtins, "open") if when == "opening" else (Content, "read")), fail)
        assert follower.restart().poll() == upto(10)
    assert "Input/output error" in follower.remarks["unreadable"]
    later(2)
    assert follower.poll() == upto(20)
    assert (follower.gaps, follower.remarks) == ([], {})


def test_16_parquet_waits_for_its_footer(log, reader, later, poll):
    whole, part = parquet(0, 100), log.with_name("part-0.parquet")
    follower = reader(log.parent)
    for size in (0, 2, 4, 50, len(whole) - 1):
        part.write_bytes(whole[:size])
        assert poll(follower) == []
    later(10)
    assert poll(follower) == [] and "lacks its end" in follower.remarks["unfinished"]
    part.write_bytes(whole)
    assert poll(follower) == upto(100)
    part.rename(log.with_name("done.parquet"))
    log.with_name("part-1.parquet").write_bytes(parquet(100, 200))
    assert poll(follower) == upto(200)
    assert follower.gaps == []


def test_16_parquet_resumes_within_a_row_group(log, reader):
    log.write_bytes(parquet(0, 100_000, row_group_size=70_000))
    follower = reader(log)
    for batch in follower.tracker.catch_up():
        follower.count(batch)
        if follower.rows:
            break
    assert 0 < len(follower.rows) < 70_000
    assert follower.restart().poll() == upto(100_000)


def test_16_parquet_that_was_rewritten_with_more_rows_is_refused(log, reader, poll):
    log.write_bytes(parquet(0, 100))
    follower = reader(log)
    poll(follower)
    log.write_bytes(parquet(0, 150))
    with pytest.raises(InputError, match="edited or rewritten"):
        poll(follower)
    assert follower.rows == upto(100)


def rotate_twice_unseen(log, lines, follower, append, names):
    """Rows 0 to 19 end up under the first name, and 20 to 29 under the second."""
    log.write_bytes(lines(0, 10))
    follower.poll()
    follower.restart()
    for start, name in zip((10, 20), names, strict=True):
        append(log, lines(start, start + 10))
        log.rename(log.with_name(name))
    log.write_bytes(lines(30, 40))


@pytest.mark.parametrize("follow", [True, False])
def test_rotations_with_an_added_extension_are_read(log, lines, reader, append, pattern, follow):
    follower = reader(pattern, follow=follow)
    rotate_twice_unseen(log, lines, follower, append, ["app.log.2.old", "app.log.1.old"])
    pack(rotated(log, "2.old"))
    assert follower.poll() == upto(40)
    assert follower.gaps == []


@pytest.mark.parametrize(
    "names",
    [
        ["app.log.2.prev", "app.log.1.prev"],
        ["monday", "tuesday"],
        ["app.log.1", "app.log.saved"],
        ["app-Jan30.log", "app-Jan31.log"],
    ],
    ids=" ".join,
)
def test_a_rotation_that_is_not_recognised_is_a_gap(log, lines, reader, append, names):
    follower = reader(log)
    rotate_twice_unseen(log, lines, follower, append, names)
    assert follower.poll() == [*range(20), *range(30, 40)]
    follower.restart().poll()
    (gap,) = follower.gaps
    assert f"{names[1]} was written after that" in gap


def test_a_missing_rotation_number_is_a_gap(log, lines, reader, append, pattern):
    follower = reader(pattern)
    rotate_twice_unseen(log, lines, follower, append, ["app.log.2", "app.log.1"])
    rotated(log, 1).unlink()
    follower.poll()
    (gap,) = follower.gaps
    assert "rotation number 1 is missing" in gap


def test_copies_and_other_files_beside_a_rotated_log_are_no_gap(log, lines, reader, poll):
    log.write_bytes(lines(0, 10))
    follower = reader(log)
    poll(follower)
    log.rename(rotated(log, "old"))
    log.write_bytes(lines(10, 20))
    shutil.copy(log, rotated(log, "copy"))
    rotated(log, "pid").write_text("1234\n")
    log.with_name("other.jsonl").write_text('{"level": "info"}\n')
    assert poll(follower) == upto(20)
    assert follower.gaps == []
