"""Recognises JSON logs, one object a line or laid out in any other way."""

import re

from streambope.formats.batch import ReadOptions
from streambope.formats.format import TextFormat
from streambope.formats.io.lines import Decoder
from streambope.formats.json.array import REMARK, JsonArray
from streambope.formats.json.lines import JsonLines

JSON_LINE = re.compile(rb'^[ \t\x1e]*\{\s*".*\}[ \t]*$', re.MULTILINE)
# An array, an indented object, or a single line of objects back to back.
JSON_ARRAY = re.compile(
    rb"(?:\s*+%s\n)*+" % REMARK
    + rb'\s*+(\[\s*+(\{|\]\s*+\Z|\Z)|\{[ \t]*+\n\s*+"|\{(?=[^\n]*+\s*+\Z).*\}[ \t]*+\{)'
)


def _sniff(head: bytes, source: str, options: ReadOptions) -> Decoder | None:
    if JSON_ARRAY.match(head):
        return JsonArray(source)
    if options.format or head.lstrip().startswith(b"{") or JSON_LINE.search(head):
        return JsonLines(source)
    return None


FORMAT = TextFormat(
    name="jsonl",
    sniff=_sniff,
    split=lambda decoder: isinstance(decoder, JsonLines),
    self_delimiting=True,
)
