"""From what the user names (files, folders, globs, URIs) to open logs, in a fixed order."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import BinaryIO, cast
from urllib.parse import quote, unquote

import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.io.locations import (
    file_system,
    is_uri,
    natural_order,
    partitions_of,
    plain_path,
)
from streambope.formats.io.streams import enlarge_pipe
from streambope.formats.lakes.current import CurrentFiles
from streambope.formats.reader import read_log

STDIN = "-"
_WILDCARD = re.compile(r"[*?\[]")


def read_logs(patterns: Iterable[str | os.PathLike[str]], options: ReadOptions) -> Iterator[Batch]:
    for name in expand(patterns):
        yield from read_named(name, options)


def read_named(name: str, options: ReadOptions) -> Iterator[Batch]:
    """One of the logs that `expand` gives."""
    with open_log(name) as handle:
        enlarge_pipe(handle)
        for batch in read_log(handle, "stdin" if name == STDIN else name, options):
            yield with_partitions(batch, name)


def expand(patterns: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Each file once: patterns in the order given, and the files of each in natural order."""
    names: dict[str, str] = {}
    current = CurrentFiles()
    for given in patterns:
        for name in current.among(files_named(os.fspath(given))):
            names.setdefault(name if is_uri(name) else os.path.realpath(name), name)
    if not names:
        current.refuse_empty()
    return list(names.values())


def files_named(pattern: str) -> list[str]:
    """In natural order, with the files that a table has replaced."""
    if pattern == STDIN:
        return [pattern]
    if not (found := _remote_files(pattern) if is_uri(pattern) else _local_files(pattern)):
        raise InputError(f"{pattern} names no file to read. Check the path.")
    return sorted(found, key=natural_order)


def open_log(name: str) -> BinaryIO:
    try:
        if name == STDIN:
            return _stdin()
        if is_uri(name):
            system, path = file_system(name)
            return cast(BinaryIO, system.open_input_file(path))
        return open(name, "rb", buffering=0)
    except OSError as problem:
        raise InputError(f"{name} cannot be opened: {problem.strerror or problem}.") from problem


def with_partitions(batch: Batch, name: str) -> Batch:
    """The batch with a column for each `key=value` folder above its file, unless it has one."""
    rows = batch.rows
    for key, value in partitions_of(plain_path(name)).items():
        if key not in rows.column_names and len(rows):
            rows = rows.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(rows)))
    return replace(batch, rows=rows)


def _stdin() -> BinaryIO:
    try:
        # Unbuffered: a thread that waits on a buffered stdin keeps Python from exiting.
        return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)
    except (OSError, ValueError):
        return sys.stdin.buffer


def _is_data(relative: str) -> bool:
    """Leaves out hidden files, and markers such as Spark's `_SUCCESS` and `_temporary/`."""
    return not any(
        part.startswith((".", "_")) and "=" not in part for part in PurePosixPath(relative).parts
    )


def _local_files(pattern: str) -> list[str]:
    pattern = os.path.expanduser(pattern)
    matches = [pattern]
    if not os.path.exists(pattern):
        top, rest = _split_at_wildcard(pattern)
        matches = glob.glob(pattern, recursive=True)
        if "/_" not in f"/{rest}" and "/." not in f"/{rest}":
            matches = [match for match in matches if _is_data(os.path.relpath(match, top or "."))]
    return [
        name for match in matches for name in (_walk(match) if os.path.isdir(match) else [match])
    ]


def _split_at_wildcard(pattern: str) -> tuple[str, str]:
    """The folder that is named outright, with its slash, and the pattern below it."""
    wildcard = _WILDCARD.search(pattern)
    size = pattern.rfind("/", 0, wildcard.start()) + 1 if wildcard else len(pattern)
    return pattern[:size], pattern[size:]


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether a glob names this file, or a folder above it."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _walk(top: str) -> Iterator[str]:
    def refuse(problem: OSError) -> None:
        raise InputError(f"{problem.filename} cannot be listed: {problem.strerror}.")

    seen = set()
    for folder, below, files in os.walk(top, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(folder))
        below[:] = [
            name
            for name in below
            if _is_data(name) and os.path.realpath(os.path.join(folder, name)) not in seen
        ]
        yield from (os.path.join(folder, name) for name in files if _is_data(name))


def _remote_files(uri: str) -> list[str]:
    from pyarrow import fs

    address, mark, query = uri.partition("?")
    top, rest = _split_at_wildcard(address)
    top, pattern = top.rstrip("/"), [part for part in unquote(rest).split("/") if part]
    system, path = file_system(top + mark + query)
    try:
        if not pattern and system.get_file_info(path).is_file:
            return [uri]
        listed = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
    except OSError as problem:
        raise InputError(f"{uri} cannot be listed: {problem}.") from problem
    below = (entry.path[len(path) :].lstrip("/") for entry in listed if entry.is_file)
    return [
        f"{top}/{quote(name, safe='/=')}{mark}{query}"
        for name in below
        if _is_data(name) and _matches(name.split("/"), pattern)
    ]
