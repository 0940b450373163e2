"""The declared fields of `Saved` classes are state format, for ever.

`released/fields.json` lists those that states may hold; "=" marks one that some states lack.
Only ever add to it.
"""

import json
from dataclasses import MISSING, fields
from pathlib import Path

import pytest

from streambope import Evaluator, StateError
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.formats.follow.ledger import Record
from streambope.state.file import locked

RELEASED = json.loads((Path(__file__).with_name("released") / "fields.json").read_text())


def descendants(kind):
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


@pytest.mark.parametrize("name", RELEASED)
def test_no_field_goes_and_a_later_one_has_a_default(name):
    [kind] = [k for k in (*descendants(Saved), Options, Record) if k.__name__ == name]
    declared = {f.name: f for f in fields(kind) if f.metadata.get("saved", True)}
    assert {field.rstrip("=") for field in RELEASED[name].split()} <= declared.keys()
    required = {n for n, f in declared.items() if f.default is MISSING is f.default_factory}
    assert required <= set(RELEASED[name].split())


def test_a_field_of_a_newer_release_is_not_dropped_in_silence():
    tree = Evaluator().snapshot()
    tree["sums"]["pipeline"]["of"]["from_the_future"] = 1
    with pytest.raises(StateError, match="newer streambope"):
        Evaluator.restore(tree)


def test_save_takes_the_lock(tmp_path):
    with locked(tmp_path / "s"), pytest.raises(StateError, match="in use"):
        Evaluator().save(tmp_path / "s")
    assert not (tmp_path / "s").exists()
