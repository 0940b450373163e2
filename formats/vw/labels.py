"""What stands before the first bar of each line: label words and a tag."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.io.lines import joined, offsets_of
from streambope.formats.vw.words import (
    BAR,
    COLON,
    NEWLINE,
    NUMBER,
    QUOTE,
    TAB,
    Floats,
    Index,
    Mask,
    Spans,
    Words,
    any_of,
    first_of,
    mask,
    offsets,
    ranges,
)

MAX_ACTION = 2**32 - 1


@dataclass(frozen=True)
class Labels:
    """Label words, each read as `action:cost:probability`, with NaN for what it lacks."""

    line: Index
    place: Index  # among the label words of its line, from 0
    text: pa.Array
    fields: Index
    action: Floats
    cost: Floats
    probability: Floats
    tags: pa.Array  # one for each line
    tag_is_label: Mask  # for each line: its label touches the bar, which makes it a tag

    @classmethod
    def of(cls, words: Words) -> "Labels":
        lines, spans = len(words.first), words.spans
        word, line = ranges(words.first, words.body)
        tab = first_of(line, words.closer[word] == TAB, lines)
        past_tab = np.arange(len(word)) > tab[line]
        kept = spans.end[word] > spans.start[word]
        word, line, past_tab = (one.compress(kept) for one in (word, line, past_tab))

        quoted = spans.text[spans.start[word]] == QUOTE
        touches = (words.closer.take(word) == BAR) | (words.closer.take(word) == NEWLINE)
        is_tag = (np.diff(line, append=lines) > 0) & (quoted | touches)
        tags = Spans(spans.text, spans.start[word] + quoted, spans.end[word])[is_tag].strings()
        like_label = mask(pc.match_substring_regex(tags, f"^{NUMBER}:{NUMBER}:{NUMBER}$"))
        tag_is_label = any_of(line[is_tag], like_label & ~quoted[is_tag], lines)
        tag = first_of(line[is_tag], np.ones(len(tags), bool), lines)

        # What precedes a tab is no part of a label that follows it.
        kept = ~is_tag & (past_tab | ~any_of(line, past_tab & ~is_tag, lines)[line])
        word, line = word.compress(kept), line.compress(kept)
        place = np.arange(len(line)) - first_of(line, np.ones(len(line), bool), lines)[line]
        text = spans.take(word).strings()
        return cls(
            line,
            place,
            text,
            *label_fields(text),
            tags.take(pa.array(tag, mask=tag < 0)),
            tag_is_label,
        )

    def with_certainty(self) -> "Labels":
        """For a log that holds no probabilities: a line's only cost is its outcome."""
        has_cost = self.fields > 1
        alone = np.bincount(self.line[has_cost], minlength=len(self.tags))[self.line] == 1
        probability = np.where((self.fields == 2) & alone, 1.0, self.probability)
        return replace(self, probability=probability)

    def outcomes(self, label: Index) -> dict[str, pa.Array]:
        """The columns that these words give; -1 stands for none."""
        columns = {"cost": self.cost, "propensity": self.probability}
        return {name: pa.array(np.append(one, np.nan)[label]) for name, one in columns.items()}

    def equal(self, word: str) -> Mask:
        return mask(pc.equal(self.text, word))

    def tagged(self, tag: str | None = None) -> Mask:
        """Whether each line has this tag, or any."""
        return mask(self.tags.is_valid() if tag is None else pc.equal(self.tags, tag))

    @property
    def unreadable(self) -> Mask:
        """Whether a word has too many fields, or a cost or probability that is no number."""
        return np.asarray(
            (self.fields > 3)
            | ((self.fields > 1) & np.isnan(self.cost))
            | ((self.fields > 2) & np.isnan(self.probability))
        )


def is_action(number: Floats) -> Mask:
    return np.asarray((number >= 1) & (number <= MAX_ACTION) & (number == np.floor(number)))


def label_fields(text: pa.Array) -> tuple[Index, Floats, Floats, Floats]:
    """How many fields each word has between its colons, and the first three as numbers."""
    bounds = offsets_of(text) - offsets_of(text)[0]
    codes = np.frombuffer(joined(text), np.uint8)
    is_colon = codes == COLON
    colons, before = np.flatnonzero(is_colon), offsets(is_colon).take(bounds)
    count, first = np.diff(before) + 1, before + np.arange(len(bounds))
    ends, starts = np.empty((2, first[-1]), np.int32)
    closed = np.arange(len(colons)) + np.repeat(np.arange(len(count)), count - 1)
    ends[closed], starts[closed + 1] = colons, colons + 1
    starts[first[:-1]], ends[first[1:] - 1] = bounds[:-1], bounds[1:]
    values = np.append(Spans(codes, starts, ends).numbers(), np.nan)
    action, cost, chance = (values.take(np.where(count > n, first[:-1] + n, -1)) for n in range(3))
    return count, action, cost, chance
