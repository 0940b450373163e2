"""Reading beside compute: files, pipes and followed logs are all read a block or so ahead."""

from collections import deque
from collections.abc import Generator
from contextlib import closing
from threading import Condition, Event, Thread

from streambope.formats.batch import Batch
from streambope.formats.io.decoding_process import DECODING_PROCESS, MOST_SENT, DecodingProcess
from streambope.runs.stopping import Stopped

TICK_SECONDS = 0.05
# The engine takes a block's batches in a burst, so the next block should be waiting by then.
_ROWS_AHEAD, _BYTES_AHEAD, _BATCHES_AHEAD = 40_000, 16 * 2**20, 32
_PARTING_ROWS = 4096  # a larger batch would hold up a stop, and a file can give it again
_PARTING_SECONDS = 0.25  # a thread that waits on a silent pipe cannot be woken, and is left behind


class _Waiting:
    """The batches that were read ahead; and last, how the reading ended."""

    def __init__(self) -> None:
        self.items: deque[tuple[Batch | BaseException | None, float]] = deque()
        self._changed = Condition()

    def put(self, item: Batch | BaseException | None) -> None:
        share = 1 / _BATCHES_AHEAD  # of the room
        if isinstance(item, Batch):
            size = item.rows.get_total_buffer_size()
            share = max(share, len(item.rows) / _ROWS_AHEAD, size / _BYTES_AHEAD)
        with self._changed:
            self.items.append((item, share))
            self._changed.notify()

    def has_room(self) -> bool:
        """Waits a moment for that."""
        with self._changed:
            return self._changed.wait_for(lambda: sum(s for _, s in self.items) < 1, TICK_SECONDS)

    def has_item(self) -> bool:
        """Waits a moment for one."""
        with self._changed:
            return self._changed.wait_for(lambda: bool(self.items), TICK_SECONDS)

    def take(self) -> Batch | BaseException | None:
        with self._changed:
            self._changed.notify()
            return self.items.popleft()[0]


def read_ahead(
    batches: Generator[Batch, None, None], stop: Event, closed: Event, from_files: bool
) -> Generator[Batch | None, None, None]:
    """The batches, and None whenever one is long in coming.

    After `stop` come only those that are already decoded, which a pipe would not give again.
    `closed` is set at the end. Unless `from_files`, the thread may be stuck in a read.
    """
    waiting, process = _Waiting(), DecodingProcess()

    def decode() -> None:
        DECODING_PROCESS.set(process)
        try:
            with closing(batches):
                for batch in batches:
                    waiting.put(batch)
                    while not (closed.is_set() or waiting.has_room()):
                        pass
                    if closed.is_set():
                        break
            waiting.put(None)
        except BaseException as problem:
            waiting.put(problem)

    thread = Thread(target=decode, name="streambope-reader", daemon=True)
    thread.start()
    try:
        last_calls = None
        while last_calls != 0:
            if stop.is_set():
                decoded = MOST_SENT + (0 if from_files else len(waiting.items))
                last_calls = decoded if last_calls is None else last_calls - 1
            if not waiting.has_item():
                yield None
            elif isinstance(item := waiting.take(), Batch):
                if stop.is_set() and from_files and len(item.rows) > _PARTING_ROWS:
                    break
                yield item
            elif stop.is_set() and not from_files:
                break  # a pipe's writer may have had the same signal, so its end means nothing
            elif item is None:
                return
            else:
                raise item
        raise Stopped
    finally:
        closed.set()
        thread.join(20 * _PARTING_SECONDS if from_files else _PARTING_SECONDS)
        process.close()
