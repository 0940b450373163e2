"""Keeps apart action labels that are the same number, such as 1.1 and 1.10, or 7 and 007.

A price may be 9.90 in a CSV log and 9.9 in a target, so one spelling alone proves nothing. But a
log that writes a number in two ways means two labels. Its first spelling keeps the number as its
key, and each later one gets a key of its own.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.validate.cells import PADDED_NUMBER, Cells, text_keys

_MOST_SPELLINGS = 1000
_PADDED = re.compile(PADDED_NUMBER)
_STEP = 2.0**-21  # labels are compared in single precision

Label = tuple[int, float, str]  # the action's part, the number, and its spelling or "" if plain


@dataclass(eq=False)
class Spellings(Saved):
    """How the log writes the numbers among its first actions."""

    first: dict[tuple[int, float], str] = field(default_factory=dict)  # by part and number
    later: dict[Label, float] = field(default_factory=dict)  # with their keys
    assumed: dict[Label, bool] = field(default_factory=dict)  # a target's, read as the first

    def keys(self, cells: Cells, parts: Array | int, logged: bool) -> Array:
        """The cells' keys. Only logged text adds spellings, since a typed number has none."""
        keys, written = cells.keys(), cells.written
        is_text = isinstance(written, pa.DictionaryArray)
        if logged and is_text and len(self.first) < _MOST_SPELLINGS:
            rows = np.flatnonzero(np.isfinite(cells.numbers))
        elif self.later or (is_text and self.first and not logged):
            rows = np.flatnonzero(np.isin(keys, [number for _, number in self.first]))
        else:
            return keys
        if not len(rows):
            return keys
        parts = np.broadcast_to(parts, len(keys))
        if isinstance(written, pa.DictionaryArray):
            codes = written.indices.to_numpy()[rows]
        else:
            codes = np.unique(keys[rows], return_inverse=True)[1]
        pairs = codes + parts[rows].astype(np.int64) * (codes.max() + 1)
        _, firsts, distinct = np.unique(pairs, return_index=True, return_inverse=True)
        shown = rows[firsts]
        texts = [""] * len(shown) if not is_text else written.take(shown).to_pylist()  # type: ignore[union-attr]
        found = keys[shown]
        labels = list(zip(parts[shown].tolist(), found.tolist(), texts, strict=True))
        for place in np.argsort(firsts).tolist():
            part, number, text = labels[place]
            label = (part, number, text if _PADDED.match(text) else "")
            found[place] = self._key(label, logged, is_text)
        keys[rows] = found[distinct]
        return keys

    def clashes(self) -> list[tuple[str, str, bool]]:
        """Pairs of spellings, and whether a target's was taken for the first in earlier rows."""
        return [
            (self.shown(label[0], label[1]), label[2] or f"{label[1]:.15g}", label in self.assumed)
            for label in self.later
        ]

    def shown(self, part: int, key: float) -> str:
        for (_, number, text), own in self.later.items():
            if own == key:
                return text or f"{number:.15g}"
        return self.first.get((part, key)) or f"{key:.15g}"

    def merge(self, other: "Spellings") -> None:
        """Adds a shard's spellings, for the warning. Its rows keep the keys that it gave them."""
        self.assumed |= other.assumed
        for (part, number), text in other.first.items():
            self._key((part, number, text), logged=True, is_text=True)
        for label in other.later:
            self._key(label, logged=True, is_text=True)

    def _key(self, label: Label, logged: bool, is_text: bool) -> float:
        part, number, text = label
        if logged and is_text and len(self.first) < _MOST_SPELLINGS:
            self.first.setdefault((part, number), text)
        if label in self.later or self.first.get((part, number), text) == text:
            return self.later.get(label, number)
        if not logged and len(self.assumed) < _MOST_SPELLINGS:
            self.assumed[label] = True
        elif logged and is_text and len(self.later) < _MOST_SPELLINGS:
            # A fraction stays all but the same number, in case the action is an amount after all.
            rank = 1 + sum(other[:2] == label[:2] for other in self.later)
            as_text = float(text_keys(pa.array([text or f"{number:.0f}"]))[0])
            self.later[label] = as_text if number.is_integer() else number * (1 + rank * _STEP)
        return self.later.get(label, number)
