"""The features of Vowpal Wabbit text, as Arrow maps or structs.

A feature is named `namespace^name`, as Vowpal Wabbit shows it, or `name` in the default namespace.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambope.formats.vw.cells import (
    LARGEST,
    FeatureCells,
    as_struct,
    common_width,
    distinct_pairs,
    encoded,
)
from streambope.formats.vw.words import BAR, STARTS_NUMBER, Index, Mask, Spans, Words, offsets


@dataclass(frozen=True)
class Features:
    """The features of some lines, which are called rows here."""

    edges: Index  # where each row's features start, and then their number
    names: Spans  # the whole word where its value is text, as in plan:gold
    values: NDArray[np.float32]
    namespaces: pa.Array  # the name of each namespace that is opened
    sizes: Index  # how many features each of them has
    doubtful: Index  # the rows with a value that starts like a number and is none

    @classmethod
    def of(cls, words: Words, body: Index, stop: Index) -> "Features":
        """Each row is the words from `body` to `stop`."""
        spans = words.spans
        bounds = np.concatenate(([0], np.column_stack((body, stop)).ravel(), [len(spans.end)]))
        kept = np.repeat(np.arange(len(bounds) - 1) & 1 == 1, np.diff(bounds))
        heads = np.flatnonzero(kept[1:] & (words.closer[:-1] == BAR)) + 1
        kept[heads] = False
        kept &= spans.end > spans.start
        word, before = np.flatnonzero(kept), offsets(kept)
        edges = np.append(before.take(body), len(word))
        sizes = np.diff(before.take(heads), append=len(word))

        own, colon = spans.take(word), words.colon.take(word)
        values, is_text, doubtful = _values(own, colon)
        head_spans, head_colon = spans.take(heads), words.colon.take(heads)
        scales = _values(head_spans, head_colon)[0]
        if (scales != 1).any():
            scaled = values * np.where(is_text, 1, np.repeat(scales, sizes).astype(np.float64))
            values = scaled.clip(-LARGEST, LARGEST).astype(np.float32)
        np.copyto(colon, own.end, where=is_text)
        namespaces = Spans(spans.text, head_spans.start, head_colon).strings()
        doubtful = np.searchsorted(edges, doubtful, "right") - 1
        return cls(edges, Spans(spans.text, own.start, colon), values, namespaces, sizes, doubtful)

    def column(self) -> pa.Array:
        """A struct when every row has the same few names, which a comparison shows; else a map."""
        names, rows = self.names.strings(), len(self.edges) - 1
        parts = (names, self.namespaces, pa.array(self.sizes))
        if (width := common_width(self.edges)) and all(_is_periodic(one, rows) for one in parts):
            opened = len(self.sizes) // rows
            codes, full = _full_names(names[:width], self.namespaces[:opened], self.sizes[:opened])
            if (struct := as_struct(full.take(codes), self.values)) is not None:
                return struct
        return self._map(names)

    def map(self) -> pa.Array:
        return self._map(self.names.strings())

    def _map(self, names: pa.Array) -> pa.Array:
        codes, full = _full_names(names, self.namespaces, self.sizes)
        return FeatureCells(self.edges, codes, full, self.values).map()


def _full_names(written: pa.Array, namespaces: pa.Array, sizes: Index) -> tuple[Index, pa.Array]:
    """Each feature's place among the full names, and those names."""
    names, codes = encoded(written)
    names = pc.replace_substring(names, ":", "=")
    if (blank := names.index("").as_py()) >= 0:  # such features are named by their order
        anonymous = np.flatnonzero(codes == blank)
        owner = np.searchsorted(np.cumsum(sizes), anonymous, "right")
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        codes = codes.copy()
        codes[anonymous] = len(names) + place
        names = pa.concat_arrays([names, pa.array(np.arange(place.max() + 1)).cast(pa.string())])
    spaces, space = encoded(namespaces)
    prefixes = pc.if_else(pc.equal(spaces, ""), "", pc.binary_join_element_wise(spaces, "", "^"))
    if len(spaces) == 1:
        return codes, pc.binary_join_element_wise(prefixes[0], names, "")
    space, name, codes = distinct_pairs(np.repeat(space, sizes), codes, len(names))
    return codes, pc.binary_join_element_wise(prefixes.take(space), names.take(name), "")


def _is_periodic(values: pa.Array, times: int) -> bool:
    """Whether the values are one sequence, so many times over."""
    period, left = divmod(len(values), times)
    return not left and bool(values[period:].equals(values[: len(values) - period]))


def _values(words: Spans, colon: Index) -> tuple[NDArray[np.float32], Mask, Index]:
    """The number after each word's colon, or else 1; whether text stands there; and the doubts."""
    has_value = colon < words.end
    after_colon = Spans(words.text, colon + 1, words.end)
    if has_value.all():
        values = after_colon.numbers()
    else:
        values, valued = np.ones(len(colon)), np.flatnonzero(has_value)
        values[valued] = after_colon.take(valued).numbers()
    is_text = ~(np.abs(values) <= LARGEST)
    texts = np.flatnonzero(is_text)
    values[texts] = 1
    doubtful = texts[STARTS_NUMBER.take(words.text.take(after_colon.start.take(texts)))]
    return values.astype(np.float32), is_text, doubtful
