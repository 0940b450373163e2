"""Refuses, before any work is done, output files that could not or must not be written."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from streambope.core.atomic import Path
from streambope.errors import InputError, UsageError


def check_destinations(
    outputs: Mapping[str, Path | None], inputs: Iterable[Path | None] = ()
) -> None:
    """`outputs` are by option. An input is anything that may name a log."""
    taken: dict[object, str] = {}
    for option, path in outputs.items():
        if path is None:
            continue
        _check_writable(option, os.fspath(path))
        if os.path.exists(path) and not os.path.isfile(path):
            continue  # a device or a pipe, which holds nothing to lose
        if (other := taken.setdefault(_identity(path), option)) != option:
            raise UsageError(f"{other} and {option} both name {path}. Give each its own file.")
    for identity in _identities(inputs) if taken else ():
        if clash := taken.get(identity):
            raise UsageError(
                f"{clash} would overwrite {outputs[clash]}, which this command also uses. "
                "Write to another file, outside the folders that are read."
            )


def _check_writable(option: str, path: str) -> None:
    if path in ("", "-") or path.endswith(os.sep) or os.path.isdir(path):
        raise UsageError(f"{option} takes the name of a file, not {path!r}.")
    folder = os.path.dirname(os.path.realpath(path))
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(None, "it is read-only")
        if not os.path.exists(path):
            if not os.path.isdir(folder):
                raise FileNotFoundError(None, f"there is no folder {os.path.dirname(path)}")
            # Only trying tells: permissions say nothing of long names or read-only file systems.
            with open(os.path.realpath(path), "xb") as trial:
                os.unlink(trial.name)
    except OSError as problem:
        raise InputError(
            f"{option} {path} cannot be written: {problem.strerror}. Choose another path."
        ) from problem


def _identity(file: Path | int) -> object:
    """The same for every name of one file, links included."""
    try:
        status = os.stat(file)
    except OSError:
        return file if isinstance(file, int) else os.path.realpath(file)
    return status.st_dev, status.st_ino


def _identities(inputs: Iterable[Path | None]) -> Iterator[object]:
    from streambope.formats.sources import STDIN, expand

    for pattern in filter(None, inputs):
        if pattern == STDIN:
            with suppress(OSError, ValueError, AttributeError):
                yield _identity(sys.stdin.fileno())
        elif "://" not in (name := os.fspath(pattern).removeprefix("file://")):
            yield _identity(name)
            with suppress(InputError):  # the reader will say so, or wait for the file
                yield from map(_identity, expand([name]))
