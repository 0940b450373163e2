"""Arrow strings as numpy bytes."""

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array


def bytes_of(texts: pa.Array) -> tuple[Array, Array]:
    """Where each text starts, with the end of the last; and the bytes that those places index."""
    if not len(texts):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, edges, data = texts.buffers()
    edges = np.frombuffer(edges, np.int32, len(texts) + 1, 4 * texts.offset).astype(np.int64)
    return edges, np.frombuffer(data or b"", np.uint8)
