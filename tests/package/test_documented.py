import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# A code is given to a Notice, or is the key of a note on the reading.
CODE = re.compile(r'(?:Notice\(|notes\[|notes\.setdefault\(|notes\s*\|?=\s*\{|notes, )\s*"(\w+)"')


def test_every_warning_is_explained():
    paths = [path for top in ("streambope", "formats") for path in (ROOT / top).rglob("*.py")]
    found = {code for path in paths for code in CODE.findall(path.read_text(encoding="utf-8"))}
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert {"unchecked_overlap", "encoding", "no_overlap"} <= found
    assert {code for code in found if f"`{code}`" not in pages} == set()
