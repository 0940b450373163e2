"""What a run is asked to do, checked before anything is read."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain, filterfalse
from typing import Any

from streambope.core.atomic import Path
from streambope.core.options import SECONDS, Options, flag
from streambope.errors import InputError, UsageError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.follow.listing import is_remote
from streambope.formats.frames import read_frames
from streambope.formats.sources import STDIN, expand, read_logs
from streambope.runs.outputs import Outputs
from streambope.views.destinations import check_destinations

_ROWS = {"": 1, "k": 1000, "K": 1000, "M": 10**6}
_AMOUNT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e\d)?)\s*([a-zA-Z]*)\s*")


@dataclass(frozen=True)
class Every:
    """When an interim report is due."""

    rows: int | None = None
    seconds: float | None = None

    @classmethod
    def of(cls, value: int | str | timedelta | None) -> "Every":
        """
        >>> Every.of("10k").rows, Every.of("2m").seconds
        (10000, 120.0)
        """
        if value is None:
            return cls()
        text = f"{value.total_seconds():f}s" if isinstance(value, timedelta) else str(value)
        if (match := _AMOUNT.fullmatch(text.replace("_", ""))) and (amount := float(match[1])):
            if match[2] in SECONDS:
                return cls(seconds=amount * SECONDS[match[2]])
            if match[2] in _ROWS and (rows := round(amount * _ROWS[match[2]], 6)).is_integer():
                return cls(rows=int(rows))
        raise UsageError(
            f"--every takes a number of rows, such as 50000, or a time, such as 10s, not {value!r}."
        )


@dataclass(frozen=True)
class Logs:
    """Either names (files, folders, globs, URIs and "-"), or data that is in memory."""

    names: tuple[str, ...] = ()
    data: Any = None
    label: str | None = None  # what messages call the data

    @classmethod
    def of(cls, logs: Any) -> "Logs":
        if isinstance(logs, Iterator) and not hasattr(logs, "__arrow_c_stream__"):
            return cls._of_iterator(logs)
        items = logs if isinstance(logs, list | tuple | set) else [logs]
        if logs is not None and all(map(_is_name, items)):
            names = list(map(os.fspath, items))
            if not names:
                raise InputError("The list of logs, or of rows, is empty.")
            return cls(tuple(sorted(names) if isinstance(logs, set) else names))
        return cls(data=logs)

    @classmethod
    def _of_iterator(cls, items: Iterator[Any]) -> "Logs":
        """Such as `Path.glob`'s, whose order is arbitrary."""
        if hasattr(items, "read"):
            raise UsageError("Give the log's path, not an open file.")
        for first in items:
            rest = chain([first], items)
            return cls.of(set(rest)) if _is_name(first) else cls(data=rest)
        return cls.of([])

    def batches(self, reading: ReadOptions) -> Iterator[Batch]:
        if self.names:
            return read_logs(self.names, reading)
        return (replace(b, source=self.label or b.source) for b in read_frames(self.data))

    @property
    def are_files(self) -> bool:
        """Whether they can be read again, and in any order."""
        return bool(self.names) and not any(map(is_pipe, self.names))


@dataclass(frozen=True)
class Plan:
    logs: Logs
    outcomes: Logs | None
    reading: ReadOptions
    options: dict[str, Any]  # the evaluator's keywords
    every: Every
    follow: bool
    state: Path | None
    jobs: int | None
    scheduler: str | None
    outputs: Outputs

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise UsageError(f"--jobs takes a whole number of 1 or more, not {self.jobs}.")
        names = self.logs.names
        if self.parallel:
            self._check_parallel()
        self._check_outcomes()
        if self.follow and any(map(is_remote, (*names, *self._outcome_names))):
            raise UsageError("--follow reads local files. For a URI, run again with --state.")
        if self.may_go_on and any(
            len(set(map(is_pipe, n))) > 1 for n in (names, self._outcome_names)
        ):
            raise UsageError("With --state or --follow, read either files or a pipe, not both.")
        names += self._outcome_names
        named = [*filter(os.path.isfile, names), *self._side_inputs]
        check_destinations({"--state": self.state}, named)
        self.outputs.check([*names, *self._side_inputs], [self.state])

    def _check_parallel(self) -> None:
        for given, what in (
            (not self.logs.are_files, "a pipe or data in memory, which cannot be split"),
            (self.follow, "--follow; catch up with it and --state first, then follow"),
            (self._target_files, "--target-file, which is read along with the whole log"),
            (self.outcomes, "--outcomes, since every shard would need all of them"),
            (self.outputs.weights_out, "--weights-out, whose rows are written in order"),
        ):
            if given:
                raise self.not_parallel(what)

    def not_parallel(self, what: str) -> UsageError:
        option = "--scheduler" if self.scheduler else "--jobs"
        return UsageError(f"{option} cannot be used with {what}.")

    def _check_outcomes(self) -> None:
        given = {name for name, value in self.options.items() if value is not None}
        if self.outcomes is None:
            for name in sorted(given & {"combine", "time", "wait"}):
                raise UsageError(f"{flag(name)} is for --outcomes FILE, which was not given.")
        elif "on" not in given:
            raise UsageError("--outcomes needs --on COL, the id that is in both logs.")
        elif self.follow and "wait" not in given:
            raise UsageError(
                "--follow with --outcomes needs --time COL --wait TIME, which say when a "
                "decision's outcomes are all in."
            )
        elif STDIN in self.logs.names and STDIN in self.outcomes.names:
            raise UsageError("The log and --outcomes cannot both be stdin. Name a file for one.")

    @property
    def may_go_on(self) -> bool:
        """Whether more rows may come after those that the logs hold now."""
        return self.follow or self.state is not None

    @property
    def is_windowed(self) -> bool:
        """Whether outcomes are joined as they come, and not all at once."""
        return self.may_go_on and self.options.get("wait") is not None

    @property
    def tracked(self) -> bool:
        """Whether a ledger is kept of what was read from which file."""
        return self.logs.are_files and (self.is_windowed if self.outcomes else self.may_go_on)

    @property
    def other_files(self) -> set[str]:
        """The run's other files, which are no logs even if they lie in a log's folder."""
        return self._own_files | (_files_of(self._outcome_names) - _named(self.logs.names))

    @property
    def no_outcomes(self) -> set[str]:
        """The same, for a folder of outcomes."""
        return self._own_files | (_named(self.logs.names) - _named(self._outcome_names))

    @property
    def _outcome_names(self) -> tuple[str, ...]:
        return self.outcomes.names if self.outcomes else ()

    @property
    def _own_files(self) -> set[str]:
        paths = (*self.outputs.paths.values(), self.state, *self._side_inputs)
        return {os.path.realpath(path) for path in paths if path is not None}

    @property
    def _side_inputs(self) -> list[Path]:
        features: Any = self.options.get("action_features")
        return [*self._target_files, *([features] if _is_name(features) else [])]

    @property
    def _target_files(self) -> tuple[str, ...]:
        return Options.of(target_file=self.options.get("target_file")).target_file

    @property
    def parallel(self) -> bool:
        return self.scheduler is not None or (self.jobs or 1) > 1


def is_pipe(name: str) -> bool:
    return name == STDIN or (
        os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)
    )


def _named(names: tuple[str, ...]) -> set[str]:
    return set(map(os.path.realpath, names))


def _files_of(names: tuple[str, ...]) -> set[str]:
    """Those that are named, and those that the names stand for now."""
    files = _named(names)
    for name in filterfalse(is_remote, names):
        with suppress(InputError):
            files |= _named(tuple(expand([name])))
    return files


def _is_name(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)
