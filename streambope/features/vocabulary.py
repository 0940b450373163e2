"""Gives contexts a bounded width: the first features get a dense slot, and the rest are hashed."""

from dataclasses import dataclass, field

import numpy as np

from streambope.core.arrays import Array, mixed, positions
from streambope.core.saved import Saved
from streambope.features.context import DAY, HOUR, LEVEL, Features
from streambope.features.events import Tokens
from streambope.validate.nesting import listed_rows

NUMBER_SLOTS = 544
ITEM_SLOTS = 96
ITEMS_PER_LIST = 16
TOKENS_PER_ROW = 256
_NEW_SLOTS_PER_BLOCK = 64
_LEAST_USES = 4


@dataclass(eq=False)
class Vocabulary(Saved):
    """The features that have a dense slot, given out by the row in which each first appears."""

    hashes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    names: list[tuple[str, str | None]] = field(default_factory=list)  # column, and item or part
    level_columns: list[int] = field(default_factory=list)  # one for each item that has a slot
    settled: int | None = None  # the slots that are here to stay; None in the warm-up

    def encode(self, found: list[Features], count: int) -> tuple[Array, Tokens]:
        if not found:
            return np.zeros((0, count), np.float32), Tokens.none()
        hashes = np.concatenate([features.hashes for features in found])
        edges = np.cumsum([len(features.hashes) for features in found])[:-1]
        slots = positions(hashes, self.hashes)
        if (slots < 0).any() and self._admit(found, np.split(slots < 0, edges)):
            slots = positions(hashes, self.hashes)

        dense = np.full((len(self.hashes), count), np.nan, np.float32)
        hashed, filled = [], set()
        for features, slot in zip(found, np.split(slots, edges), strict=True):
            values, codes = features.values, features.codes
            if codes is None and features.rows is None and slot[0] >= 0 and slot[0] not in filled:
                dense[slot[0]] = values
                filled.add(slot[0])
                continue
            filled.update(slot[slot >= 0].tolist())
            rows = listed_rows(features.rows, len(values))
            if codes is None:
                present = ~np.isnan(values)
                rows, values = rows[present], values[present]
                codes = np.zeros(len(rows), np.intp)
            cell_slot = slot[codes]
            if (slot < 0).any():
                rest = cell_slot < 0
                hashed += _overflow(features, rows[rest], codes[rest], values[rest])
                rows, values, cell_slot = rows[~rest], values[~rest], cell_slot[~rest]
            dense.reshape(-1)[cell_slot * count + rows] = values
        return dense, _tokens(hashed)

    def settle(self, context: Array) -> Array:
        """After a full block, new slots that were all but unused are freed, as those of ids are."""
        settled = self.settled or 0
        uses = context.shape[1] - np.isnan(context[settled:]).sum(1)
        kept = np.append(np.arange(settled), settled + np.flatnonzero(uses >= _LEAST_USES))
        self.hashes, self.names = self.hashes[kept], [self.names[slot] for slot in kept]
        self.settled = len(kept)
        return context if len(kept) == len(context) else context[kept]

    def _admit(self, found: list[Features], unknown: list[Array]) -> bool:
        before = len(self.hashes)
        candidates: list[tuple[int, int, int, int]] = []
        for source, (features, wanted) in enumerate(zip(found, unknown, strict=True)):
            if features.dense and (room := self._room(features)) > 0 and wanted.any():
                codes, rows = _first_rows(features, wanted)
                if features.lists is None or (features.lists == features.lists[0]).all():
                    first = np.lexsort((features.hashes[codes], rows))[:room]
                    codes, rows = codes[first], rows[first]
                keys, sources = features.hashes[codes].tolist(), [source] * len(rows)
                candidates += zip(rows.tolist(), keys, sources, codes.tolist(), strict=True)

        known = set(self.hashes.tolist())
        for _, key, source, code in sorted(candidates):
            features = found[source]
            column = None if features.lists is None else int(features.lists[code])
            if key in known or self._room(features) <= 0:
                continue
            if column is not None:
                if self.level_columns.count(column) == ITEMS_PER_LIST:
                    continue
                self.level_columns.append(column)
            known.add(key)
            self.hashes = np.append(self.hashes, np.uint64(key))
            self.names.append(features.describe(code))
        return len(self.hashes) > before

    def _room(self, features: Features) -> int:
        """Items of lists get slots in the warm-up only; later ones do as well when hashed."""
        if self.settled is None:
            levels = len(self.level_columns)
            numbers = len(self.hashes) - levels
            return NUMBER_SLOTS - numbers if features.lists is None else ITEM_SLOTS - levels
        most = min(NUMBER_SLOTS + ITEM_SLOTS, self.settled + _NEW_SLOTS_PER_BLOCK)
        return most - len(self.hashes) if features.lists is None else 0


def _first_rows(features: Features, wanted: Array) -> tuple[Array, Array]:
    """The wanted features that occur, and the first row of each."""
    rows = listed_rows(features.rows, len(features.values))
    if features.codes is None:
        first = rows[~np.isnan(features.values)][:1]
        return np.zeros(len(first), np.intp), first
    never = np.iinfo(np.int64).max
    first = np.full(len(wanted), never)
    np.minimum.at(first, features.codes, rows)
    codes = np.flatnonzero(wanted & (first < never))
    return codes, first[codes]


def _overflow(
    features: Features, rows: Array, codes: Array, values: Array
) -> list[tuple[Array, Array, Array]]:
    """Cells without a slot, as the rows, hashes and values of tokens."""
    hashes = features.hashes[codes]
    if features.part == LEVEL:
        level = values.astype(np.float32).view(np.uint32)
        return [(rows, mixed(hashes + level), np.ones(len(rows)))]
    if features.part == HOUR:
        return [(rows, mixed(hashes + values.astype(np.uint64)), np.ones(len(rows)))]
    return [] if features.part == DAY else [(rows, hashes, values)]


def _tokens(parts: list[tuple[Array, Array, Array]]) -> Tokens:
    if not parts:
        return Tokens.none()
    rows, hashes, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    hashes = hashes >> np.uint64(32)
    values = np.arcsinh(values.astype(np.float32))  # no scale is known, so large values are tamed
    sizes = np.bincount(rows)
    crowded = len(rows) > 0 and sizes.max() > TOKENS_PER_ROW
    if crowded:
        folded = sizes[rows] > TOKENS_PER_ROW
        values = np.where(folded & (hashes >> np.uint64(31) == 1), -values, values)
        hashes = np.where(folded, hashes % np.uint64(TOKENS_PER_ROW), hashes)
    cells = rows.astype(np.uint64) << np.uint64(32) | hashes
    if crowded:
        cells, cell = np.unique(cells, return_inverse=True)
        values = np.bincount(cell, values).astype(np.float32)
    elif (values == values[:1]).all():
        cells.sort()
    else:
        order = np.argsort(cells)
        cells, values = cells[order], values[order]
    return Tokens((cells >> np.uint64(32)).astype(np.int32), cells.astype(np.uint32), values)
