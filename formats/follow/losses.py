"""Logs that no file holds any more: looks for them under other names, or records a gap."""

import os
import time
from contextlib import suppress
from dataclasses import replace

from streambope.formats.follow.content import Content
from streambope.formats.follow.file import File
from streambope.formats.follow.ledger import Record
from streambope.formats.follow.listing import Listing, absolute, is_remote
from streambope.formats.follow.matching import Matcher
from streambope.formats.follow.reading import Changed
from streambope.formats.follow.rotation import unpacked_name

_SEARCHED_FILES = 100


class Losses:
    """Settles what became of the records that no listed file holds."""

    def __init__(self, matcher: Matcher, listing: Listing) -> None:
        self.matcher, self.ledger, self.listing = matcher, matcher.ledger, listing
        self._named = {absolute(os.path.expanduser(pattern)) for pattern in listing.patterns}
        self._searched: set[str] = set()

    def unowned(self) -> list[Record]:
        owners = self.matcher.owners
        return [r for r in self.ledger.records.values() if r.key not in owners and not r.gone]

    def settle(self) -> list[Record]:
        """Gives the records that it found to have a gap. Raises `Changed` if one turned up."""
        lost = []
        self._searched -= self.matcher.owners.keys()
        for record in self.unowned():
            successor = self.matcher.by_path.get(record.name)
            if successor is None and (is_remote(record.name) or os.path.exists(record.name)):
                continue  # it is there, but this run was not asked to read it
            if record.live or record.unread:
                if self._may_be_here(record):
                    continue
                if record.key not in self._searched and (successor or record.name in self._named):
                    self._search(record)
                if successor is None and record.name in self._named:
                    continue  # it may come back
                if successor or record.unread:
                    self.ledger.add_gap(_gap(record, successor))
                    lost.append(record)
            elif successor and record.columnar:
                self.ledger.notes["replaced_file"] = (
                    f"{successor.name} was replaced after it was read. The rows of both versions "
                    "are counted; if they are the same events, start a new state."
                )
            self._searched.discard(record.key)
            self.ledger.put(replace(record, live=False, unread=False, gone=int(time.time())))
        return lost

    def note_unread(self, vanished: list[File]) -> None:
        """Files that were listed, and removed before their turn came."""
        arrived = any(file.seen is None and file.listed.stamp[0] for file in self._archives())
        for file in vanished:
            if file.awaited and not arrived:
                self.ledger.add_gap(f"{file.name} was removed before it could be read")

    def _archives(self) -> list[File]:
        """A file that has vanished may have been packed into one of these."""
        return [f for f in self.matcher.files.values() if unpacked_name(f.name) != f.name]

    def _may_be_here(self, record: Record) -> bool:
        """In a file that cannot be read now, or that is still being copied or packed."""
        for file in self.matcher.files.values():
            in_place = file.listed.path == record.name
            if file.failed and (in_place or file.rotated):
                return True
            if file.twin == record.key and (in_place or file.unfinished):
                return True
        return False

    def _search(self, record: Record) -> None:
        self._searched.add(record.key)
        others = []
        with suppress(OSError), os.scandir(os.path.dirname(record.name)) as entries:
            for entry in entries:
                unknown = entry.path not in self.matcher.by_path
                with suppress(OSError):
                    if unknown and entry.is_file() and not self.listing.is_excluded(entry.path):
                        others.append((entry.stat().st_ctime, entry.path))
        for _, path in sorted(others, reverse=True)[:_SEARCHED_FILES]:
            with suppress(OSError), open(path, "rb", buffering=0) as handle:
                if record.held_by(Content(handle)):
                    self.listing.strays[path] = record.name
                    raise Changed


def _gap(record: Record, successor: File | None) -> str:
    place = f"{'row' if record.columnar else 'line'} {record.line:,}"
    fate = f"{successor.name} was truncated or replaced" if successor else f"{record.name} is gone"
    loss = "what it held after" if record.unread else "any rows written after"
    certainty = "was not read" if record.unread else "may be lost"
    return f"{fate} and no whole copy was found; {loss} {place} {certainty}"
