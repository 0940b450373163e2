"""The docs' commands run, and the reference agrees with the code."""

import inspect
import re
import subprocess
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import typer

from streambope import api, report
from streambope.choices import CHOICES
from streambope.cli.main import app
from streambope.core.options import Options, flag

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands
REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")


def runnable(page, language):
    marked = rf"^<!-- run -->\n+```{language}\n(.*?)^```"
    return re.findall(marked, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if runnable(page, language)]


def flags_of(command):
    return {name for option in COMMANDS[command].params for name in option.opts if name[0] == "-"}


def section(title):
    return re.search(rf"^## {title}\n(.*?)(?=^## |\Z)", REFERENCE, re.DOTALL | re.MULTILINE)[1]


@pytest.mark.parametrize("page", pages_with("sh"))
def test_a_pages_commands_run_in_order(page, shell, tmp_path):
    script = "\n".join(runnable(page, "sh"))
    ended = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-x", "-c", script],
        cwd=tmp_path,
        env=shell,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert ended.returncode == 0, ended.stderr


@pytest.mark.parametrize("page", pages_with("python"))
def test_a_pages_python_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(runnable(page, "python")), {"__name__": "docs"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_shown_uses_real_options_and_every_link_leads_somewhere(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    for command, rest in re.findall(rf"streambope ({'|'.join(COMMANDS)})\b([^|`#;&\n]*)", text):
        assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= flags_of(command) | {"--help"}
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.DOTALL)
    links = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_lists_exactly_the_options(command):
    first_cells = re.findall(r"^\| (`--.*?) \|", section(f"`{command}`"), re.MULTILINE)
    assert set(re.findall(r"--[a-z-]+", " ".join(first_cells))) == flags_of(command)


def test_the_reference_lists_every_choice_and_default():
    for name, choices in CHOICES.items():
        [row] = re.findall(rf"^\| `{flag(name)}[ `].*", section("`eval`"), re.MULTILINE)
        assert [choice for choice in choices if f"`{choice}`" not in row] == []
        if default := getattr(Options, name, None):
            assert row.endswith(f"| `{default}` |")


def test_the_reference_names_every_field_of_the_json_report():
    kinds = [kind for kind in vars(report).values() if is_dataclass(kind)]
    kinds.remove(report.Curves)
    names = {f.name for kind in kinds for f in fields(kind) if f.metadata.get("json") != "never"}
    assert names - set(re.findall(r"\w+", section("The JSON report"))) == set()


def test_eval_has_an_option_for_every_keyword_of_the_api():
    keywords = {*inspect.signature(api.watch).parameters, *(f.name for f in fields(Options))}
    keywords -= {"logs", "options", "stop", "signals"}
    assert flags_of("eval") - {"--json", "--quiet", "--require-lift"} == set(map(flag, keywords))
