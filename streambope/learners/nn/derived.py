"""Inputs that a network derives from its dense ones."""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT

THRESHOLD, PRODUCT = 0, 1
# The kind, a dense input, and the value that it must reach or the input that it is multiplied by.
Derived = tuple[int, int, int]
_LARGEST_PRODUCT = np.int32(2 * UNIT)
_PIECE = 8192  # examples


def derived_inputs(dense: Array, derived: list[Derived]) -> Array:
    """(derived, examples), in the dense inputs' units."""
    inputs = np.empty((len(derived), dense.shape[1]), np.int16)
    if not derived:
        return inputs
    kinds, firsts, seconds = np.array(derived).T
    flags, products = (np.flatnonzero(kinds == kind) for kind in (THRESHOLD, PRODUCT))
    least = seconds[flags, None].astype(np.int16)
    for start in range(0, dense.shape[1], _PIECE):
        some, found = dense[:, start : start + _PIECE], inputs[:, start : start + _PIECE]
        found[flags] = (some[firsts[flags]] >= least) * np.int16(2 * UNIT) - np.int16(UNIT)
        product = np.multiply(some[firsts[products]], some[seconds[products]], dtype=np.int32)
        product //= UNIT
        found[products] = product.clip(-_LARGEST_PRODUCT, _LARGEST_PRODUCT, out=product)
    return inputs
