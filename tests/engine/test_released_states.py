"""A state that a release saved opens, whole, in every later one.

`states/version-1.state` is an evaluator after the first 16,500 rows of `world(20_000)`.
`states/version-1.json` has its report, and the attributes of every class that a state can hold.
When those must change, raise `statefile.VERSION`, migrate the old tree, and add new files here.
"""

import json
from pathlib import Path

import pyarrow as pa
from pytest import approx

from streambope import Evaluator

STATES = Path(__file__).with_name("states")


def test_version_1_reports_and_goes_on(world):
    saved = json.loads((STATES / "version-1.json").read_text())["report"]
    evaluator, log = Evaluator.load(STATES / "version-1.state"), world(20_000)
    found = evaluator.report()
    assert (found.rows.read, found.logged.value) == (16_500, approx(saved["logged"]["value"]))
    for name, estimate in saved["targets"]["target_action"]["estimates"].items():
        assert found.targets["target_action"].estimates[name].value == approx(
            estimate["value"], abs=5e-3
        )
    evaluator.update(pa.table(log.columns).slice(16_500))
    later = evaluator.report().targets["target_action"]
    assert later.low < log.value() < later.high
