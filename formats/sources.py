"""From what the user names (files, folders, globs, URIs) to open logs, in a fixed order."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any, BinaryIO, cast
from urllib.parse import quote, unquote

import pyarrow as pa

from streambope.errors import InputError
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.reader import read_log

STDIN = "-"
_URI = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_WILDCARD = re.compile(r"[*?\[]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_logs(patterns: Iterable[str | os.PathLike[str]], options: ReadOptions) -> Iterator[Batch]:
    for name in expand(patterns):
        yield from read_named(name, options)


def read_named(name: str, options: ReadOptions) -> Iterator[Batch]:
    """One of the logs that `expand` gives."""
    with open_log(name) as handle:
        for batch in read_log(handle, "stdin" if name == STDIN else name, options):
            yield with_partitions(batch, name)


def expand(patterns: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Each file once: patterns in the order given, and the files of each in natural order."""
    names: dict[str, str] = {}
    for given in patterns:
        pattern = os.fspath(given)
        if pattern == STDIN:
            found = [pattern]
        else:
            found = _remote_files(pattern) if _URI.match(pattern) else _local_files(pattern)
        if not found:
            raise InputError(f"{pattern} names no file to read. Check the path.")
        for name in sorted(found, key=natural_order):
            names.setdefault(name if _URI.match(name) else os.path.realpath(name), name)
    return list(names.values())


def natural_order(name: str) -> tuple[list[list[Any]], str]:
    """
    >>> sorted(["part-10", "part-9"], key=natural_order)
    ['part-9', 'part-10']
    """
    parts = (re.split(r"([0-9]+)", part) for part in name.split("/"))
    return [[int(run) if i % 2 else run for i, run in enumerate(runs)] for runs in parts], name


def open_log(name: str) -> BinaryIO:
    try:
        if name == STDIN:
            return _stdin()
        if _URI.match(name):
            system, path = _file_system(name)
            return cast(BinaryIO, system.open_input_file(path))
        return open(name, "rb", buffering=0)
    except OSError as problem:
        raise InputError(f"{name} cannot be opened: {problem.strerror or problem}.") from problem


def with_partitions(batch: Batch, name: str) -> Batch:
    """The batch with a column for each `key=value` folder above its file, unless it has one."""
    rows = batch.rows
    path = unquote(name.partition("?")[0]) if _URI.match(name) else name.replace(os.sep, "/")
    for folder in reversed(PurePosixPath(path).parent.parts):
        key, equals, value = map(unquote, folder.partition("="))
        if key and equals and folder.isprintable() and key not in rows.column_names and len(rows):
            text = pa.scalar(None if value == _NULL_PARTITION else value, pa.string())
            rows = rows.append_column(key, pa.repeat(text, len(rows)))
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


def _file_system(uri: str) -> tuple[Any, str]:
    from pyarrow import fs  # loads the cloud libraries, which a local run does not need

    try:
        return cast(tuple[Any, str], fs.FileSystem.from_uri(uri))
    except (pa.ArrowException, OSError) as problem:
        raise InputError(
            f"{uri} cannot be opened: {problem}. Download it, or pipe it to stdin."
        ) from problem


def _remote_files(uri: str) -> list[str]:
    from pyarrow import fs

    address, mark, query = uri.partition("?")
    top, rest = _split_at_wildcard(address)
    top, pattern = top.rstrip("/"), [part for part in unquote(rest).split("/") if part]
    system, path = _file_system(top + mark + query)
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
