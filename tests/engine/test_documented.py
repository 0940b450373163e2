import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_every_warning_of_the_engine_is_explained():
    source = "".join(path.read_text() for path in (ROOT / "streambope/reporting").glob("*.py"))
    found = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    page = (ROOT / "docs/reading-a-report.md").read_text(encoding="utf-8")
    assert len(found) > 25
    assert {code for code in found if f"`{code}`" not in page} == set()
