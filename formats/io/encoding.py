"""Text as it was saved, turned into UTF-8 with "\\n" line ends."""

import codecs
import re
from dataclasses import dataclass

import numpy as np

from streambope.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNMARKED = (
    (re.compile(rb"([^\0]\0\0\0){2}"), "utf-32-le"),
    (re.compile(rb"(\0\0\0[^\0]){2}"), "utf-32-be"),
    (re.compile(rb"([^\0]\0){3}"), "utf-16-le"),
    (re.compile(rb"(\0[^\0]){3}"), "utf-16-be"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_LINE_END = re.compile(rb"\r{0,2}\n|\r")  # "\r\r\n" is "\r\n" written in Windows's text mode


@dataclass(frozen=True)
class Encoding:
    name: str = "utf-8"
    mark: int = 0  # bytes of byte-order mark

    @classmethod
    def of(cls, head: bytes, named: str | None) -> "Encoding":
        """A byte-order mark decides, then the user's word, then the pattern of zero bytes."""
        name = _checked(named) if named else None
        for mark, marked in _MARKS:
            if head.startswith(mark):
                return cls(marked, len(mark))
        seen = next((found for zeros, found in _UNMARKED if zeros.match(head)), None)
        if name in ("utf-16", "utf-32"):
            return cls(seen or f"{name}-le")
        return cls(name or seen or "utf-8")

    def text(self, raw: bytes, final: bool) -> bytes:
        """Unless `final`, a character or line end that may be incomplete is left out."""
        text = self._utf8(raw, final)
        if b"\r" not in text:
            return text
        codes = np.frombuffer(text, np.uint8)
        if text[-1:] != b"\r" and not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
            return text.replace(b"\r", b"")  # several times as fast as replacing two bytes
        return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def raw_size(self, raw: bytes, text: bytes, size: int) -> int:
        """How many bytes of `raw` make the first `size` of `text`, its unfinished conversion."""
        utf8 = self._utf8(raw, final=False)
        if len(utf8) != len(text):
            size = _before_tail(utf8, text[size:])
        if self.name == "utf-8":
            return size
        return len(utf8[:size].decode("utf-8", "surrogatepass").encode(self.name, self._errors))

    @property
    def _errors(self) -> str:
        """Keeps what cannot be decoded, so that offsets stay exact."""
        return "surrogatepass" if self.name.startswith("utf") else "surrogateescape"

    def _utf8(self, raw: bytes, final: bool) -> bytes:
        if self.name != "utf-8":
            try:
                decoded = codecs.getincrementaldecoder(self.name)(self._errors).decode(raw, final)
            except UnicodeError:
                decoded = codecs.getincrementaldecoder(self.name)("replace").decode(raw, final)
            raw = decoded.encode("utf-8", "surrogatepass")
        return raw if final else raw.removesuffix(b"\r").removesuffix(b"\r")


def mended(text: bytes, encoding: Encoding) -> tuple[bytes, list[int]]:
    """Valid UTF-8, and the lines (from 0) that were not. Stray bytes count as Windows-1252."""
    if text.isascii():
        return text, []
    # Files that were joined with `cat` keep their marks.
    text = text.replace(b"\n" + codecs.BOM_UTF8, b"\n").removeprefix(codecs.BOM_UTF8)
    if _is_utf8(text):
        return text, []
    lines = text.split(b"\n")
    faulty = [index for index, line in enumerate(lines) if not _is_utf8(line)]
    errors = "surrogateescape" if encoding.name == "utf-8" else "replace"
    for index in faulty:
        lines[index] = lines[index].decode("utf-8", errors).translate(_WINDOWS_1252).encode()
    return b"\n".join(lines), faulty


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _before_tail(saved: bytes, tail: bytes) -> int:
    """Where `tail`, whose line ends were converted, starts in `saved`."""
    breaks = tail.count(b"\n")
    if not breaks:
        return len(saved) - len(tail)
    ends = _LINE_END.finditer(saved, max(0, len(saved) - len(tail) - 2 * breaks))
    return [end.start() for end in ends][-breaks] - tail.index(b"\n")


def _checked(name: str) -> str:
    try:
        b"\xff".decode(name, "replace")
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding takes a name such as utf-8, cp1252 or shift_jis, not {name!r}."
        ) from None
    return codecs.lookup(name).name.removesuffix("-sig")
