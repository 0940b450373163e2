"""A second Python process that answers this one's messages, in order."""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streambope.core.channel import Channel, shared_file
from streambope.core.startup import keep_freed_memory
from streambope.errors import InputError

Serve = Callable[[Channel], None]  # a module's function that answers messages for ever

_START = """
import sys
module, function, files, *sys.path = sys.argv[1:]
from importlib import import_module
from streambope.core.child_process import run
run(getattr(import_module(module), function), files)
"""
# With one allocator, what numpy frees is there for Arrow.
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


class ChildProcess:
    """Where it cannot start it is never ready, and the caller does the work."""

    def __init__(self, serve: Serve, most_sent: int, task: str) -> None:
        """`most_sent` messages may await their replies. `task` says what it does, in an error."""
        self._serve, self._most_sent, self._task = serve, most_sent, task
        self._process: Any = None
        self._channel: Channel | None = None
        self._is_ready = False
        self._is_closed = not (os.name == "posix" and sys.executable and cores() > 1)

    @property
    def is_started(self) -> bool:
        return self._process is not None

    def is_ready(self, seconds: float = 0.0) -> bool:
        """Starts it if need be, and waits so long for that."""
        if not (self._is_ready or self._is_closed):
            try:
                if self._process is None:
                    self._start()
                if select.select([self._process.stdout], [], [], seconds)[0]:
                    self._is_ready = self.receive()[0]
            except (InputError, OSError, ValueError):
                self.close()
        return self._is_ready

    def send(self, message: Any, data: bytes = b"") -> None:
        assert self._channel
        try:
            self._channel.send(message, data)
        except (OSError, ValueError):
            self._process.kill()  # `receive` tells of it

    def receive(self) -> tuple[Any, bytes]:
        """The reply to the oldest message."""
        assert self._channel
        try:
            return self._channel.receive()
        except (EOFError, OSError, ValueError) as problem:
            raise InputError(
                f"The process that {self._task} was stopped, perhaps for lack of memory. "
                "Run again; on one core (taskset -c 0) there is no such process."
            ) from problem

    def close(self) -> None:
        self._is_ready, self._is_closed = False, True
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()
        if self._channel:
            self._channel.close()

    def _start(self) -> None:
        files = [shared_file() for _ in range(self._most_sent)]
        numbers = [file.fileno() for file in files]
        names = [self._serve.__module__, self._serve.__name__, ",".join(map(str, numbers))]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *names, *sys.path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=numbers,
            env=os.environ | _SETTINGS,
            process_group=0,  # Ctrl-C is for this process to handle
        )
        self._channel = Channel(self._process.stdout, self._process.stdin, files)
        self.send(None)  # the reply says that it is ready


def run(serve: Serve, shared: str) -> None:
    """The child's life, which ends when its parent has gone. `shared` numbers the open files."""
    keep_freed_memory()
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent needs it for its last report
        signal.signal(number, signal.SIG_IGN)
    files: list[Any] = [os.fdopen(int(number), "r+b", 0) for number in shared.split(",")]
    channel, sys.stdout = Channel(sys.stdin.buffer, sys.stdout.buffer, files), sys.stderr
    try:
        channel.receive()
        channel.send(True)
        serve(channel)
    finally:
        os._exit(0)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
