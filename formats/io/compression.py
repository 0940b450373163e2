"""Archives, told by content: gzip, zstd, bz2, xz and lz4 with any number of members, and zip."""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

import pyarrow as pa

from streambope.formats.io.streams import Damaged, Stream
from streambope.formats.io.zip_member import ZipMember

_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](1AY&|\x17rE8)"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),  # a frame, or a skippable one
    "xz": re.compile(rb"\xfd7zXZ\0"),
    "lz4": re.compile(rb"\x04\x22\x4d\x18"),
    "zip": re.compile(rb"PK\x03\x04"),
}
_MAX_WINDOW_BYTES = 2**27  # of earlier text, which a decompressor holds in memory
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib.decompressobj(31),
    "bz2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(memlimit=_MAX_WINDOW_BYTES + 2**20),
}
_SIGNATURE_BYTES = 8
_STEP = 2**16
_MAX_LAYERS = 3


def plain_stream(handle: BinaryIO) -> Stream:
    """The plain bytes of a file or pipe, compressed or not."""
    stream = Stream(handle)
    for _ in range(_MAX_LAYERS):  # a download may compress an archive once more
        head = stream.peek(_SIGNATURE_BYTES)
        codec = next((name for name, mark in _SIGNATURES.items() if mark.match(head)), None)
        if codec is None:
            break
        if codec == "zip":
            stream = ZipMember(stream)
        else:
            stream = (_Members if codec in _DECOMPRESSORS else _Frames)(stream, codec)
    return stream


class _Archive(Stream):
    """The plain bytes of a compressed stream."""

    def __init__(self, packed: Stream, codec: str) -> None:
        super().__init__(io.BytesIO())
        self.size = None
        self.packed = packed
        self.codec = codec

    def share_read(self) -> float | None:
        return self.packed.share_read()

    def cut_short(self) -> Damaged:
        return Damaged(f"the {self.codec} archive is cut short", cut_short=True)

    def fault(self, problem: Exception) -> Damaged:
        if "memory" in str(problem).lower():
            unpack = "zstd -dc --long=31" if self.codec == "zstd" else f"{self.codec} -dc"
            return Damaged(
                f"the {self.codec} archive was packed with a window over the limit of "
                f"{_MAX_WINDOW_BYTES >> 20} MB",
                remedy=f"pipe it through {unpack}",
            )
        if "Dictionary mismatch" in str(problem):
            return Damaged(
                "the zstd archive needs its dictionary", remedy="pipe it through zstd -dcD"
            )
        if "Truncated" in str(problem):
            return self.cut_short()
        return Damaged(f"the {self.codec} archive is damaged")


class _Members(_Archive):
    """gzip, bz2 and xz. The standard library's file classes would wait for a slow pipe."""

    _member: Any = None
    _input = b""
    _hungry = True

    def ready(self, seconds: float) -> bool:
        return not self._hungry or self.packed.ready(seconds)

    def fetch(self, size: int) -> bytes:
        while True:
            if self._hungry:
                self._input = self.packed.take(_STEP)
                if not self._input:
                    if self._member:
                        raise self.cut_short()
                    return b""
            if data := self._expand(min(size, 16 * _STEP)):
                return data

    def _expand(self, size: int) -> bytes:
        if self._member is None:
            self._input = self._input.lstrip(b"\0")  # padding between members
            self._hungry = not self._input
            if self._hungry:
                return b""
            self._member = _DECOMPRESSORS[self.codec]()
        try:
            data: bytes = self._member.decompress(self._input, size)
        except (OSError, zlib.error, lzma.LZMAError) as problem:
            raise self.fault(problem) from problem
        if self._member.eof:
            self._input, self._member = self._member.unused_data, None
        else:
            self._input = getattr(self._member, "unconsumed_tail", b"")
        self._hungry = not self._input and (self._member is None or len(data) < size)
        return data


class _Frames(_Archive):
    """zstd and lz4, through Arrow."""

    def __init__(self, packed: Stream, codec: str) -> None:
        super().__init__(packed, codec)
        self._frames = pa.CompressedInputStream(pa.PythonFile(packed, mode="r"), codec)

    def ready(self, seconds: float) -> bool:
        return self.packed.ready(seconds)

    def fetch(self, size: int) -> bytes:
        try:
            # Small steps, since a read that meets a fault loses what it had decoded.
            return bytes(self._frames.read(min(size, _STEP)))
        except OSError as problem:
            raise self.fault(problem) from problem
