"""One log, from bytes to batches: decompress, tell the format, decode."""

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from streambope.errors import InputError
from streambope.formats.batch import Batch, Position, ReadOptions
from streambope.formats.detect import columnar_format, text_format
from streambope.formats.format import Format
from streambope.formats.io.compression import plain_stream
from streambope.formats.io.decoding_process import DECODING_PROCESS
from streambope.formats.io.lines import read_lines
from streambope.formats.io.streams import Damaged, Unfinished

_BEGINNING = Position()


def read_log(
    handle: BinaryIO,
    source: str,
    options: ReadOptions,
    *,
    start: Position = _BEGINNING,
    stop: int | None = None,
    growing: bool = False,
) -> Iterator[Batch]:
    """The records from `start` to the first record boundary at or after the offset `stop`.

    In a `growing` log an unfinished last record is left unread, and an archive or a Parquet file
    that lacks its end raises `Unfinished`.
    """
    reached, unit = start.line, "line"
    try:
        stream = plain_stream(handle)
        format: Format
        if binary := columnar_format(stream, source, options.format):
            format, unit = binary, "row"
            batches = binary.read(stream, source, options, start.offset, stop)
        elif text := text_format(stream, source, options, growing):
            format = text.format
            place = start, stop, growing
            process = DECODING_PROCESS.get()
            batches = read_lines(stream, source, text.decoder, text.encoding, *place, process)
        else:
            return
        for batch in batches:
            reached = batch.end.line
            has_header = format.has_header and bool(batch.rows.num_columns)
            yield replace(
                batch, source=source, format=batch.format or format.name, has_header=has_header
            )
    except Damaged as problem:
        progress = f"It was read up to {unit} {reached:,}" if reached else "No row could be read"
        kind = Unfinished if growing and problem.cut_short else InputError
        raise kind(f"{source}: {problem}. {progress}; {problem.remedy}.") from problem
    except OSError as problem:
        raise InputError(f"{source} cannot be read: {problem.strerror or problem}.") from problem
