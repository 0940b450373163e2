"""Faults 2 to 4: the snapshot itself."""

import errno
import os
import stat

import numpy as np
import pytest

from streambope import StateError, evaluate
from streambope.state import file as statefile
from streambope.state.file import locked, read_state, write_state

TREE = {"big": 2**100, "text": "é\udcff", "list": [None, True, 0.1, {"a": np.eye(3, dtype="f4")}]}


def test_a_tree_comes_back_as_it_was_and_is_private(tmp_path):
    arrays = {"empty": np.zeros((0, 4)), "flags": np.array([True]), "cut": np.arange(9)[::2]}
    write_state(tmp_path / "s", TREE | arrays)
    tree = read_state(tmp_path / "s")
    np.testing.assert_equal(tree, TREE | arrays)
    assert tree["list"][3]["a"].dtype == np.float32 and tree["cut"].flags.writeable
    assert stat.S_IMODE((tmp_path / "s").stat().st_mode) == 0o600


def test_objects_are_never_saved(tmp_path):
    with pytest.raises(TypeError):
        write_state(tmp_path / "s", {"a": np.array([object()])})


def test_02_a_full_disk_leaves_the_previous_state(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_state(tmp_path / "s", {"n": 1})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StateError, match="No space left"):
        write_state(tmp_path / "s", {"n": 2})
    assert read_state(tmp_path / "s") == {"n": 1} and os.listdir(tmp_path) == ["s"]


def test_02_the_file_of_a_killed_save_is_ignored_and_removed(tmp_path):
    write_state(tmp_path / "s", {"n": 1})
    (tmp_path / ".s.0123abcd.tmp").write_bytes(statefile.MARK)
    with locked(tmp_path / "s"):
        assert read_state(tmp_path / "s") == {"n": 1}
    assert os.listdir(tmp_path) == ["s"]


def test_03_every_flipped_byte_and_every_cut_is_refused(tmp_path):
    path = tmp_path / "s"
    write_state(path, TREE)
    whole = path.read_bytes()
    for place in range(len(whole)):
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            path.write_bytes(damaged)
            with pytest.raises(StateError, match=r"is damaged|is not a streambope state"):
                read_state(path)


@pytest.mark.parametrize("cause", ["checksum", "version 99", "--seed", "not an evaluator"])
def test_03_a_run_names_the_cause_and_leaves_the_file(log, events, tmp_path, monkeypatch, cause):
    state = tmp_path / "s"
    log.write_bytes(b"".join(events[:50]))
    with monkeypatch.context() as patch:
        patch.setattr(statefile, "VERSION", 99 if cause == "version 99" else 2)
        evaluate(log, state=state, seed=int(cause == "--seed"))
    if cause == "checksum":
        state.write_bytes(state.read_bytes()[:-100])
    if cause == "not an evaluator":
        write_state(state, TREE)
    before = state.read_bytes()
    with pytest.raises(StateError, match=cause):
        evaluate(log, state=state, seed=0)
    assert state.read_bytes() == before


def test_04_the_lock_holds_under_another_name_and_through_a_save(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "s")
    with locked(tmp_path / "s"):
        write_state(tmp_path / "link", {})
        with pytest.raises(StateError, match="in use"), locked(tmp_path / "link"):
            pass
    with locked(tmp_path / "link"):
        assert (tmp_path / "link").is_symlink()
