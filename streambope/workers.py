"""Where shards run: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from threading import Event, Thread
from typing import Any

from streambope.errors import InputError
from streambope.extras import require

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60

abandoned = Event()  # set in a local worker whose results are no longer wanted


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[..., "Future[Any]"]


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    # Not forked: a child would inherit the locks of Arrow's and the BLAS's threads.
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _serve_parent, (theirs,))
    try:
        yield Workers(count, pool.submit)
    finally:
        ours.close()
        pool.shutdown(cancel_futures=True)
        theirs.close()


@contextmanager
def cluster_workers(address: str, count: int | None) -> Iterator[Workers]:
    distributed = require("dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, and give the address that it "
            "prints, such as tcp://127.0.0.1:8786."
        ) from problem
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from None
        threads = sum(client.nthreads().values())
        yield Workers(count or threads or 1, client.get_executor(pure=False).submit)


def _serve_parent(line: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    Thread(target=_end_with_parent, args=(line,), daemon=True).start()


def _end_with_parent(line: Connection) -> None:
    wait([line])
    abandoned.set()
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
