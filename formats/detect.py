"""Tell a log's format from its first bytes."""

import re
from typing import NamedTuple

from streambope.errors import InputError
from streambope.formats import FORMATS
from streambope.formats.batch import ReadOptions
from streambope.formats.format import BinaryFormat, TextFormat
from streambope.formats.io.encoding import Encoding, mended
from streambope.formats.io.lines import Decoder
from streambope.formats.io.streams import Stream, Unfinished
from streambope.formats.json.format import JSON_ARRAY, JSON_LINE

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xff\x06\0\0sNaPpY": "a Snappy archive; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"PARE\x15": "an encrypted Parquet file; export it without encryption",
    b"FEA1": "a Feather 1 file; write it as Feather 2 or Parquet",
    b"\x80\x04\x95": "a Python pickle; write it as Parquet",
    b"\x80\x05\x95": "a Python pickle; write it as Parquet",
    b"Obj\x01": "an Avro file; convert it to Parquet or JSONL",
    b"SQLite format": "a SQLite database; export the table as CSV",
}
_HEAD_BYTES = 2**16
_MAX_HEAD_BYTES = 2**23
_HEAD_LINES = 5  # enough to see a header below a title
_TAR = re.compile(rb"\0ustar[\0 ]")
_FILLED_LINE = re.compile(rb'[^\s,;"][^\n]*\n')


class Text(NamedTuple):
    """How one text log is read."""

    decoder: Decoder
    encoding: Encoding
    format: TextFormat


def binary_marks() -> dict[bytes, BinaryFormat]:
    binary = (format for format in FORMATS.values() if isinstance(format, BinaryFormat))
    return {mark: format for format in binary for mark in format.marks}


def columnar_format(stream: Stream, source: str, named: str | None) -> BinaryFormat | None:
    """The log's binary format, or None for text."""
    asked, marks = None if named is None else FORMATS[named], binary_marks()
    head = stream.take(16)
    stream.put_back(head)
    if longer := [len(mark) for mark in marks if mark.startswith(head)]:
        head = stream.peek(max(longer))
    for mark, advice in _FOREIGN.items():
        if head.startswith(mark):
            raise InputError(f"{source} is {advice}.")
    found = next((format for mark, format in marks.items() if head.startswith(mark)), None)
    if head and asked not in (None, found) and (found or isinstance(asked, BinaryFormat)):
        held = found.name if found else "text"
        raise InputError(f"{source} holds {held}, not {named}. Leave out --format.")
    return found


def text_format(stream: Stream, source: str, options: ReadOptions, growing: bool) -> Text | None:
    """None while the log holds no record."""
    encoding = Encoding.of(stream.peek(8), options.encoding)
    head, ended = _head(stream, encoding, growing)
    if _TAR.search(head, 0, 1024):
        raise InputError(f"{source} is a tar archive; unpack it, or pipe it through tar -xO.")
    if not head.strip(b" \t\n\0\x1a") and ended:
        return None
    try:
        return _sniffed(head, source, options, encoding)
    except InputError as problem:
        if growing and ended and head.count(b"\n") < _HEAD_LINES:
            raise Unfinished(str(problem)) from problem
        raise


def _head(stream: Stream, encoding: Encoding, growing: bool) -> tuple[bytes, bool]:
    """The first lines, which stay unread, and whether the stream ends with them."""
    raw = b""
    while True:
        more = stream.take(max(_HEAD_BYTES, len(raw)))
        raw += more
        text = encoding.text(raw[encoding.mark :], final=not more)
        lines = text[: text.rfind(b"\n") + 1]
        enough = JSON_LINE.match(lines) or len(_FILLED_LINE.findall(lines)) >= _HEAD_LINES
        if enough or not more or len(raw) >= _MAX_HEAD_BYTES:
            break
    stream.put_back(raw)
    unfinished = enough or (growing and not more and not JSON_ARRAY.match(text))
    return mended(lines if unfinished else text, encoding)[0], not more


def _sniffed(head: bytes, source: str, options: ReadOptions, encoding: Encoding) -> Text:
    for name in [options.format] if options.format else reversed(list(FORMATS)):
        format = FORMATS[name]
        fits = isinstance(format, TextFormat) and (
            options.format or format.delimited or not options.delimiter
        )
        if fits and (decoder := format.sniff(head, source, options)):
            return Text(decoder, encoding, format)
    if options.format:
        raise InputError(f"{source} does not hold {options.format}. Leave out --format.")
    raise InputError(
        f"{source} is binary data of an unknown kind. Convert it to JSONL, CSV or Parquet."
    )
