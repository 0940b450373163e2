"""The files that some patterns name right now, with their rotations, oldest first."""

import os
import stat
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from streambope.errors import InputError
from streambope.formats.follow.rotation import Rotation, rotation_of
from streambope.formats.lakes.current import CurrentFiles
from streambope.formats.sources import files_named, open_log

Identity = tuple[int, int] | str
Stamp = tuple[int, int, int]  # size, and the times of the last write and the last change in ns
FEW_FILES = 200  # up to which another listing costs next to nothing
_ATTEMPTS = 5


@dataclass(frozen=True)
class Listed:
    """A file as a listing found it."""

    name: str
    identity: Identity
    stamp: Stamp
    pattern: str
    asked_for: bool = True  # False for a rotation that no pattern names
    rotation: Rotation | None = None

    @property
    def path(self) -> str:
        return absolute(self.name)


def is_remote(name: str) -> bool:
    return "://" in name


def absolute(name: str) -> str:
    return name if is_remote(name) else os.path.abspath(name)


def identity_of(status: os.stat_result, name: str) -> Identity:
    """Some network file systems have no inode numbers."""
    return (status.st_dev, status.st_ino) if status.st_ino else name


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Listing:
    """The files that a run's patterns name, listed again whenever they may have changed."""

    def __init__(self, patterns: Sequence[str], excluded: Collection[str]) -> None:
        self.patterns = patterns
        self.problems: dict[str, InputError] = {}  # the patterns that name nothing readable
        self.strays: dict[str, str] = {}  # logs found under unusual names, and their former paths
        self.current = CurrentFiles()
        self._excluded = excluded
        self._folders: dict[str, Stamp | None] = {}

    def scan(self, known: Collection[str]) -> list[Listed]:
        """Lists until two listings agree, since one made during a rotation may miss a file.

        `known` are the paths of logs read before, which may be absent at this moment.
        """
        files = self._scan(known)
        is_calm = not self.folders_changed() and not any(file.rotation for file in files)
        for _ in range(0 if is_calm and len(files) > FEW_FILES else _ATTEMPTS):
            earlier, files = files, self._scan(known)
            if outline(earlier) == outline(files):
                break
        return files

    def folders_changed(self) -> bool:
        return any(_stamp(folder) != stamp for folder, stamp in self._folders.items())

    def is_excluded(self, name: str) -> bool:
        return bool(self._excluded) and os.path.realpath(name) in self._excluded

    def _scan(self, known: Collection[str]) -> list[Listed]:
        self._folders = {folder: _stamp(folder) for folder in self._folders}
        logs = self._named()
        bases = {path: os.path.abspath(path) for path in logs}
        found: dict[str, Listed] = {}
        for name, pattern in logs.items():
            rotation = rotation_of(name, lambda base: base in bases or absolute(base) in known)
            if listed := _listed(name, pattern, rotation if rotation and rotation.sure else None):
                found[name] = listed
        for name, rotation in self._rotations(logs):
            if listed := _listed(name, logs[rotation.base], rotation):
                found[name] = replace(listed, asked_for=False)
        for name, path in list(self.strays.items()):
            if not (listed := _listed(name, "", Rotation(path, "", sure=False))):
                del self.strays[name]
            else:
                found.setdefault(name, replace(listed, asked_for=False))
        return _in_order(found.values(), list(logs))

    def _named(self) -> dict[str, str]:
        """Each file with its pattern; and each pattern that may be a file that is away."""
        logs: dict[str, str] = {}
        self.problems, self.current = {}, CurrentFiles()
        for pattern in self.patterns:
            try:
                names = files_named(pattern)
            except InputError as problem:
                self.problems[pattern] = problem
                names = [] if is_remote(pattern) else [os.path.expanduser(pattern)]
            else:
                names = self.current.among(names)
            for name in names:
                if not self.is_excluded(name):
                    logs.setdefault(name, pattern)
        return logs

    def _rotations(self, logs: dict[str, str]) -> list[tuple[str, Rotation]]:
        folders = {os.path.dirname(name) for name in logs if not is_remote(name)}
        watched = {folder or "." for folder in folders} | set(filter(os.path.isdir, self.patterns))
        self._folders = {folder: self._folders.get(folder) or _stamp(folder) for folder in watched}
        names: list[str] = []
        for folder in folders:
            with suppress(OSError):
                names += (os.path.join(folder, name) for name in os.listdir(folder or "."))
        rotations = ((n, rotation_of(n, logs.__contains__)) for n in names if n not in logs)
        return [(name, found) for name, found in rotations if found and not self.is_excluded(name)]


def outline(files: Iterable[Listed]) -> list[tuple[str, Identity, bool]]:
    """What appends do not change."""
    return [(file.name, file.identity, not file.stamp[0]) for file in files]


def _listed(name: str, pattern: str, rotation: Rotation | None) -> Listed | None:
    if is_remote(name):
        with open_log(name) as handle:
            return Listed(name, name, (handle.seek(0, os.SEEK_END), 0, 0), pattern)
    try:
        status = os.stat(name)
    except OSError:
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return Listed(name, identity_of(status, name), stamp_of(status), pattern, True, rotation)


def _stamp(path: str) -> Stamp | None:
    try:
        return stamp_of(os.stat(path))
    except OSError:
        return None


def _in_order(files: Iterable[Listed], names: list[str]) -> list[Listed]:
    """In the order of `names`, but with each log's rotations ahead of it. Links count once."""
    places = {absolute(name): place for place, name in enumerate(names)}

    def order(file: Listed) -> tuple[Any, ...]:
        if file.rotation is None:
            return (places[file.path], (3,), file.name)
        return (places.get(absolute(file.rotation.base), -1), file.rotation.age_order, file.name)

    unique: dict[Identity, Listed] = {}
    for file in sorted(files, key=lambda file: (not file.asked_for, order(file))):
        unique.setdefault(file.identity, file)
    return sorted(unique.values(), key=order)
