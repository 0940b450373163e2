"""Tells by content which record a file holds, whether it is a copy, or whether it is new."""

import os
from dataclasses import replace

from streambope.errors import InputError
from streambope.formats.follow.content import HEAD_BYTES, Content, digest
from streambope.formats.follow.file import File
from streambope.formats.follow.ledger import FILE, Ledger, Record, rewritten
from streambope.formats.follow.listing import Identity, Listed, absolute
from streambope.formats.follow.reading import Changed
from streambope.formats.follow.rotation import unpacked_name


class Matcher:
    """Each record has at most one owner: the file from which it is read."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.files: dict[Identity, File] = {}  # in the order of reading
        self.owners: dict[str, File] = {}
        self.by_path: dict[str, File] = {}
        self.open_files: dict[File, None] = {}
        self.newly_rotated: list[tuple[str, File]] = []  # each log's path, and where it is now

    def update(self, listing: list[Listed], now: float) -> list[File]:
        """Takes in a new listing, and gives the files that it no longer has."""
        earlier, self.files = self.files, {}
        listed = {entry.identity: entry for entry in listing}
        missing = [file for identity, file in earlier.items() if identity not in listed]
        for file in missing:
            if file.handle is None:
                self.release(file)
                continue
            if file.unlisted_at is None:
                file.unlisted_at, file.seen = now, None
            file.refresh()
            self.files[file.listed.identity] = file
        for identity, entry in listed.items():
            file = self.files[identity] = earlier.get(identity) or File(entry, self.open_files)
            if file.unlisted_at is not None or file.name != entry.name:
                file.seen = None
            file.listed, file.unlisted_at = entry, None
        self.by_path = {entry.path: self.files[entry.identity] for entry in listing}
        return [file for file in missing if file.handle is None]

    def release(self, file: File) -> None:
        """The file no longer holds its record, so the copies get their turn."""
        if file.key is not None:
            del self.owners[file.key]
            file.key = file.seen = None
            for other in self.files.values():
                if other.twin:
                    other.seen = None

    def own(self, file: File, record: Record) -> None:
        file.key, file.twin = record.key, None
        self.owners[record.key] = file
        self.ledger.put(record)

    def match(self, file: File, content: Content) -> Record | None:
        """The record to read on from, which is not in the ledger if it is new. None for a copy."""
        if file.key is not None:
            record = self._checked_record(file, content)
            return self._adopt(file, content, record)
        file.twin, file.unfinished = None, False
        alike = [r for r in self.ledger.alike(content) if not (r.passed and file.listed.asked_for)]
        alike.sort(key=lambda record: (record.passed, record.inode != file.inode()))
        loose = [record for record in alike if record.key not in self.owners]
        for record in loose:
            by_chance = record.gone and not record.distinct and record.inode != file.inode()
            if not by_chance and record.held_by(content):
                self._note_truncation(file, record)
                return self._adopt(file, content, record)
        owned = [record for record in alike if record.key in self.owners]
        if extended := self._compare(file, content, owned):
            return self._adopt(file, content, extended)
        for record in loose:
            if not file.twin and self._is_part(file, content, record):
                file.twin = record.key
        return None if file.twin else self._new_record(file, content)

    def _checked_record(self, file: File, content: Content) -> Record:
        assert file.key is not None
        if not (record := self.ledger.records[file.key]).held_by(content):
            self.release(file)
            raise Changed
        return record

    def _adopt(self, file: File, content: Content, record: Record) -> Record:
        if record.live and file.rotated:
            self.newly_rotated.append((record.name, file))
        record = replace(
            record,
            name=record.name if file.rotated or content.packed else file.listed.path,
            inode=file.inode(),
            live=content.appendable and not file.rotated,
            unread=record.unread
            or (content.appendable and not record.passed and content.stored > record.size),
            gone=0,
        )
        self.own(file, record)
        return record

    def _new_record(self, file: File, content: Content) -> Record:
        key = FILE + digest(os.fsencode(file.listed.path) + content.head, 16)
        while key in self.ledger.records:
            key = FILE + digest(key.encode(), 16)
        live = content.appendable and not file.rotated
        return Record(key, file.listed.path, inode=file.inode(), live=live)

    def _note_truncation(self, copy: File, record: Record) -> None:
        original = self.by_path.get(record.name)
        if record.live and original and original is not copy and original.inode() == record.inode:
            self.ledger.add_gap(
                f"{original.name} was truncated and was finished from its copy {copy.name}; rows "
                "written between the copy and the truncation may be lost"
            )

    def _compare(self, file: File, content: Content, owned: list[Record]) -> Record | None:
        """Marks a copy of another file. A copy that goes further takes over that file's record."""
        longer = None
        for record in owned:
            owner = self.owners[record.key]
            theirs = owner.content()
            self._checked_record(owner, theirs)
            file.open()  # keeps it among the open files
            # Spares unpacking an archive again and again while it is being made.
            packing = content.packed and owner.rotated and unpacked_name(file.name) == owner.name
            if not (packing and theirs.head.startswith(content.head)):
                if not content.agrees(theirs):
                    continue
                distinct = content.distinct(len(theirs.head))
                is_longer = content.size > theirs.size and not content.columnar
                succeeds = not file.rotated and file.listed.path == record.name
                if succeeds and not distinct and not (owner.deleted and record.held_by(content)):
                    continue  # the writer's next file, which starts as its last one did
                if is_longer:
                    longer = longer or (record, owner, distinct or succeeds)
                    continue
            file.twin = record.key
            self._remark_on_copy(file, owner)
            return None
        if longer is None:
            return None
        record, owner, is_copy = longer
        if not is_copy and not (owner.rotated and file.rotated):
            raise InputError(
                f"{file.name} starts with all of {owner.name}, which is too short or too uniform "
                "to tell a copy from a new log. If it is a copy, remove the shorter file; if it "
                "is new, put an empty line at its start."
            )
        if not is_copy:
            return None
        self.release(owner)
        return record

    def _remark_on_copy(self, copy: File, owner: File) -> None:
        related = unpacked_name(copy.name) == unpacked_name(owner.name)
        if not (related or copy.rotated or owner.rotated):
            message = f"{copy.name} repeats rows of {owner.name}; they were counted once."
            copy.remark = ("duplicate_file", message)

    def _is_part(self, file: File, content: Content, record: Record) -> bool:
        """Whether the content is the start of a log that was read further, and is now gone."""
        in_place = file.listed.path == record.name and not content.packed
        if content.size < record.size and (file.rotated or content.packed or content.distinct()):
            file.unfinished = content.cut_short
            if not file.rotated:
                message = f"{file.name} is shorter than the log that was read from {record.name}"
                file.remark = ("duplicate_file", f"{message}, but starts alike; it was not read.")
            return True
        long_start = record.size >= HEAD_BYTES or len(record.rungs.split()) >= 4
        if in_place and record.distinct and long_start and content.size >= record.size:
            raise rewritten(file.name)
        return False

    def rotated_like(self, file: File) -> bool:
        """Whether a log that was being read has turned up under a name of this file's kind."""
        rotation = file.listed.rotation
        return rotation is not None and any(
            (other := owner.listed.rotation) is not None
            and bool(other.stamp) == bool(rotation.stamp)
            and not other.sure
            and absolute(other.base) == absolute(rotation.base)
            and not self.ledger.records[key].passed
            for key, owner in self.owners.items()
        )
