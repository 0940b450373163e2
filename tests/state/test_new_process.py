"""A state's models open in a process that has not yet made any."""

import subprocess
import sys

import pyarrow as pa

from streambope import Evaluator

LOAD = """
import sys, streambope
print(streambope.Evaluator.load(sys.argv[1]).report().targets["target_action"].value)
"""


def test_learned_models_score_the_waiting_rows_in_a_new_process(world, block, tmp_path):
    block(1000)
    evaluator = Evaluator()
    evaluator.update(pa.table(world(1500).columns))
    evaluator.save(tmp_path / "run.state")
    printed = subprocess.check_output([sys.executable, "-c", LOAD, tmp_path / "run.state"])
    assert float(printed) == evaluator.report().targets["target_action"].value
