"""A block of JSON lines of any shapes, as one list of values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.vw.cells import FeatureCells, encoded
from streambope.formats.vw.json.blocks import Block, levels
from streambope.formats.vw.json.grammar import Role, State
from streambope.formats.vw.json.meanings import Meanings
from streambope.formats.vw.json.tokens import COUNTED, STRING, Tokens
from streambope.formats.vw.words import Floats, Index, Mask, offsets


class VariedBlock(Block):
    """Each value has a role of its own."""

    @classmethod
    def of(cls, data: bytes, continuous: bool) -> "VariedBlock | None":
        """None if no line suits this way."""
        tokens, best = Tokens.of(data), None
        has_c = pc.match_substring(tokens.gaps, '"c":').true_count
        for enveloped in (True, False) if has_c else (False,):
            meanings = Meanings.of(tokens, State(enveloped, continuous))
            if meanings and (best is None or meanings.usual.sum() > best.usual.sum()):
                best = meanings
            if best and 2 * best.usual.sum() > len(best.usual):
                break
        return cls(tokens, best) if best and best.usual.any() else None

    def __init__(self, tokens: Tokens, meanings: Meanings) -> None:
        self._tokens, self._meanings = tokens, meanings
        self._single = np.full((len(Role), len(tokens.line)), -1)  # each line's value, by role
        values = np.flatnonzero(meanings.role >= Role.COST.value)
        owners = np.repeat(np.arange(len(tokens.line)), np.diff(values.searchsorted(tokens.edges)))
        self._single[meanings.role.take(values), owners] = values
        self._opened = np.cumsum(meanings.actions, dtype=np.int32)  # actions up to each value
        self._ends = self._opened[tokens.edges[1:] - 1]
        self.line, self.counts = tokens.line, np.diff(self._ends, prepend=0)

        names, of_step = encoded(meanings.names)
        self._codes = of_step.take(meanings.step)
        is_feature = (meanings.role > 0) & (meanings.role < Role.COST.value)
        values = np.flatnonzero(is_feature & (tokens.kind == STRING))
        level, full, unsound = levels(names, self._codes.take(values), tokens.texts(values))
        self._codes[values], self._names = len(names) + level, pa.concat_arrays([names, full])
        self.usual = meanings.usual.copy()
        self.usual[np.searchsorted(tokens.edges, values[unsound], "right") - 1] = False

    def numbers(self, role: Role) -> Floats:
        values = self._single[role]
        return np.where(values < 0, np.nan, self._tokens.number.take(values))

    def written(self, role: Role) -> tuple[Mask, pa.Array]:
        values = self._single[role]
        present = (self._tokens.kind.take(values) == STRING) & self.usual
        return present, self._tokens.texts(values[present])

    def action_of(self, role: Role) -> Index:
        values = self._single[role]
        inside = self._meanings.in_action.take(self._meanings.step.take(values))
        return np.where(inside, self._opened[values] - self._ends + self.counts, 0)

    def features(self, read: Mask) -> tuple[FeatureCells, FeatureCells]:
        tokens = self._tokens
        counted = (tokens.kind & COUNTED > 0) & np.repeat(read, np.diff(tokens.edges))
        shared, own = (
            np.flatnonzero(counted & (self._meanings.role == role.value))
            for role in (Role.SHARED_FEATURE, Role.ACTION_FEATURE)
        )
        edges = np.append(np.searchsorted(shared, tokens.edges[:-1][read]), len(shared))
        sizes = np.bincount(self._opened.take(own) - 1, minlength=self._ends[-1])
        of_actions = offsets(sizes[np.repeat(read, self.counts)])
        return self._cells(edges, shared), self._cells(of_actions, own)

    def _cells(self, edges: Index, values: Index) -> FeatureCells:
        numbers = self._tokens.number.take(values) + 0.0
        return FeatureCells(edges, self._codes.take(values), self._names, numbers)
