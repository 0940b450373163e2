"""What a kind of simulated log provides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Kind:
    """Both functions take the action's type, and refuse one that the kind does not have."""

    # Without end, and with the columns context, action, reward, target_action and propensity.
    blocks: Callable[[np.random.Generator, str], Iterator[pa.Table]]
    true_value: Callable[[str], float]
