"""Checks that no file is missing between a log that was rotated and the one that took its place."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress

from streambope.errors import InputError
from streambope.formats.batch import ReadOptions
from streambope.formats.follow.content import Content
from streambope.formats.follow.file import File
from streambope.formats.follow.listing import Listing, absolute, identity_of, is_remote
from streambope.formats.follow.matching import Matcher
from streambope.formats.reader import read_log

_SEARCHED_FILES = 100


def record_breaks(matcher: Matcher, listing: Listing) -> None:
    """Adds a gap for each newly rotated log whose successors cannot all be accounted for."""
    while matcher.newly_rotated:
        path, file = matcher.newly_rotated.pop()
        if is_remote(path):
            continue
        if number := _missing_number(path, file, matcher):
            reason = f"its rotation number {number} is missing, and was not read"
        elif other := next(_unread_successors(path, file, matcher, listing), None):
            reason = f"{other} was written after that, and was not read; name it if it is a log"
        else:
            continue
        matcher.ledger.add_gap(f"{path} was rotated, and {reason}")


def _missing_number(path: str, file: File, matcher: Matcher) -> int | None:
    """If the log is now number 3, then 2 and 1 came after it."""
    own = file.listed.rotation
    if own is None or own.counter is None:
        return None
    rotations = (other.listed.rotation for other in matcher.files.values())
    numbers = {r.counter for r in rotations if r and absolute(r.base) == path}
    return next((n for n in range(1, own.counter) if n not in numbers), None)


def _unread_successors(path: str, file: File, matcher: Matcher, listing: Listing) -> Iterator[str]:
    """Files beside the log that no run will read, but that may be rotations of it."""
    is_stray = not (file.listed.rotation and file.listed.rotation.stamp)
    base, kind = os.path.basename(path), None
    with suppress(OSError):
        kind = _kind(file.content())
    for other in _written_since(os.path.dirname(path), file.listed.stamp[1], matcher):
        name = os.path.basename(other)
        if listing.is_excluded(other) or not (is_stray or name.startswith(base)):
            continue
        theirs = None
        with suppress(OSError), open(other, "rb", buffering=0) as handle:
            content = Content(handle)
            if _is_copy(content, matcher):
                continue
            theirs = _kind(content)
        if kind and theirs:
            if theirs[0] == kind[0] and 2 * len(theirs[1] & kind[1]) >= len(kind[1]):
                yield other
        elif re.match(rf"{re.escape(base)}\W\d", name):  # packed in an unknown way, or encrypted
            yield other


def _written_since(folder: str, since: int, matcher: Matcher) -> list[str]:
    """The files that are not listed, oldest first."""
    found = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                status = entry.stat()
                is_new = entry.is_file() and status.st_size and status.st_mtime_ns >= since
                if is_new and identity_of(status, entry.path) not in matcher.files:
                    found.append((status.st_mtime_ns, entry.path))
    return [path for _, path in sorted(found)[:_SEARCHED_FILES]]


def _is_copy(content: Content, matcher: Matcher) -> bool:
    if any(record.size and record.held_by(content) for record in matcher.ledger.alike(content)):
        return True
    current = (file for file in matcher.files.values() if not file.rotated and file.listed.stamp[0])
    return any(content.head and content.agrees(file.content()) for file in current)


def _kind(content: Content) -> tuple[str, set[str]] | None:
    """A log's format and its first columns; None if it is no log."""
    with suppress(InputError):
        for batch in read_log(content.view(), "", ReadOptions()):
            if len(batch.rows):
                return batch.format, set(batch.rows.column_names)
            break
    return None
