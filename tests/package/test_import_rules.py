"""Readers know nothing of the engine, the library never prints, and commands compute nothing."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def nodes(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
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


ENGINE = [f"streambope.{name}" for name in ("evaluator", "events", "models", "stats")]
TERMINAL = ["typer", "rich", "streambope.cli"]


def test_readers_know_nothing_of_the_engine():
    assert importers("formats", *ENGINE, *TERMINAL, "river", "streambope.api") == set()


def test_the_library_leaves_the_terminal_alone():
    assert importers("streambope", *TERMINAL) == {"streambope/__main__.py"}
    for folder in ("streambope", "formats"):
        assert {path for path, node in nodes(folder) if getattr(node, "id", "") == "print"} == set()


def test_the_engine_opens_no_log():
    openers = [f"streambope.formats.{name}" for name in ("sources", "reader", "splits", "follow")]
    for part in ("events", "models", "stats", "views"):
        assert importers(f"streambope/{part}", *openers) == set()


def test_the_commands_compute_no_statistic():
    assert importers("cli", *ENGINE, "numpy", "scipy", "river", "streambope.formats") == set()
