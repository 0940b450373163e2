"""The state on disk: a mark, a version, a JSON tree, its arrays' bytes, and a SHA-256 of it all."""

import hashlib
import json
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from streambope.core.atomic import Path, beside, remove_leftovers, replace_file
from streambope.errors import StateError

MARK = b"streambope state\n"
VERSION = 2
_HEADER = struct.Struct("<IQ")  # the version, and the length of the JSON
_CHECKSUM_BYTES = 32
_NUMERIC = "biuf"
_Place = list[str | int]


def write_state(path: Path, tree: dict[str, Any]) -> None:
    """Replaces the file atomically. It is private to its owner, since it holds rows of the log."""
    arrays: list[tuple[_Place, NDArray[Any]]] = []
    plain = _without_arrays(tree, [], arrays)
    distinct = {id(array): array for _, array in arrays}
    numbers = {key: number for number, key in enumerate(distinct)}
    index = [(place, a.dtype.str, a.shape, numbers[id(a)]) for place, a in arrays]
    text = json.dumps({"tree": plain, "arrays": index}, separators=(",", ":")).encode()
    parts: list[Any] = [MARK, _HEADER.pack(VERSION, len(text)), text]
    parts += (np.ascontiguousarray(a).reshape(-1).view(np.uint8) for a in distinct.values())
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    try:
        replace_file(path, [*parts, checksum.digest()], mode=0o600)
    except OSError as problem:
        raise StateError(
            f"The state cannot be saved to {path}: {problem.strerror or problem}. "
            "What was saved there before is intact; mend the cause and run again."
        ) from problem


def read_state(path: Path) -> dict[str, Any]:
    """Needs no lock: a writer replaces the file whole."""
    try:
        with open(path, "rb") as file:
            mark = file.read(len(MARK))
            data = memoryview(file.read() if mark == MARK else b"")
    except OSError as problem:
        raise StateError(f"{path} cannot be read: {problem.strerror or problem}.") from problem
    if not MARK.startswith(mark):
        raise StateError(f"{path} is not a streambope state. Name a file that --state wrote.")
    body = data[:-_CHECKSUM_BYTES]
    checksum = hashlib.sha256(mark)
    checksum.update(body)
    if len(body) < _HEADER.size or checksum.digest() != data[-_CHECKSUM_BYTES:]:
        raise _damaged(path, "its checksum does not match" if mark else "it is empty")
    version, length = _HEADER.unpack_from(body)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"{path} is a state of version {version}, and this streambope reads up to {VERSION}. "
            "Use the streambope that wrote it, or name a new file to start over."
        )
    try:
        return _tree(body[_HEADER.size :], length)
    except (ValueError, TypeError, LookupError, RecursionError) as problem:
        raise _damaged(path, "its parts do not fit together") from problem


def checksum_of(path: Path) -> str:
    """Tells one state from another. The state must have been read without an error."""
    with open(path, "rb") as file:
        file.seek(-_CHECKSUM_BYTES, os.SEEK_END)
        return file.read().hex()[:16]


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other writers away. The lock is on a second file, since the state gets replaced."""
    name = beside(path, "lock")
    lock = FileLock(name, timeout=0, mode=0o600, thread_local=False)
    try:
        os.stat(os.path.dirname(name))  # the lock would make a misspelt folder
        lock.acquire()
    except Timeout:
        raise StateError(
            f"{path} is in use: another run holds its lock. Stop that run or name another state; "
            "`streambope report` can read it meanwhile."
        ) from None
    except OSError as problem:
        raise StateError(
            f"The state cannot be saved to {path}: {problem.strerror or problem}. "
            "Name a file in a folder that you can write to."
        ) from problem
    try:
        remove_leftovers(path)
        yield
    finally:
        with suppress(OSError):
            os.unlink(name)
        lock.release()


def _without_arrays(item: Any, place: _Place, arrays: list[tuple[_Place, NDArray[Any]]]) -> Any:
    if isinstance(item, dict):
        return {key: _without_arrays(value, [*place, key], arrays) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_without_arrays(value, [*place, at], arrays) for at, value in enumerate(item)]
    if isinstance(item, np.ndarray):
        if item.dtype.kind not in _NUMERIC:
            raise TypeError(f"a state holds numeric arrays only, and {place} is {item.dtype}")
        arrays.append((place, item))
        return None
    return item.item() if isinstance(item, np.generic) else item


def _tree(body: memoryview, length: int) -> dict[str, Any]:
    content = json.loads(bytes(body[:length]))
    tree, offset = dict(content["tree"]), length
    found: list[NDArray[Any]] = []
    for (*parents, key), kind, shape, *number in content["arrays"]:
        if np.dtype(kind).kind not in _NUMERIC:
            raise ValueError(kind)
        if number and number[0] < len(found):  # several places share it
            array = found[number[0]]
        else:
            found.append(
                array := np.frombuffer(body, kind, prod(shape), offset).reshape(shape).copy()
            )
            offset += array.nbytes
        holder = tree
        for parent in parents:
            holder = holder[parent]
        holder[key] = array
    return tree


def _damaged(path: Path, cause: str) -> StateError:
    return StateError(
        f"{path} is damaged: {cause}. It was left as it is. Restore it from a backup, or move it "
        "away to start over."
    )
