"""The library never prints, and the wheel holds all of it. `make lint` checks the layers."""

import ast
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def nodes(folder, word):
    """Of every module in a folder that holds the word."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths, f"{folder} holds no module"
    for path in paths:
        if word in (text := path.read_text(encoding="utf-8")):
            yield from ((path.name, node) for node in ast.walk(ast.parse(text)))


def test_the_library_never_prints():
    for folder in ("streambope", "formats"):
        assert not {name for name, n in nodes(folder, "print") if getattr(n, "id", "") == "print"}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    paths = (p for top in ("streambope", "formats", "cli") for p in (ROOT / top).rglob("*.py"))
    folders = {".".join(path.relative_to(ROOT).parent.parts) for path in paths}
    assert set(listed) == {f if f.startswith("streambope") else f"streambope.{f}" for f in folders}
