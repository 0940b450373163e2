"""Tell a log's format from its first bytes."""

import re

from streambope.errors import InputError, UsageError
from streambope.formats.batch import ReadOptions
from streambope.formats.columnar import ARROW_FILE_MARK, ARROW_STREAM_MARK, PARQUET_MARK
from streambope.formats.delimited import Delimited
from streambope.formats.encoding import Encoding, mended
from streambope.formats.json.array import REMARK, JsonArray
from streambope.formats.json.lines import JsonLines
from streambope.formats.lines import Decoder
from streambope.formats.streams import Stream, Unfinished
from streambope.formats.vw.detect import choose_decoder

FORMATS = ("jsonl", "parquet", "arrow", "csv", "vw", "vw-eval", "dsjson")
_COLUMNAR = {PARQUET_MARK: "parquet", ARROW_FILE_MARK: "arrow", ARROW_STREAM_MARK: "arrow"}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ\0": "an xz archive; pipe it through xzcat",
    b"\x04\x22\x4d\x18": "an lz4 archive; pipe it through lz4cat",
    b"Obj\x01": "an Avro file; convert it to Parquet or JSONL",
    b"SQLite format": "a SQLite database; export the table as CSV",
}
_HEAD_BYTES = 2**16
_MAX_HEAD_BYTES = 2**23
_HEAD_LINES = 5  # enough to see a header below a title
_JSON_LINE = re.compile(rb'^[ \t\x1e]*\{\s*".*\}[ \t]*$', re.MULTILINE)
# An array, an indented object, or a single line of objects back to back.
_JSON_ARRAY = re.compile(
    rb"(?:\s*+%s\n)*+" % REMARK
    + rb'\s*+(\[\s*+(\{|\]\s*+\Z|\Z)|\{[ \t]*+\n\s*+"|\{(?=[^\n]*+\s*+\Z).*\}[ \t]*+\{)'
)
_FILLED_LINE = re.compile(rb'[^\s,;"][^\n]*\n')
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def columnar_format(stream: Stream, source: str, named: str | None) -> str | None:
    """ "parquet" or "arrow", or None for text."""
    if named is not None and named not in FORMATS:
        raise UsageError(f"--format takes {', '.join(FORMATS)}, not {named!r}.")
    head = stream.take(16)
    stream.put_back(head)
    if any(mark.startswith(head) for mark in _COLUMNAR):
        head = stream.peek(len(ARROW_FILE_MARK))
    for mark, advice in _FOREIGN.items():
        if head.startswith(mark):
            raise InputError(f"{source} is {advice}.")
    found = next((name for mark, name in _COLUMNAR.items() if head.startswith(mark)), None)
    if head and named not in (None, found) and (found or named in _COLUMNAR.values()):
        raise InputError(f"{source} holds {found or 'text'}, not {named}. Leave out --format.")
    return found


def text_format(
    stream: Stream, source: str, options: ReadOptions, growing: bool
) -> tuple[Decoder, Encoding] | None:
    """The decoder and the encoding of a text log, or None while it holds no record."""
    encoding = Encoding.of(stream.peek(8), options.encoding)
    head, ended = _head(stream, encoding, growing)
    if not head.strip(b" \t\n\0\x1a") and ended:
        return None
    try:
        return _decoder(head, source, options), encoding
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
        enough = _JSON_LINE.match(lines) or len(_FILLED_LINE.findall(lines)) >= _HEAD_LINES
        if enough or not more or len(raw) >= _MAX_HEAD_BYTES:
            break
    stream.put_back(raw)
    unfinished = enough or (growing and not more and not _JSON_ARRAY.match(text))
    return mended(lines if unfinished else text, encoding)[0], not more


def _decoder(head: bytes, source: str, options: ReadOptions) -> Decoder:
    if options.format == "csv" or (options.format is None and options.delimiter):
        return Delimited(head, source, options)
    if decoder := choose_decoder(head, options.format, source):
        return decoder
    if _JSON_ARRAY.match(head):
        return JsonArray(source)
    if options.format == "jsonl" or head.lstrip().startswith(b"{") or _JSON_LINE.search(head):
        return JsonLines(source)
    if len(_CONTROL.findall(head[:_HEAD_BYTES])) > min(len(head), _HEAD_BYTES) / 50:
        raise InputError(
            f"{source} is binary data of an unknown kind. Convert it to JSONL, CSV or Parquet."
        )
    return Delimited(head, source, options)
