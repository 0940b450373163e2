"""Where shards run: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from threading import Event, Thread
from typing import Any

from streambope.core.extras import require
from streambope.core.startup import take_over_process
from streambope.errors import InputError

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60

abandoned = Event()  # set in a local worker whose results are no longer wanted


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[..., "Future[Any]"]  # or Dask's, which has `done` and `result` too


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    # Not forked: a child would inherit the locks of Arrow's and the BLAS's threads.
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _serve_parent, (theirs,))
    try:
        yield Workers(count, partial(_submit, pool))
    finally:
        ours.close()
        pool.shutdown(wait=False, cancel_futures=True)  # the report need not wait for their exit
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
        yield Workers(count or threads or 1, partial(_submit_to_cluster, client))


def _submit_to_cluster(client: Any, *call: Any) -> Any:
    """The models go with each task, since scattered data would be lost with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, pure=False)


def _submit(pool: ProcessPoolExecutor, *call: Any) -> "Future[Any]":
    try:
        with _interrupts_blocked():
            return pool.submit(*call)
    except BrokenExecutor as problem:
        failed: Future[Any] = Future()
        failed.set_exception(problem)
        return failed


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Ctrl-C is for the parent to handle, and a worker that starts meanwhile inherits the mask."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _serve_parent(line: Connection) -> None:
    take_over_process()
    _keep_off_stdout()
    Thread(target=_end_with_parent, args=(line,), daemon=True).start()


def _keep_off_stdout() -> None:
    """The report goes to the stdout that a worker inherits, and a policy may print."""
    if sys.stdout is not None:
        with open(os.devnull, "w") as nowhere:
            os.dup2((sys.stderr or nowhere).fileno(), sys.stdout.fileno())
        sys.stdout = sys.stderr  # which is not held back in a buffer


def _end_with_parent(line: Connection) -> None:
    wait([line])
    abandoned.set()
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
