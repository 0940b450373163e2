"""What only a real process shows: pipes, terminals, signals and imports."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

import streambope

pty = pytest.importorskip("pty")
COMMAND = [sys.executable, "-m", "streambope"]
STYLE = re.compile(r"\x1b\[[0-9;]*m")


@contextmanager
def on_a_terminal(arguments, environment):
    """The process, and a function that reads its screen until some text shows."""
    ours, theirs = pty.openpty()
    environment = environment | {"TERM": "xterm", "COLUMNS": "80", "LINES": "40", "PYTHONUTF8": "1"}
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env=environment,
    )
    os.close(theirs)
    screen = bytearray()

    def read_until(text):
        deadline = time.monotonic() + 120
        with suppress(OSError):  # the process has ended
            while text.encode() not in screen and time.monotonic() < deadline:
                if select.select([ours], [], [], 1)[0]:
                    screen.extend(os.read(ours, 65536))
        assert text in screen.decode(errors="replace")
        return screen.decode(errors="replace")

    try:
        yield process, read_until
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "eval", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pyarrow", "river", "rich", "pydantic", "matplotlib"}
    assert max(map(len, shown.stdout.splitlines())) <= 100
    assert re.search(r"Columns:.*Output:.*Method:.*Examples:", shown.stdout, re.DOTALL)


def test_version_and_completion(cli, monkeypatch):
    assert cli("--version").out == f"streambope {streambope.__version__}\n"
    monkeypatch.setenv("_STREAMBOPE_COMPLETE", "complete_bash")
    for words, offered in {"eval --weights ba": "balanced", "eval --half": "--half-life"}.items():
        monkeypatch.setenv("COMP_WORDS", f"streambope {words}")
        monkeypatch.setenv("COMP_CWORD", str(len(words.split())))
        assert cli().out.split() == [offered]


@pytest.mark.parametrize(("given", "used"), [(None, "1"), ("3", "3")])
def test_blas_gets_one_thread_unless_told_otherwise(cli, monkeypatch, given, used):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    if given:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", given)
    cli("--version")
    assert os.environ["OPENBLAS_NUM_THREADS"] == used


def test_a_closed_pipe_ends_both_commands_quietly(shell):
    endless = "streambope simulate --quiet --rows 9000000000"
    ended = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{endless} | streambope eval --every 500 | head -n 2"],
        capture_output=True,
        text=True,
        env=shell,
        timeout=120,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.splitlines()[1].split()[0] == "500"


def test_with_nothing_piped_in_eval_shows_its_help(shell):
    with on_a_terminal(["eval"], shell) as (process, read_until):
        read_until("Examples:")
        assert process.wait(60) == 2


def test_the_live_view_without_colour_and_its_end(log, shell):
    with on_a_terminal(["eval", log, "--follow"], shell | {"NO_COLOR": "1"}) as running:
        process, read_until = running
        read_until("Value so far")
        screen = read_until("3,000 rows")
        assert re.search("[▁-█]", screen) and "anytime intervals" in screen
        read_until("rows/s")
        read_until("up to date")
        process.send_signal(signal.SIGINT)
        screen = read_until("3,000 evaluated")
        assert process.wait(60) == 0
    assert not STYLE.search(screen)
    assert screen.rindex("\x1b[?25h") > screen.rindex("\x1b[?25l")  # the cursor is back
