"""Work that recurs, and that must leave time for reading."""

import time
from math import inf


class Timer:
    """Do the work inside `with timer:` whenever it is `due`. Without a period, it never is."""

    def __init__(self, period: float | None, share: float = 1.0, start_due: bool = False) -> None:
        self._period = inf if period is None else period
        self._share = share  # of the time, at most; slow work is done less often
        self._started = time.monotonic()
        self._next = self._started + (0 if start_due else self._period)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def __enter__(self) -> None:
        self._started = time.monotonic()

    def __exit__(self, *_: object) -> None:
        on_beat = 0 <= self._started - self._next < self._period
        beat = (self._next if on_beat else self._started) + self._period
        self._next = max(beat, self._started + (time.monotonic() - self._started) / self._share)
