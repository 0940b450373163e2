"""Decodes a large text log in a process of its own.

Decoding text is thousands of short numpy calls. In a thread they queue with the engine's for the
interpreter lock, and the two take as long as one after the other.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from queue import Queue
from threading import Thread

from streambope.core.startup import keep_arrow_from_pandas
from streambope.errors import InputError, StreambopeError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.detect import columnar_format
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.streams import Damaged
from streambope.formats.reader import read_log
from streambope.formats.sources import with_partitions

LEAST_BYTES = 24 * 2**20  # below this, starting a process costs more than it saves
_BYTES_AHEAD = 48 * 2**20  # enough to keep decoding while the engine warms up
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def is_worth_a_process(name: str, options: ReadOptions) -> bool:
    can_share = os.name == "posix" and os.cpu_count() != 1 and bool(sys.executable)
    if not (can_share and os.path.isfile(name) and os.path.getsize(name) >= LEAST_BYTES):
        return False
    with suppress(Damaged, OSError), open(name, "rb") as handle:
        return not columnar_format(plain_stream(handle), name, options.format)
    return False


def read_aside(name: str, options: ReadOptions) -> Iterator[Batch]:
    """What `read_named` would give."""
    # The file is opened here, since a name such as /dev/stdin means another file there.
    with open(name, "rb") as log:
        process = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pipesize=2**20,
            pass_fds=[log.fileno()],
            process_group=0,  # Ctrl-C is for this process to handle
        )
        order = log.fileno(), name, replace(options, wanted=None)
    assert process.stdin and process.stdout
    with process:
        try:
            pickle.dump(order, process.stdin)
            process.stdin.close()
            while isinstance(item := pickle.load(process.stdout), Batch):
                yield with_partitions(item, name)
        except (EOFError, OSError, pickle.UnpicklingError) as problem:
            raise InputError(
                f"The process that reads {name} was stopped, perhaps for lack of memory. Run again."
            ) from problem
        finally:
            process.kill()
    if item is not None:
        raise item


def serve() -> None:
    keep_arrow_from_pandas()
    descriptor, name, options = pickle.load(sys.stdin.buffer)
    queue: Queue[bytes] = Queue(2)
    sender = Thread(target=_send, args=(queue,), daemon=True)
    sender.start()
    try:
        for batch in read_log(os.fdopen(descriptor, "rb"), name, options):
            message = pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)
            queue.maxsize = min(max(_BYTES_AHEAD // len(message), 2), 64)
            queue.put(message)
        queue.put(pickle.dumps(None))
    except (StreambopeError, MemoryError) as problem:
        queue.put(pickle.dumps(problem))
    except Exception as problem:
        queue.put(pickle.dumps(RuntimeError(repr(problem))))
    queue.put(b"")
    sender.join()


def _send(queue: "Queue[bytes]") -> None:
    with suppress(BrokenPipeError):
        for message in iter(queue.get, b""):
            sys.stdout.buffer.write(message)
            sys.stdout.buffer.flush()
    os._exit(0)  # also when the evaluator has gone
