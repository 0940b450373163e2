"""The shortcut for events of one line that all have one label and as many features.

Where any line is otherwise, the whole text is cut into words, which is the rule to agree with.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.batch import MAX_FEATURES
from streambope.formats.io.lines import slices
from streambope.formats.io.templates import FEW_LINES, Lines, Matches, Template
from streambope.formats.vw.cells import LARGEST, FeatureGrid, distinct_pairs, encoded
from streambope.formats.vw.labels import is_action
from streambope.formats.vw.words import NUMBER, Floats, Index, Spans

_WORD = r"[^\x00-\x20:|]+"
_TAG = rf"(?:'({_WORD}) ?|({_WORD}))?(?=\|)"
_PART = re.compile(rf" *\|({_WORD})?(?=[ |\n])| +({_WORD}):({NUMBER})| +({_WORD})| *\n".encode())


@dataclass(frozen=True)
class Label:
    """How a label is written, with {} for each of its numbers, and their columns."""

    spelling: str
    columns: tuple[str, ...]
    continuous: bool = False

    def pattern(self) -> bytes:
        return f"{self.spelling.replace('{}', f'({NUMBER})')} {_TAG}".encode()


LOGGED = Label("{}:{}:{}", ("action", "cost", "propensity"))
WITH_TARGET = Label("{} {}:{}:{}", ("target_action", *LOGGED.columns))
CONTINUOUS = Label("ca {}:{}:{}", LOGGED.columns, continuous=True)


@dataclass(frozen=True)
class _Form:
    """A template whose values are the label's numbers, perhaps a tag, and the features."""

    template: Template
    names: list[str]  # of the features; just the namespace's prefix where a value is a word
    is_word: list[bool]

    @classmethod
    def of(cls, line: bytes, label: Label) -> "_Form | None":
        if len(line) > 2 * MAX_FEATURES or not (part := re.match(label.pattern(), line)):
            return None
        spans = [part.span(n) for n, text in enumerate(part.groups(), 1) if text]
        names, is_word, prefix = [], [], b""
        while part.end() < len(line):
            if not (part := _PART.match(line, part.end())):
                return None
            if b"|" in part[0]:
                prefix = part[1] + b"^" if part[1] else b""
            elif part.lastindex:
                spans.append(part.span(part.lastindex))
                names.append((prefix + (part[2] or b"")).decode())
                is_word.append(not part[2])
        starts, ends = map(list, zip(*spans, strict=True))
        return cls(Template.around(line, starts, ends), names, is_word) if names else None


def regular_rows(data: bytes, label: Label) -> tuple[pa.Table, Index] | None:
    """The rows and their lines, from 0. `data` ends with a line end."""
    if not (form := _Form.of(data[: data.find(b"\n") + 1], label)):
        return None
    text = Lines(data)
    filled = np.flatnonzero(text.lengths > 1)
    if len(filled) < FEW_LINES:
        return None
    if not (found := form.template.match(text, filled, len(filled))):
        return None
    first_feature = len(found.starts) - len(form.names)
    has_tag = first_feature > len(label.columns)
    is_word = np.array([False] * len(label.columns) + [True] * has_tag + form.is_word)
    numbers = _numbers(data, found, is_word)
    columns = _label_columns(label, numbers)
    context = _context(data, found, form, numbers[first_feature:])
    tags = pa.nulls(len(filled), pa.string())
    if has_tag:
        tags = slices(data, found.starts[first_feature - 1], found.ends[first_feature - 1])
        if not _are_words(tags) or pc.starts_with(tags, "'").true_count:
            return None
    if columns is None or context is None:
        return None
    return pa.table({"context": context, **columns, "id": tags}), filled


def _numbers(data: bytes, found: Matches, is_word: Index) -> Floats:
    """1 for a word, and NaN for what should be a number and is none."""
    numbers, done, _ = found.decimals
    numbers[is_word], done[is_word] = 1, True
    rest = np.flatnonzero(~done)
    spans = Spans(np.frombuffer(data, np.uint8), found.starts.take(rest), found.ends.take(rest))
    numbers.ravel()[rest] = spans.long_numbers()
    return numbers


def _label_columns(label: Label, numbers: Floats) -> dict[str, pa.Array] | None:
    own = dict(zip(label.columns, numbers[: len(label.columns)].copy(), strict=True))
    action, cost, chance = (own[name] for name in LOGGED.columns)
    if np.isnan(action).any() or np.isnan(cost).any() or not (chance > 0).all():
        return None
    outcome = {"cost": pa.array(cost), "propensity": pa.array(chance)}
    if label.continuous:
        return {"action": pa.array(action), **outcome}
    actions = {name: own[name] for name in own if name not in outcome}
    if (chance > 1).any() or not all(is_action(one).all() for one in actions.values()):
        return None
    whole = {name: pa.array(one.astype(np.int64)) for name, one in actions.items()}
    unlisted = pa.nulls(len(action), pa.list_(pa.int64()))
    return {"action": whole.pop("action"), "available": unlisted, **whole, **outcome}


def _context(data: bytes, found: Matches, form: _Form, numbers: Floats) -> pa.Array | None:
    if not (numbers.min() >= -LARGEST and numbers.max() <= LARGEST):
        return None
    names, places = pa.array(form.names), np.flatnonzero(form.is_word)
    grid = FeatureGrid(names, numbers.astype(np.float32))
    if not len(places):
        return grid.column()
    own = places + len(found.starts) - len(names)
    words, codes = encoded(slices(data, found.starts[own], found.ends[own]))
    if not _are_words(words):
        return None
    place, word, pair = distinct_pairs(np.repeat(places, len(found.lines)), codes, len(words))
    full = pc.binary_join_element_wise(names.take(place), words.take(word), "")
    return grid.renamed(places, pair.reshape(len(places), -1), full).column()


def _are_words(texts: pa.Array) -> bool:
    return not pc.match_substring_regex(texts.view(pa.binary()), f"^{_WORD}$").false_count
