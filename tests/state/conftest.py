import lzma
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

_CASES = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("released_cases.py"))))


@pytest.fixture
def cases():
    return _CASES


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Unpacks a released state in a new working folder."""
    monkeypatch.chdir(tmp_path)

    def unpack(version, name):
        path = tmp_path / f"{version}-{name}"
        path.write_bytes(lzma.decompress((_CASES.RELEASED / f"{path.name}.xz").read_bytes()))
        return path

    return unpack


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        saved = [(version, name) for version, names in _CASES.SAVED.items() for name in names]
        metafunc.parametrize(("version", "case"), saved)
