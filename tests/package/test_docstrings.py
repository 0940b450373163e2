import doctest
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
WITH_EXAMPLES = [
    "streambope."
    + ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("streambope.")
    for folder in ("streambope", "formats", "cli")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(import_module(module), verbose=False)
    assert outcome.attempted and not outcome.failed
