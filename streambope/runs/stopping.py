"""Ending a run early, between two batches."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread
from types import FrameType

_ECHO_SECONDS = 1.0  # `timeout` and some launchers deliver one signal twice, a moment apart


class Stopped(Exception):
    """The run was told to stop before its log ended."""


class Stop(Event):
    """Also counts as set when the caller's event is, which the run itself leaves alone."""

    def __init__(self, callers: Event | None) -> None:
        super().__init__()
        self._callers = callers or Event()

    def is_set(self) -> bool:
        return super().is_set() or self._callers.is_set()


@contextmanager
def stopping_on_signals(stop: Event) -> Iterator[None]:
    """SIGINT and SIGTERM set `stop`. Another Ctrl-C, later, gives up on a clean end."""
    if current_thread() is not main_thread():
        yield
        return
    first: float | None = None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            stop.set()
        elif number == signal.SIGINT and time.monotonic() - first > _ECHO_SECONDS:
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if current_thread() is main_thread():
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
