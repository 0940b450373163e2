"""Which columns and fields belong to the context."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.index_columns import is_index_name
from streambope.validate.leaves import matches
from streambope.validate.lookup import may_be_named


@dataclass(frozen=True)
class ContextRule:
    """The context is what `chosen` matches, less what has a role or is ignored."""

    chosen: tuple[str, ...] | None  # the patterns of --context; None is everything
    ignored: tuple[str, ...]
    barred: frozenset[str]  # the plain names that have a role
    nested: bool  # whether everything means the column named context

    def may_hold(self, column: str) -> bool:
        """Whether a top-level column is context, or has fields that may be."""
        return _remembered(ContextRule._may_hold, self, column)

    def admits(self, name: str) -> bool:
        """Whether a field of such a column is context."""
        return _remembered(ContextRule._admits, self, name)

    def _may_hold(self, column: str) -> bool:
        key = plain_name(column)
        if column.startswith("\x00"):
            return column == MORE_FIELDS and (self.chosen is not None or not self.nested)
        if self.chosen is None and self.nested:
            return key.partition(".")[0] == "context"
        if self.withholds(column):
            return False
        if self.chosen is None:
            return bool(key) and not is_index_name(column)
        return key == "context" or any(
            matches(column, pattern.partition(".")[0]) or matches(column, pattern)
            for pattern in self.chosen
        )

    def _admits(self, name: str) -> bool:
        key = plain_name(name)
        outer = (key[: mark.start()] for mark in re.finditer(r"[.\[]", key))
        if self.withholds(name) or not self.barred.isdisjoint(outer):
            return False
        return self.chosen is None or any(matches(name, pattern) for pattern in self.chosen)

    def withholds(self, name: str) -> bool:
        """Whether a field has a role or is ignored."""
        return plain_name(name) in self.barred or any(matches(name, p) for p in self.ignored)

    def concerns(self, names: pa.Array) -> Array:
        """The places of the names that a role or a pattern may match."""
        patterns = (*self.barred, *self.ignored, *(self.chosen or ()))
        texts = (max(re.split(r"\[.*\]|[*?]", pattern), key=len) for pattern in patterns)
        return np.flatnonzero(may_be_named(names, texts))


@lru_cache(2**13)
def _remembered(ask: Callable[[ContextRule, str], bool], rule: ContextRule, name: str) -> bool:
    """Every batch asks about the same names."""
    return ask(rule, name)
