"""Reads the usual events of a block of JSON lines all at once."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.io.lines import offsets_of
from streambope.formats.json.scalars import string_columns
from streambope.formats.vw.cells import FeatureCells, distinct_pairs, encoded
from streambope.formats.vw.json.events import allows_for_drop
from streambope.formats.vw.json.grammar import Role, State
from streambope.formats.vw.json.meanings import Meanings
from streambope.formats.vw.json.rows import Rows
from streambope.formats.vw.json.tokens import NUMBER, STRING, TRUE, Tokens
from streambope.formats.vw.labels import is_action, label_fields
from streambope.formats.vw.words import Floats, Index, Mask, offsets


def read_block(data: bytes, continuous: bool) -> tuple[Rows, list[tuple[int, bytes]]] | None:
    """The rows, and the other lines with their places; None if no line suits this way."""
    tokens, best = Tokens.of(data), None
    has_c = pc.match_substring(tokens.gaps, '"c":').true_count
    for enveloped in (True, False) if has_c else (False,):
        meanings = Meanings.of(tokens, State(enveloped, continuous))
        if meanings and (best is None or meanings.usual.sum() > best.usual.sum()):
            best = meanings
        if best and 2 * best.usual.sum() > len(best.usual):
            break
    if best is None or not best.usual.any():
        return None
    rows, read = _Block.of(tokens, best).rows(continuous)
    left = np.flatnonzero(~read)
    stretches = zip(tokens.line[left], tokens.bounds[left], tokens.bounds[left + 1], strict=True)
    return rows, [(int(line), data[start:end].rstrip(b"\n")) for line, start, end in stretches]


@dataclass(frozen=True)
class _Block:
    """Values by their roles."""

    tokens: Tokens
    meanings: Meanings
    single: Index  # for each role and line, its value or -1
    opened: Index  # for each value, the actions of the block up to it

    @classmethod
    def of(cls, tokens: Tokens, meanings: Meanings) -> "_Block":
        single = np.full((len(Role), len(tokens.line)), -1)
        values = np.flatnonzero(meanings.role >= Role.COST.value)
        counts = np.diff(np.searchsorted(values, tokens.edges))
        single[meanings.role.take(values), np.repeat(np.arange(len(counts)), counts)] = values
        return cls(tokens, meanings, single, np.cumsum(meanings.actions, dtype=np.int32))

    def rows(self, continuous: bool) -> tuple[Rows, Mask]:
        """Also which lines they are."""
        tokens = self.tokens
        ends = self.opened[tokens.edges[1:] - 1]
        counts = np.diff(ends, prepend=0)
        action, cost, probability, read = self._label(continuous, ends - counts, counts)
        dropped = np.nan_to_num(self._numbers(Role.PDROP))
        read &= self.meanings.usual & (dropped >= 0) & (dropped < 1)
        (event_id, sound_id), (tag, sound_tag) = map(self._strings, (Role.EVENT_ID, Role.TAG))
        codes, names, unsound = self._feature_names()
        read &= sound_id & sound_tag
        read[np.searchsorted(tokens.edges, unsound, "right") - 1] = False

        line, dropped, chosen = tokens.line[read], dropped[read], self._numbers(Role.FIRST_P)[read]
        folded = allows_for_drop(probability[read], chosen, dropped)
        original = self._numbers(Role.ORIGINAL_COST)[read]
        remarks = {
            "vw_pdrop": folded,
            "vw_apprentice": (original != cost[read]) & ~np.isnan(original),
        }
        columns = {
            "action": pa.array(action[read] if continuous else action[read].astype(np.int64)),
            "cost": pa.array(cost[read]),
            "propensity": pa.array(np.where(folded, chosen, probability[read])),
            "sample_weight": pa.array(1 / (1 - dropped)),
            "id": pc.coalesce(pc.if_else(pc.equal(event_id, ""), None, event_id), tag).filter(read),
            "tag": tag.filter(read),
        }
        counted = (tokens.kind & (NUMBER | STRING | TRUE) > 0) & np.repeat(
            read, np.diff(tokens.edges)
        )

        def cells(role: Role) -> tuple[Index, Index, Floats]:
            values = np.flatnonzero(counted & (self.meanings.role == role.value))
            return values, codes.take(values), tokens.number.take(values) + 0.0

        values, own, numbers = cells(Role.SHARED_FEATURE)
        edges = np.append(np.searchsorted(values, tokens.edges[:-1][read]), len(values))
        context = FeatureCells(edges, own, names, numbers)
        values, own, numbers = cells(Role.ACTION_FEATURE)
        sizes = np.bincount(self.opened.take(values) - 1, minlength=ends[-1])
        actions = FeatureCells(offsets(sizes[np.repeat(read, counts)]), own, names, numbers)
        firsts = {code: int(line[has.argmax()]) for code, has in remarks.items() if has.any()}
        return Rows(line, context, columns, counts[read], actions, firsts), read

    def _label(
        self, continuous: bool, before: Index, counts: Index
    ) -> tuple[Floats, Floats, Floats, Mask]:
        """Each line's action, cost and probability, and whether they can be used."""
        action, cost, chance = map(self._numbers, (Role.ACTION, Role.COST, Role.PROBABILITY))
        spelled, of_cost, of_chance = self.single[[Role.LABEL, Role.COST, Role.PROBABILITY]]
        if (as_text := (spelled >= 0) & self.meanings.usual).any():
            texts = pc.utf8_slice_codeunits(self.tokens.texts(spelled[as_text]), 1, -1)
            fields, *parts = label_fields(texts)
            whole = (fields == 3) & ~np.isnan(parts[0])
            action[as_text], cost[as_text], chance[as_text] = np.where(whole, parts, np.nan)
            of_cost[as_text] = of_chance[as_text] = spelled[as_text]
        sound = ~np.isnan(cost) & (chance > 0)
        if continuous:
            return action, cost, chance, sound & ~np.isnan(action)
        inside = self.meanings.in_action.take(self.meanings.step.take(of_cost))
        sound &= ~inside | (self.opened[of_cost] == self.opened[of_chance])
        place = np.where(inside, self.opened[of_cost] - before, self._numbers(Role.INDEX) + 1)
        action = np.where(counts > 0, place, action)
        sound &= (chance <= 1) & is_action(action) & ((counts == 0) | (action <= counts))
        return action, cost, chance, sound

    def _numbers(self, role: Role) -> Floats:
        values = self.single[role]
        return np.where(values < 0, np.nan, self.tokens.number.take(values))

    def _strings(self, role: Role) -> tuple[pa.Array, Mask]:
        """Each line's text or null, and whether it could be read."""
        values = self.single[role]
        present = self.tokens.kind.take(values) == STRING
        texts, unsound = _unquoted(self.tokens.texts(values[present]))
        sound = np.ones(len(values), bool)
        sound[present] = ~unsound
        return texts.take(pa.array(np.cumsum(present) - 1, mask=~present)), sound

    def _feature_names(self) -> tuple[Index, pa.Array, Index]:
        """Each value's place among the names, the names, and the values that cannot be read."""
        tokens, meanings = self.tokens, self.meanings
        names, of_step = encoded(meanings.names)
        codes = of_step.take(meanings.step)
        is_feature = (meanings.role > 0) & (meanings.role < Role.COST.value)
        values = np.flatnonzero(is_feature & (tokens.kind == STRING))
        written, text = encoded(tokens.texts(values))
        texts, unsound = _unquoted(written)
        for separator in " \t|:":
            texts = pc.replace_substring(texts, separator, "_")
        name, level, pair = distinct_pairs(codes.take(values), text, len(texts))
        codes[values] = len(names) + pair
        levels = pc.binary_join_element_wise(names.take(name), texts.take(level), "=")
        return codes, pa.concat_arrays([names, levels]), values[unsound.take(text)]


def _unquoted(written: pa.Array) -> tuple[pa.Array, Mask]:
    """The text of JSON strings, and which of them UTF-8 cannot hold."""
    if not len(written):
        return written, np.zeros(0, bool)
    bounds, present = offsets_of(written)[None], np.ones((1, len(written)), bool)
    (texts,), (faulty,) = string_columns(
        written.buffers()[2], bounds[:, :-1], bounds[:, 1:], present
    )
    return texts.fill_null(""), faulty
