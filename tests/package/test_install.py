"""The package as a user gets it: built, and installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = {"streambope": "streambope", "cli": "streambope/cli", "formats": "streambope/formats"}


def sources():
    """Each file of the product, by its place in the wheel."""
    return {
        f"{place}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, place in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def run(*command, cwd, check=True):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ended = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0 or not check, ended.stdout + ended.stderr
    return ended


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(name.split("/")[:-1]) for name in sources() if name.endswith(".py")}
    assert set(listed) == found


def test_the_lock_pins_everything_and_names_no_index():
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        assert "==" in line.partition(";")[0] and "://" not in line


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("repository")
    for folder in [*FOLDERS, "tests"]:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    settings = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]
    for step in (["init"], ["add", "."], [*settings, "commit", "-m", "Copy"]):
        run("git", *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", repository, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.install
def test_the_wheel_holds_the_product_and_nothing_else(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name for name in names if ".dist-info/" not in name} == sources()
    assert any(name.endswith("/LICENSE") for name in names)


@pytest.mark.install
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_once_installed_it_does_its_main_job(origin, wheel, repository, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, streambope = tmp_path / "env/bin/python", tmp_path / "env/bin/streambope"
    url = f"git+file://localhost{repository}"  # pip 23 insists on a host
    wanted = wheel if origin == "wheel" else f"streambope[plot] @ {url}"
    run(python, "-m", "pip", "install", "-c", ROOT / "requirements.lock", wanted, cwd=tmp_path)

    made = run(streambope, "simulate", "--rows", "50000", "--out", "log.parquet", cwd=tmp_path)
    report = run(python, "-m", "streambope", "eval", "log.parquet", "--json", cwd=tmp_path)
    target = json.loads(report.stdout)["targets"]["target_action"]
    assert target["low"] < float(made.stderr.split()[-1]) < target["high"]

    page = run(streambope, "eval", "log.parquet", "--html", "a.html", cwd=tmp_path, check=False)
    if origin == "wheel":
        assert page.returncode == 2 and f"{python} -m pip install matplotlib" in page.stderr
    else:
        assert "<svg" in (tmp_path / "a.html").read_text(), page.stderr
