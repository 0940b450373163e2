import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from streambope.cli.main import main
from streambope.simulate import simulate
from streambope.views.table_file import TableFile


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process and in an empty folder; a new process takes seconds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setenv("STREAMBOPE_DEBUG", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    for name in ("COLUMNS", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Result(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def log(tmp_path_factory):
    """3,000 simulated rows, with propensities."""
    path = tmp_path_factory.mktemp("logs") / "log.jsonl"
    with TableFile(path) as file:
        for block in simulate(3000, propensities=True):
            file.write(block)
    return path


@pytest.fixture(scope="session")
def shell():
    """An environment in which `streambope` and `python` are the ones under test."""
    kept = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    return kept | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
