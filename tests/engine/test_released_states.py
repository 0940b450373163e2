"""A state that a release saved opens, whole, in every later one.

`states/version-1.state` is an evaluator after the first 16,500 rows of `world(20_000)`.
`states/version-1.json` has its report, and the attributes of every class that a state can hold.
When those must change, raise `statefile.VERSION`, migrate the old tree, and add new files here.
"""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
from pytest import approx

from streambope import Evaluator
from streambope.core.saved import Saved
from streambope.state import file as statefile

STATES = Path(__file__).with_name("states")


def layout_of_every_class(world):
    columns, layout = (
        world(16_400).having(id=np.char.add("u", (np.arange(16_400) % 99).astype(str))),
        {},
    )

    def collect(tree):
        if isinstance(tree, dict) and "object" in tree:
            layout[tree["object"]] = sorted({*tree["of"], *layout.get(tree["object"], ())})
        for item in tree.values() if isinstance(tree, dict) else tree if type(tree) is list else ():
            collect(item)

    for options in (
        {"uniform": True, "learner": "linear"},
        {"action_type": "continuous", "bandwidth": 0.3, "context": "keen"},
        {"learner": "boosted", "action_features": {"action": [0, 1, 2], "price": [1, 2, 3]}},
    ):
        evaluator = Evaluator(**options)
        evaluator.update(columns)
        collect(evaluator.snapshot())
    return layout


def test_version_1_reports_and_goes_on(world):
    saved = json.loads((STATES / "version-1.json").read_text())["report"]
    evaluator, log = Evaluator.load(STATES / "version-1.state"), world(20_000)
    found = evaluator.report()
    assert (found.rows.read, found.logged.value) == (16_500, approx(saved["logged"]["value"]))
    for name, estimate in saved["targets"]["target_action"]["estimates"].items():
        assert found.targets["target_action"].estimates[name].value == approx(
            estimate["value"], abs=1e-4
        )
    evaluator.update(pa.table(log.columns).slice(16_500))
    later = evaluator.report().targets["target_action"]
    assert later.low < log.value() < later.high


def test_the_layout_is_that_of_the_current_version(world):
    expected = json.loads((STATES / f"version-{statefile.VERSION}.json").read_text())["layout"]
    assert layout_of_every_class(world) == expected
    leaves = {name for name, kind in Saved.classes_by_name.items() if not kind.__subclasses__()}
    assert leaves <= expected.keys()
