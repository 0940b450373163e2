"""Inputs that a network derives from its dense ones."""

import numpy as np

from streambope.core.arrays import Array
from streambope.features.examples import UNIT

THRESHOLD, PRODUCT = 0, 1
# The kind, a dense input, and the value that it must reach or the input that it is multiplied by.
Derived = tuple[int, int, int]
_LARGEST_PRODUCT = 2


def with_derived(dense: Array, derived: list[Derived]) -> Array:
    """The derived inputs come first."""
    if not derived:
        return dense
    inputs = np.empty((len(derived) + len(dense), dense.shape[1]), np.int16)
    inputs[len(derived) :] = dense
    kinds, first, second = np.array(derived).T
    steps, products = np.flatnonzero(kinds == THRESHOLD), np.flatnonzero(kinds == PRODUCT)
    if len(steps):
        reached = dense[first[steps]] >= second[steps, None].astype(np.int16)
        inputs[steps] = reached * np.int16(2 * UNIT) - np.int16(UNIT)
    if len(products):
        found = np.multiply(dense[first[products]], dense[second[products]], dtype=np.int32) // UNIT
        inputs[products] = np.minimum(
            np.maximum(found, -_LARGEST_PRODUCT * UNIT), _LARGEST_PRODUCT * UNIT
        )
    return inputs
