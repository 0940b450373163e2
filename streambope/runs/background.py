"""Reading beside compute: files, pipes and followed logs are all read a few batches ahead."""

from collections.abc import Generator
from contextlib import closing, suppress
from queue import Empty, Full, Queue
from threading import Event, Thread

from streambope.formats.batch import Batch
from streambope.formats.io.decoding_process import DECODING_PROCESS, DecodingProcess
from streambope.runs.stopping import Stopped

TICK_SECONDS = 0.05
_AHEAD = 4
_PARTING_SECONDS = 0.25  # a thread that waits on a silent pipe cannot be woken, and is left behind


def read_ahead(
    batches: Generator[Batch, None, None], stop: Event, closed: Event, from_files: bool
) -> Generator[Batch | None, None, None]:
    """The batches, and None whenever one is long in coming.

    After `stop` come only those that are already decoded, which a pipe would not give again.
    `closed` is set at the end. Unless `from_files`, the thread may be stuck in a read.
    """
    queue: Queue[Batch | BaseException | None] = Queue(_AHEAD)
    process = DecodingProcess()

    def hand_over(item: Batch | BaseException | None) -> None:
        while not closed.is_set():
            with suppress(Full):
                return queue.put(item, timeout=TICK_SECONDS)

    def decode() -> None:
        DECODING_PROCESS.set(process)
        try:
            with closing(batches):
                for batch in batches:
                    hand_over(batch)
                    if closed.is_set():
                        break
            hand_over(None)
        except BaseException as problem:
            hand_over(problem)

    thread = Thread(target=decode, name="streambope-reader", daemon=True)
    thread.start()
    try:
        last_calls = _AHEAD + 1
        while last_calls:
            last_calls -= stop.is_set()
            try:
                item = queue.get(timeout=TICK_SECONDS)
            except Empty:
                yield None
                continue
            if isinstance(item, Batch):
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
