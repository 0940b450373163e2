"""Regressors that live in a second process, so that they work while this one does the rest.

They do the same arithmetic in the same order there, so no result depends on where one lives.
"""

import weakref
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from copy import deepcopy
from functools import partial
from itertools import count
from typing import Any

from streambope.core.arrays import Array
from streambope.core.channel import Channel
from streambope.core.child_process import ChildProcess
from streambope.core.startup import resident_bytes, take_over_process
from streambope.features.examples import Examples
from streambope.learners.base import Likelihood, Posterior, Regressor, Sample

Held = dict[int, Regressor]  # by number
Step = Callable[[Held], Any]

START_SECONDS = 0.0  # to wait for it to start; this process does the work meanwhile
_MOST_SENT = 6  # messages that await their replies
MOST_MEMORY = 500e6  # bytes, of both processes together
# The most that they were seen to add: in any case, for each byte of a row, and for each output.
_GROWTH, _PER_BYTE, _PER_OUTPUT = 195e6, 0.42e6, 8.5e6


class LearningProcess:
    """It carries out steps in the order in which they were given."""

    def __init__(self) -> None:
        self._child = ChildProcess(serve, _MOST_SENT, "learns some of the models")
        self.numbers = count()
        self._memory = 0  # of this process, before it learned anything
        self._queued: deque[Step] = deque()
        self._awaited: deque[list[Any]] = deque()  # each takes the reply to one message

    def has_room(self, examples: Examples, outputs: int) -> bool:
        """Whether the two processes are likely to stay within their memory, with such models."""
        self._memory = self._memory or resident_bytes()
        growth = _GROWTH + _PER_BYTE * examples.nbytes / len(examples) + _PER_OUTPUT * outputs
        return 0 < self._memory <= MOST_MEMORY - growth

    def is_ready(self) -> bool:
        """The first call starts it."""
        return self._child.is_ready(START_SECONDS)

    def close(self) -> None:
        self._child.close()

    def queue(self, step: Step) -> None:
        """For a quick one, which can go with the next that is started."""
        self._queued.append(step)

    def start(self, step: Step) -> Callable[[], Any]:
        """Returns a function that waits for its result."""
        if len(self._awaited) == _MOST_SENT:
            self._receive()
        self._child.send([*(self._queued.popleft() for _ in range(len(self._queued))), step])
        replies: list[Any] = []
        self._awaited.append(replies)

        def result() -> Any:
            while not replies:
                self._receive()
            return replies[0]

        return result

    def _receive(self) -> None:
        reply = self._child.receive()[0]
        if isinstance(reply, BaseException):
            raise reply
        self._awaited.popleft().append(reply)


# Set by a run that has a core and memory to spare, and saves no state.
LEARNING_PROCESS: ContextVar[LearningProcess | None] = ContextVar("learning", default=None)


class RemoteRegressor(Regressor):
    """Stands in for one in the other process. Only a prediction is ever waited for."""

    def __init__(
        self, process: LearningProcess, likelihood: Likelihood, make: Callable[[int, Held], None]
    ) -> None:
        self.likelihood = deepcopy(likelihood)
        self._process, self._number = process, next(process.numbers)
        process.queue(partial(make, self._number))
        weakref.finalize(self, process.queue, partial(_drop, self._number))

    @classmethod
    def of(cls, regressor: Regressor, process: LearningProcess) -> "RemoteRegressor":
        """It takes the place of the regressor, which is not to be used again."""
        return cls(process, regressor.likelihood, partial(_keep, regressor))

    def __deepcopy__(self, _: Any) -> "RemoteRegressor":
        return RemoteRegressor(self._process, self.likelihood, partial(_copy, self._number))

    def predict(self, examples: Examples) -> Array:
        return self.predict_later(examples)()

    def predict_later(self, examples: Examples) -> Callable[[], Array]:
        return self._process.start(self._step("predict", examples))

    def posterior(self, examples: Examples, labels: Array) -> Posterior:
        return self.posterior_later(examples, labels)()

    def posterior_later(self, examples: Examples, labels: Array) -> Callable[[], Posterior]:
        return self._process.start(self._step("posterior", examples, labels))

    def partial_fit(self, sample: Sample) -> None:
        self._process.start(self._step("partial_fit", sample))

    def refit(self) -> None:
        self._process.start(self._step("refit"))

    def set_effort(self, frozen: bool, drifted: bool) -> None:
        self._process.queue(self._step("set_effort", frozen, drifted))

    def set_sparing(self, sparing: bool) -> None:
        self._process.queue(self._step("set_sparing", sparing))

    def add_scores(self, count: int, start: float) -> None:
        super().add_scores(count, start)
        self._process.queue(self._step("add_scores", count, start))

    def imitate(self, other: Regressor) -> None:
        if isinstance(other, RemoteRegressor):
            self._process.queue(partial(_imitate, self._number, other._number))
        else:
            self._process.queue(self._step("take_form", other.form()))

    def _step(self, method: str, *arguments: Any) -> Step:
        return partial(_call, self._number, method, arguments)


def serve(channel: Channel) -> None:
    take_over_process()
    held: Held = {}
    while True:
        try:
            channel.send([step(held) for step in channel.receive()[0]][-1])
        except (EOFError, OSError):
            return
        except Exception as problem:
            channel.send(
                problem if isinstance(problem, MemoryError) else RuntimeError(repr(problem))
            )


def _keep(regressor: Regressor, number: int, held: Held) -> None:
    held[number] = regressor


def _copy(original: int, number: int, held: Held) -> None:
    held[number] = deepcopy(held[original])


def _drop(number: int, held: Held) -> None:
    del held[number]


def _imitate(number: int, other: int, held: Held) -> None:
    held[number].imitate(held[other])


def _call(number: int, method: str, arguments: tuple[Any, ...], held: Held) -> Any:
    return getattr(held[number], method)(*arguments)
