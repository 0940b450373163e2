"""The inputs of a model."""

from dataclasses import dataclass

from streambope.core.arrays import Array
from streambope.features.events import Tokens


@dataclass(frozen=True)
class Examples:
    dense: Array  # (inputs, examples)
    tokens: tuple[Tokens, ...]  # each group has its own embedding

    def __len__(self) -> int:
        return int(self.dense.shape[1])

    def take(self, rows: Array) -> "Examples":
        return Examples(self.dense.take(rows, 1), tuple(group.take(rows) for group in self.tokens))
