"""Finds how long a Parquet column's longest list is, without decoding its values.

pyarrow decodes a row whole, and a few bytes can stand for millions of items. So this reads the
page headers (Thrift's compact protocol) and the repetition levels, in which a zero starts a row.
"""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

_CODECS = {"LZ4": "lz4_raw"}
_MANY_VALUES = 2**20  # in a page
_HEADER_BYTES = 2**16
# Field numbers in parquet.thrift.
_PLAIN_SIZE, _STORED_SIZE, _DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 2, 3, 5, 7, 8
_VALUES, _LEVEL_BYTES_V2 = 1, 6


def page_sizes(handle: BinaryIO, chunk: Any) -> Iterator[tuple[int, int, int]]:
    """Each page's bytes after and before decompression, and its number of values."""
    for header in _headers(handle, chunk):
        page = header.get(_DATA_PAGE) or header.get(_DATA_PAGE_V2) or header[_DICTIONARY_PAGE]
        yield header[_PLAIN_SIZE], header[_STORED_SIZE], page[_VALUES]


def longest_list(handle: BinaryIO, chunk: Any, max_level: int) -> int:
    """No more than the values in the longest row, and near that if the row is very long."""
    longest = current = 0
    for header in _headers(handle, chunk):
        if not (page := header.get(_DATA_PAGE) or header.get(_DATA_PAGE_V2)):
            continue
        left = page[_VALUES]
        is_dense = left > min(_MANY_VALUES, 4 * header[_STORED_SIZE])
        for count, starts_row in _runs(_levels(handle, header, chunk), max_level.bit_length()):
            current = 0 if starts_row else current + min(count, left)
            longest, left = max(longest, current), left - count
            # An ordinary page with a second row in it is not looked at any further.
            if left <= 0 or (starts_row and not is_dense and left + count < page[_VALUES]):
                break
    return longest


def _headers(handle: BinaryIO, chunk: Any) -> Iterator[dict[int, Any]]:
    """Each page's header, with the handle at the page's start."""
    offset = min(chunk.dictionary_page_offset or chunk.data_page_offset, chunk.data_page_offset)
    end = offset + chunk.total_compressed_size
    while offset < end:
        handle.seek(offset)
        data = io.BytesIO(handle.read(min(_HEADER_BYTES, end - offset)))
        header = _struct(data)
        start = handle.seek(offset + data.tell())
        yield header
        offset = start + max(header[_STORED_SIZE], 0)


def _levels(handle: BinaryIO, header: dict[int, Any], chunk: Any) -> bytes:
    if page := header.get(_DATA_PAGE_V2):
        return handle.read(page[_LEVEL_BYTES_V2])
    data: Any = handle.read(header[_STORED_SIZE])
    if chunk.compression != "UNCOMPRESSED":
        codec = _CODECS.get(chunk.compression, chunk.compression.lower())
        data = memoryview(pa.decompress(data, header[_PLAIN_SIZE], codec))
    return bytes(data[4 : 4 + int.from_bytes(data[:4], "little")])


def _runs(levels: bytes, width: int) -> Iterator[tuple[int, bool]]:
    """The length of each repeated or bit-packed run, and whether it holds a zero."""
    data = io.BytesIO(levels)
    while data.tell() < len(levels):
        count, is_packed = divmod(_varint(data), 2)
        if not is_packed:
            yield count, not any(data.read((width + 7) // 8))
        elif width == 1:
            yield 8 * count, data.read(count).count(0xFF) < count
        else:
            bits = np.unpackbits(
                np.frombuffer(data.read(count * width), np.uint8), bitorder="little"
            )
            yield 8 * count, not bits.reshape(-1, width).any(axis=1).all()


def _struct(data: io.BytesIO) -> dict[int, Any]:
    """The numbers and structs in it, by field. Page headers hold no lists or floats."""
    fields: dict[int, Any] = {}
    field = 0
    while mark := data.read(1)[0]:
        step, kind = divmod(mark, 16)
        field = field + step if step else _signed(data)
        if kind in (4, 5, 6):
            fields[field] = _signed(data)
        elif kind == 8:
            data.seek(_varint(data), io.SEEK_CUR)
        elif kind == 12:
            fields[field] = _struct(data)
        elif kind not in (1, 2):  # booleans are in the mark itself
            raise ValueError(f"a field of type {kind} in a page header")
    return fields


def _varint(data: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = data.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


def _signed(data: io.BytesIO) -> int:
    number = _varint(data)
    return (number >> 1) ^ -(number & 1)
