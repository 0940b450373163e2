"""Decision trees, evaluated a split at a time on whole columns, which beats a row at a time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.core.saved import Model
from streambope.features.examples import Examples

# A leaf's number, from the left; or an input, the value from which it goes right, and the sides.
Node = int | tuple[int, int, "Node", "Node"]


@dataclass(frozen=True, eq=False)
class Trees(Model):
    """One run of boosting. Each leaf has a value for every score, unless the effect is shared."""

    inputs: Array  # the dense ones that they read
    roots: list[Node]
    values: list[Array]  # (leaves, scores) for each tree
    shared: bool

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @property
    def count(self) -> int:
        return len(self.roots)

    def predict(self, examples: Examples, scores: int) -> Array:
        """(scores, examples), or (1, examples) if the effect is shared."""
        total = np.zeros((len(examples), self.values[0].shape[1]), np.float32)
        dense = examples.dense[self.inputs]
        for root, values in zip(self.roots, self.values, strict=True):
            total += values.take(leaves_of(root, dense), 0)
        return total.T if self.shared else padded(total.T, (scores, len(examples)))


def leaves_of(node: Node, dense: Array) -> Array:
    """The leaf that each example reaches. Those on the right have the higher numbers."""
    if isinstance(node, int):
        return np.full(dense.shape[1], node, np.uint8)
    place, least, left, right = node
    found: Array = (dense[place] >= least).view(np.uint8)
    if isinstance(left, int) and isinstance(right, int):
        found += left
        return found
    found *= leaves_of(right, dense)
    return np.asarray(np.maximum(found, leaves_of(left, dense), out=found))
