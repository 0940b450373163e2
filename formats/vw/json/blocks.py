"""The usual events of a block of JSON lines, from their values by role."""

from abc import ABC, abstractmethod

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.io.lines import offsets_of
from streambope.formats.json.scalars import string_columns
from streambope.formats.vw.cells import FeatureCells, FeatureGrid, distinct_pairs, encoded
from streambope.formats.vw.json.events import allows_for_drop
from streambope.formats.vw.json.grammar import Role
from streambope.formats.vw.json.rows import Rows
from streambope.formats.vw.labels import is_action, label_fields
from streambope.formats.vw.words import Floats, Index, Mask


class Block(ABC):
    """Lines whose values were found all at once. Each array has an entry for each of them."""

    line: Index  # its place among all lines
    usual: Mask  # whether it follows the grammar to its end, with values that can be read
    counts: Index  # of its actions

    @abstractmethod
    def numbers(self, role: Role) -> Floats:
        """NaN where a line has no such value."""

    @abstractmethod
    def written(self, role: Role) -> tuple[Mask, pa.Array]:
        """The lines in which that value is a string, and those strings with their quotes."""

    @abstractmethod
    def action_of(self, role: Role) -> Index:
        """The place, from 1, of the action within which that value stands; or else 0."""

    @abstractmethod
    def features(self, read: Mask) -> tuple[FeatureCells | FeatureGrid, FeatureCells]:
        """Those of these lines, and those of their actions."""

    def rows(self, continuous: bool) -> Rows:
        action, cost, probability, read = self._label(continuous)
        dropped = np.nan_to_num(self.numbers(Role.PDROP))
        read &= self.usual & (dropped >= 0) & (dropped < 1)
        (event_id, sound_id), (tag, sound_tag) = map(self._strings, (Role.EVENT_ID, Role.TAG))
        read &= sound_id & sound_tag

        line, dropped, chosen = self.line[read], dropped[read], self.numbers(Role.FIRST_P)[read]
        folded = allows_for_drop(probability[read], chosen, dropped)
        original = self.numbers(Role.ORIGINAL_COST)[read]
        remarks = {
            "vw_pdrop": folded,
            "vw_apprentice": (original != cost[read]) & ~np.isnan(original),
        }
        ids = tag
        if event_id.null_count < len(event_id):
            ids = pc.coalesce(pc.if_else(pc.equal(event_id, ""), None, event_id), tag)
        columns = {
            "action": pa.array(action[read] if continuous else action[read].astype(np.int64)),
            "cost": pa.array(cost[read]),
            "propensity": pa.array(np.where(folded, chosen, probability[read])),
            "sample_weight": pa.array(1 / (1 - dropped)),
            "id": ids.filter(read),
            "tag": tag.filter(read),
        }
        context, actions = self.features(read)
        firsts = {code: int(line[has.argmax()]) for code, has in remarks.items() if has.any()}
        return Rows(line, context, columns, self.counts[read], actions, firsts)

    def _label(self, continuous: bool) -> tuple[Floats, Floats, Floats, Mask]:
        """Each line's action, cost and probability, and whether they can be used."""
        action, cost, chance = map(self.numbers, (Role.ACTION, Role.COST, Role.PROBABILITY))
        of_cost, of_chance = map(self.action_of, (Role.COST, Role.PROBABILITY))
        as_text, texts = self.written(Role.LABEL)
        if len(texts):
            fields, *parts = label_fields(pc.utf8_slice_codeunits(texts, 1, -1))
            whole = (fields == 3) & ~np.isnan(parts[0])
            action[as_text], cost[as_text], chance[as_text] = np.where(whole, parts, np.nan)
            of_cost[as_text] = of_chance[as_text] = self.action_of(Role.LABEL)[as_text]
        sound, counts = ~np.isnan(cost) & (chance > 0), self.counts
        if continuous:
            return action, cost, chance, sound & ~np.isnan(action)
        sound &= of_cost == of_chance
        place = np.where(of_cost > 0, of_cost, self.numbers(Role.INDEX) + 1)
        action = np.where(counts > 0, place, action)
        sound &= (chance <= 1) & is_action(action) & ((counts == 0) | (action <= counts))
        return action, cost, chance, sound

    def _strings(self, role: Role) -> tuple[pa.Array, Mask]:
        """Each line's text or null, and whether it could be read."""
        present, written = self.written(role)
        sound = np.ones(len(present), bool)
        if not len(written):
            return pa.nulls(len(present), pa.string()), sound
        texts, unsound = unquoted(written)
        sound[present] = ~unsound
        return texts.take(pa.array(np.cumsum(present) - 1, mask=~present)), sound


def levels(names: pa.Array, codes: Index, written: pa.Array) -> tuple[Index, pa.Array, Mask]:
    """Each string's place among the features `name=text`; those; and which cannot be read."""
    distinct, text = encoded(written)
    texts, unsound = unquoted(distinct)
    for separator in " \t|:":
        texts = pc.replace_substring(texts, separator, "_")
    name, level, pair = distinct_pairs(codes, text, len(texts))
    full = pc.binary_join_element_wise(names.take(name), texts.take(level), "=")
    return pair, full, unsound.take(text)


def unquoted(written: pa.Array) -> tuple[pa.Array, Mask]:
    """The text of JSON strings, and which of them are invalid or more than UTF-8 can hold."""
    if not len(written):
        return written, np.zeros(0, bool)
    bounds, present = offsets_of(written)[None], np.ones((1, len(written)), bool)
    (texts,), (faulty,) = string_columns(
        written.buffers()[2], bounds[:, :-1], bounds[:, 1:], present
    )
    return texts.fill_null(""), faulty
