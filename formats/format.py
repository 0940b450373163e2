"""What a format declares in order to be registered in `FORMATS`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.io.lines import Decoder
from streambope.formats.io.streams import Stream


@dataclass(frozen=True, kw_only=True)
class Format:
    """A kind of log file. It is a `TextFormat` or a `BinaryFormat`."""

    name: str
    has_header: bool = False  # whether the first batch names every column that the log has


@dataclass(frozen=True, kw_only=True)
class TextFormat(Format):
    """Records in text. Archives, encodings, positions and following are seen to elsewhere."""

    # From the log's first lines, its name and the options: a decoder, or None for another format.
    # If `options.format` is set, the user has named this one.
    sniff: Callable[[bytes, str, ReadOptions], Decoder | None]
    split: Callable[[Decoder], bool] = lambda decoder: False  # can reading begin at any line?
    self_delimiting: bool = False  # a record that parses cannot be the start of a longer one
    delimited: bool = False  # --delimiter implies it


@dataclass(frozen=True, kw_only=True)
class BinaryFormat(Format):
    """Rows in a file that begins with a mark. Its positions count rows."""

    marks: tuple[bytes, ...]  # of up to 16 bytes
    # From the stream, its name and the options: rows `start` to `stop`. See `columnar.numbered`.
    read: Callable[[Stream, str, ReadOptions, int, int | None], Iterator[Batch]]
    # The rows at which reading can begin at little cost, from 0 up to the number of rows.
    split: Callable[[BinaryIO], list[int]] = lambda handle: []
