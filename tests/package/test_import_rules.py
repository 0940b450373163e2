"""Readers know nothing of the engine, the library never prints, and commands compute nothing."""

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


def importers(folder, *modules):
    found = set()
    for path, node in nodes(folder):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}." for alias in node.names]
            if any(name.startswith(f"{module}.") for name in names for module in modules):
                found.add(path)
    return found


BELOW_EVALUATOR = ("pipeline.py", "events", "models", "stats", "reporting")
ENGINE = [f"streambope.{part.removesuffix('.py')}" for part in ("evaluator", *BELOW_EVALUATOR)]
RUNS = ["streambope.api", "streambope.runs"]
TERMINAL = ["typer", "rich", "streambope.cli"]


def test_readers_know_nothing_of_the_engine():
    assert importers("formats", *ENGINE, *TERMINAL, *RUNS, "river") == set()


def test_the_library_leaves_the_terminal_alone():
    assert importers("streambope", *TERMINAL) == {"streambope/__main__.py"}
    for folder in ("streambope", "formats"):
        assert {path for path, node in nodes(folder) if getattr(node, "id", "") == "print"} == set()


def test_the_engine_opens_no_log():
    openers = [f"streambope.formats.{name}" for name in ("sources", "reader", "splits", "follow")]
    for part in (*BELOW_EVALUATOR, "views"):
        assert importers(f"streambope/{part}", *openers, *RUNS) == set()


def test_the_engine_knows_nothing_of_how_results_are_shown_or_written():
    above = [f"streambope.{name}" for name in ("evaluator", "views", "writing", "statefile")]
    for part in BELOW_EVALUATOR:
        assert importers(f"streambope/{part}", *above) == set()


def test_views_need_only_the_report():
    assert importers("streambope/views", *ENGINE) == set()


def test_the_commands_compute_no_statistic():
    assert importers("cli", *ENGINE, "numpy", "scipy", "river", "streambope.formats") == set()


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    paths = (path for top in ("streambope", "formats", "cli") for path, _ in nodes(top))
    folders = {".".join(Path(path).parent.parts) for path in paths}
    assert set(listed) == {f if f.startswith("streambope") else f"streambope.{f}" for f in folders}
