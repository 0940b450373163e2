"""Arrow strings as numpy bytes."""

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array, mixed

_HASHED_PREFIX = 256
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)


def bytes_of(texts: pa.Array) -> tuple[Array, Array]:
    """Where each text starts, with the end of the last; and the bytes that those places index."""
    if not len(texts):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, edges, data = texts.buffers()
    edges = np.frombuffer(edges, np.int32, len(texts) + 1, 4 * texts.offset).astype(np.int64)
    return edges, np.frombuffer(data or b"", np.uint8)


def first_bytes(texts: pa.Array) -> Array:
    """Each text's first byte, or zero for an empty text."""
    edges, data = bytes_of(texts)
    return _bytes_at(edges[:-1], edges, data)


def last_bytes(texts: pa.Array) -> Array:
    """Each text's last byte, or zero for an empty text."""
    edges, data = bytes_of(texts)
    return _bytes_at(edges[1:] - 1, edges, data)


def holds_any(texts: pa.Array, marks: bytes) -> bool:
    """Whether any text has any of these bytes, which is far quicker to learn than a regex is."""
    edges, data = bytes_of(texts)
    joined = data[edges[0] : edges[-1]].tobytes()
    return any(mark in joined for mark in marks)


def id_hashes(texts: pa.Array) -> Array:
    """A 64-bit hash of each text's length and first 256 bytes, taken eight bytes at a time."""
    edges, data = bytes_of(texts)
    data = np.append(data[edges[0] : edges[-1]], np.zeros(8, np.uint8))
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))  # one starts at every byte
    starts, lengths = edges[:-1] - edges[0], np.diff(edges)
    hashes = mixed(lengths.astype(np.uint64))
    for offset in range(0, min(lengths.max(initial=0), _HASHED_PREFIX), 8):
        word = words[np.minimum(starts + offset, len(words) - 1)]
        left = (lengths - offset).clip(0, 8)
        hashes = np.where(left > 0, mixed(hashes ^ (word & _MASKS[left])), hashes)
    return hashes


def _bytes_at(places: Array, edges: Array, data: Array) -> Array:
    if not len(data):
        return np.zeros(len(places), np.uint8)
    return np.where(np.diff(edges) > 0, data.take(places, mode="clip"), 0)
