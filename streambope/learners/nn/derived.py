"""Inputs that a network derives from its dense ones."""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT

THRESHOLD, PRODUCT = 0, 1
# The kind, a dense input, and the value that it must reach or the input that it is multiplied by.
Derived = tuple[int, int, int]
_LARGEST_PRODUCT = 2 * UNIT


def derived_inputs(dense: Array, derived: list[Derived]) -> Array:
    """(derived, examples), in the dense inputs' units."""
    inputs = np.empty((len(derived), dense.shape[1]), np.int16)
    for row, (kind, first, second) in zip(inputs, derived, strict=True):
        if kind == THRESHOLD:
            np.multiply(dense[first] >= second, np.int16(2 * UNIT), out=row)
            row -= UNIT
        else:
            product = np.multiply(dense[first], dense[second], dtype=np.int32) // UNIT
            row[:] = product.clip(-_LARGEST_PRODUCT, _LARGEST_PRODUCT, out=product)
    return inputs
