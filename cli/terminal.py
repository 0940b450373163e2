"""Results go to stdout; progress, warnings and errors go to stderr."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from threading import Event
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streambope.errors import InputError
from streambope.views.text import UNSAFE, plain

_WIDEST_PROSE = 100


class Terminal:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._stdout = sys.stdout  # a run redirects the name
        self.out, self.err = _console(sys.stdout), _console(sys.stderr)
        self.closed = Event()  # set once nobody reads stdout any more
        self._status: Live | None = None

    @property
    def animated(self) -> bool:
        return not self.quiet and self.err.file.isatty() and not self.err.is_dumb_terminal

    def show(self, lines: Iterable[Text]) -> None:
        self._result(_rendered(self.out, lines))

    def show_json(self, json: str) -> None:
        # JSON itself lets through some codes that a terminal acts on.
        safe = UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", json)
        self._result(safe + "\n", "utf-8")

    def note(self, message: str) -> None:
        if not self.quiet:
            self._remark(Text(plain(message)))

    def warn(self, message: str) -> None:
        if not self.quiet and not self.closed.is_set():
            self._remark(Text.assemble(("Warning: ", "bold yellow"), plain(message)))

    def error(self, message: str) -> None:
        self._remark(Text.assemble(("Error: ", "bold red"), plain(message)))

    def status(self, lines: Iterable[Text]) -> None:
        """Replaces the lines at the foot of the screen, which leave no trace."""
        if self._status is None:
            self._status = Live(
                console=self.err,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._status.start()
        self._status.update(Group(*lines), refresh=True)

    def clear(self) -> None:
        if self._status is not None:
            self._status.update(Text())
            self._status.stop()
            self._status = None

    def _result(self, text: str, encoding: str | None = None) -> None:
        self.clear()
        try:
            self._stdout.buffer.write(
                text.encode(encoding or self.out.encoding, "backslashreplace")
            )
            self._stdout.flush()
        except OSError as problem:
            discard(self._stdout)
            if not isinstance(problem, BrokenPipeError):
                raise InputError(f"The report cannot be written: {problem.strerror}.") from problem
            self.closed.set()

    def _remark(self, text: Text) -> None:
        self.clear()
        # In a file, a message stays on one line, where grep finds it.
        lines = wrapped(text, self.err) if sys.stderr.isatty() else [text]
        try:
            sys.stderr.write(_rendered(self.err, lines))
            sys.stderr.flush()
        except OSError:
            discard(sys.stderr)


def wrapped(text: Text, console: Console, indent: int = 0) -> list[Text]:
    """Broken between words, with lines after the first indented."""
    lines = text.wrap(console, max(min(console.width, _WIDEST_PROSE) - indent, 10))
    for line in lines:
        line.rstrip()
    return [lines[0], *(Text(" " * indent) + line for line in lines[1:])]


def discard(stream: TextIO) -> None:
    """Sends the rest of a broken stream nowhere, or Python would complain of it on exit."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _console(stream: TextIO) -> Console:
    return Console(
        file=stream,
        color_system=None if os.environ.get("NO_COLOR") else "auto",
        width=None if stream.isatty() or "COLUMNS" in os.environ else 80,
        markup=False,
        emoji=False,
        highlight=False,
    )


def _rendered(console: Console, lines: Iterable[Text]) -> str:
    with console.capture() as captured:
        console.print(Text("\n").join(lines), soft_wrap=True)
    return captured.get()
