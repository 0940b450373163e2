"""Reads what is new in one file, and decides about a last line that has no line end."""

import time
from collections.abc import Iterator
from dataclasses import replace

from streambope.errors import InputError
from streambope.formats import FORMATS
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.follow.content import Content
from streambope.formats.follow.file import File
from streambope.formats.follow.ledger import Record
from streambope.formats.follow.reading import read_on
from streambope.formats.io.streams import Unfinished

ROTATED_QUIET_SECONDS = 5.0  # after which a rotated file's writer has surely moved on
QUIET_SECONDS = 60.0  # after which a whole-looking last row of CSV or plain text is taken as whole


def read_new(
    file: File, content: Content, record: Record, options: ReadOptions, may_be_whole: bool
) -> Iterator[tuple[Batch | None, Record]]:
    """Each batch with the record that covers it; None where only the record changes.

    Unless the file `may_be_whole`, its unfinished last line waits, even if it parses.
    """
    if content.packed and record.seal == content.seal:
        return
    if content.columnar and record.offset and not record.unread:
        return
    try:
        if not content.appendable or record.offset < content.stored:
            for batch, reached in read_on(content, file.name, record, options):
                # A header alone says nothing about which log this is.
                if record.offset or _has_records(batch):
                    record = reached
                    yield batch, record
    except Unfinished:
        if not content.appendable:
            message = f"{file.name} lacks its end; the rest is read once it is whole."
            file.unfinished, file.remark = True, ("unfinished", message)
    if content.appendable and record.offset < content.stored:
        yield from _last_line(file, content, record, options, may_be_whole or file.rotated)
    elif content.appendable:
        yield None, replace(record, unread=False)


def _last_line(
    file: File, content: Content, record: Record, options: ReadOptions, may_be_whole: bool
) -> Iterator[tuple[Batch | None, Record]]:
    finished = file.rotated and file.untouched_for >= ROTATED_QUIET_SECONDS
    if may_be_whole:
        try:
            read = read_on(content, file.name, record, options, growing=False)
            rest = [(batch, reached) for batch, reached in read if batch and _has_records(batch)]
        except InputError:  # too little of it is there to tell its format, or to close an array
            if finished or file.unwritten_for >= QUIET_SECONDS:
                raise
        else:
            if finished or all(_is_whole(batch, file) for batch, _ in rest):
                for batch, reached in rest:
                    record = replace(reached, line=reached.line - 1)  # its line end may yet come
                    yield batch, record
                yield None, replace(record, unread=False)
                return
    yield None, replace(record, unread=True)
    message = f"{file.name}:{record.line + 1} has no line end yet; it is read once it is whole."
    file.remark, file.due = ("unfinished", message), time.time() + ROTATED_QUIET_SECONDS


def _has_records(batch: Batch | None) -> bool:
    return batch is not None and bool(len(batch.lines) or batch.skips)


def _is_whole(batch: Batch, file: File) -> bool:
    if any(skip.bad for skip in batch.skips):
        return False
    return FORMATS[batch.format].self_delimiting or file.unwritten_for >= QUIET_SECONDS
