"""The library never prints, and the wheel holds all of it. `make lint` checks the layers."""

import ast
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def nodes(folder):
    """Of every module in a folder, or of one file."""
    paths = [ROOT / folder] if folder.endswith(".py") else sorted((ROOT / folder).rglob("*.py"))
    assert paths, f"{folder} holds no module"
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(ROOT).as_posix(), node


def test_the_library_never_prints():
    for folder in ("streambope", "formats"):
        assert {path for path, node in nodes(folder) if getattr(node, "id", "") == "print"} == set()


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    paths = (path for top in ("streambope", "formats", "cli") for path, _ in nodes(top))
    folders = {".".join(Path(path).parent.parts) for path in paths}
    assert set(listed) == {f if f.startswith("streambope") else f"streambope.{f}" for f in folders}
