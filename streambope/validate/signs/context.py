"""Context columns that are probably not read as their writer meant."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.validate.cells import text_hashes
from streambope.validate.leaves import Leaf, shown_name
from streambope.validate.literals import CUT_SHORT
from streambope.validate.lookup import may_be_named
from streambope.validate.role_names import PROPENSITY_WORDS, suggests_propensity
from streambope.validate.strings import first_bytes, holds_any

MANY_TEXTS = 64  # with fewer, reading each as a category loses nothing
MOST_COLUMNS = 16
_NUMBER = r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?"
_STRUCTURED = "|".join(
    (
        r"""^[\[{(]\s*["'\[{(]""",  # such as JSON that was cut off
        r"^[\[{][^\]}]*(?:[:=]|->|,.*,)",
        r"""^"[^"]*"\s*=>""",
        r"^[\w.]+\([\[{]|^shape: \(",
        r"^\??[\w.]+=[^=]*[;,&| ] ?[\w.]+=|^\w+:[^:;,|]+[;,|] ?\w+:",  # pairs, as in a query
        rf"^[\[{{(]?\s*{_NUMBER}(?:(?:[,;|] ?|\s+){_NUMBER})+(?:$|[,;|\s])",  # a bare vector
        r"^<[\w?].*(?:/>|</\w+>)$",
    )
)
_INTERVAL = r"^[\[(][^,]*,[^,]*[\])]$"


@dataclass(eq=False)
class UnopenedCells(Saved):
    """The cells of one column that look like lists or objects, and were read as text."""

    example: str
    hashes: Array  # of some distinct ones
    cut_short: bool = False  # whether they are lists from which the writer left items out
    count: int = 0

    def merge(self, other: "UnopenedCells") -> None:
        self.hashes = np.union1d(self.hashes, other.hashes)[:MANY_TEXTS]
        self.count += other.count
        self.cut_short |= other.cut_short


@dataclass(eq=False)
class ContextSigns(Saved):
    """What was noticed in the context's columns, by their names."""

    unopened: dict[str, UnopenedCells] = field(default_factory=dict)
    units: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # For names that suggest a propensity: how many numbers fit one, and how many do not.
    probabilities: dict[str, tuple[int, int]] = field(default_factory=dict)

    def add(self, leaf: Leaf, kept: Array | None) -> None:
        """Looks through a leaf. `kept` tells which of its names are context; None is all."""
        self._add_unopened(leaf, kept)
        if isinstance(leaf.names, str):
            self._add_named(leaf.names, leaf, None)
            return
        words = [word for word in PROPENSITY_WORDS.split() if len(word) > 2]
        near = may_be_named(leaf.names, words) | (pc.utf8_length(leaf.names).to_numpy() < 3)
        for place in np.flatnonzero(near if kept is None else near & kept).tolist():
            self._add_named(leaf.names[place].as_py(), leaf, place)

    def merge(self, other: "ContextSigns") -> None:
        for name, cells in other.unopened.items():
            if has_room(self.unopened, name):
                self.unopened.setdefault(name, UnopenedCells(cells.example, cells.hashes))
                self.unopened[name].merge(cells)
        for name, units in other.units.items():
            add_units(self.units, name, units)
        for name, (fit, unfit) in other.probabilities.items():
            if has_room(self.probabilities, name):
                earlier = self.probabilities.get(name, (0, 0))
                self.probabilities[name] = (earlier[0] + fit, earlier[1] + unfit)

    def likely_propensities(self) -> list[str]:
        return [name for name, (fit, unfit) in self.probabilities.items() if fit > 9 * unfit]

    def _add_named(self, name: str, leaf: Leaf, place: int | None) -> None:
        if leaf.cells.units and len(leaf.name_array) == 1:
            add_units(self.units, shown_name(name), leaf.cells.units)
        if suggests_propensity(name):
            numbers = leaf.cells.numbers[slice(None) if place is None else leaf.codes == place]
            counts = ((numbers > 0) & (numbers < 1)).sum(), ((numbers <= 0) | (numbers > 1)).sum()
            self.merge(ContextSigns(probabilities={name: (int(counts[0]), int(counts[1]))}))

    def _add_unopened(self, leaf: Leaf, kept: Array | None) -> None:
        codes, texts = leaf.cells.codes, leaf.cells.texts
        if codes is None or texts is None or not _may_be_structured(texts):
            return
        used = np.flatnonzero(np.bincount(codes + 1, minlength=len(texts) + 1)[1:])
        structured = np.zeros(len(texts) + 1, bool)
        structured[used] = looks_structured(texts.take(used))
        rows = np.flatnonzero(structured[codes])
        owners = np.zeros(len(rows), np.intp) if leaf.codes is None else leaf.codes[rows]
        distinct = np.unique(owners)
        for owner in (distinct if kept is None else distinct[kept[distinct]])[:MOST_COLUMNS]:
            found = codes[rows[owners == owner]]
            own = texts.take(np.unique(found))
            cut_short = bool(pc.equal(own, CUT_SHORT).true_count)
            cells = UnopenedCells(
                texts[found[0]].as_py()[:40], text_hashes(own), cut_short, len(found)
            )
            name = shown_name(leaf.name_array[owner].as_py()).partition("[")[0][:200]
            self.merge(ContextSigns(unopened={name: cells}))


def looks_structured(texts: pa.Array) -> Array:
    """Which texts look like a list or an object.

    >>> looks_structured(pa.array(['{"a": 1', "a=1;b=2", "0.1 0.2", "(0.5, 1.0]", "[ad] Sale"]))
    array([ True,  True,  True, False, False])
    """
    found: Array = pc.match_substring_regex(texts, _STRUCTURED).to_numpy(False)
    if found.any():
        found &= ~pc.match_substring_regex(texts, _INTERVAL).to_numpy(False)
    found |= pc.equal(texts, CUT_SHORT).to_numpy(False)
    return found


def add_units(units: dict[str, tuple[str, ...]], name: str, more: tuple[str, ...]) -> None:
    if more and has_room(units, name):
        units[name] = tuple(sorted({*units.get(name, ()), *more}))


def has_room(by_name: Collection[str], name: str) -> bool:
    return name in by_name or len(by_name) < MOST_COLUMNS


def _may_be_structured(texts: pa.Array) -> bool:
    starts_as_number = bool((first_bytes(texts) <= ord("9")).any())
    return holds_any(texts, b"[{(=:<" + b"." * starts_as_number)
