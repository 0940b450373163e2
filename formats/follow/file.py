"""One file on disk, kept track of through renames, and after its deletion while it is open."""

import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import BinaryIO

from streambope.formats.follow.content import Content, digest
from streambope.formats.follow.listing import Listed, Stamp, identity_of, is_remote, stamp_of
from streambope.formats.follow.reading import Changed
from streambope.formats.sources import open_log

OPEN_FILES = 64
_GET_GENERATION = 0x80087601  # Linux's FS_IOC_GETVERSION


@dataclass(eq=False)
class File:
    """A listed file, and what the follower knows of it."""

    listed: Listed
    open_files: dict["File", None]  # shared by all; least lately used first
    unlisted_at: float | None = None  # when it was deleted, or moved out of sight
    handle: BinaryIO | None = None
    key: str | None = None  # of the record that it holds and extends
    twin: str | None = None  # the key of a record of which it holds a mere copy
    seen: Stamp | None = None  # its stamp when it was last dealt with
    due: float = inf  # when to look again even if it has not changed
    awaited: bool = False  # it holds rows, none of which has been read
    unfinished: bool = False  # an archive or a Parquet file that lacks its end
    failed: bool = False
    remark: tuple[str, str] | None = None  # a warning's code and message, while that lasts

    @property
    def name(self) -> str:
        return self.listed.name

    @property
    def rotated(self) -> bool:
        """Whether its writer has been given another file."""
        return self.listed.rotation is not None or self.unlisted_at is not None

    @property
    def needs_visit(self) -> bool:
        return self.seen != self.listed.stamp or self.due <= time.time()

    @property
    def unwritten_for(self) -> float:
        return time.time() - self.listed.stamp[1] / 1e9

    @property
    def untouched_for(self) -> float:
        """Seconds since it was written to, renamed or deleted."""
        return time.time() - max(self.listed.stamp[2] / 1e9, self.unlisted_at or 0)

    @property
    def deleted(self) -> bool:
        if self.handle is None or is_remote(self.name):
            return False
        return not os.fstat(self.handle.fileno()).st_nlink

    def open(self) -> BinaryIO:
        if self.handle is None and is_remote(self.name):
            self.handle = open_log(self.name)
        elif self.handle is None:
            try:
                self.handle = open(self.name, "rb", buffering=0)  # noqa: SIM115
            except FileNotFoundError:
                raise Changed from None
            if identity_of(os.fstat(self.handle.fileno()), self.name) != self.listed.identity:
                self.close()
                raise Changed
        self.open_files.pop(self, None)
        self.open_files[self] = None
        if len(self.open_files) > OPEN_FILES:
            next(iter(self.open_files)).close()
        return self.handle

    def content(self) -> Content:
        return Content(self.open())

    def inode(self) -> str:
        """With its generation where the system tells that, since inodes are soon used again."""
        if isinstance(self.listed.identity, str):
            return ""
        generation = b""
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                generation = fcntl.ioctl(self.open(), _GET_GENERATION, bytes(8))
        return f"{self.listed.identity[1]}:{digest(generation, 6)}"

    def refresh(self) -> None:
        """Takes the stamp from the open file, whatever its name is now."""
        if self.handle is not None and not is_remote(self.name):
            with suppress(OSError):
                self.listed = replace(self.listed, stamp=stamp_of(os.fstat(self.handle.fileno())))

    def has_changed(self) -> bool:
        self.refresh()
        return self.seen != self.listed.stamp

    def close(self) -> None:
        self.open_files.pop(self, None)
        if self.handle is not None:
            self.handle.close()
            self.handle = None
