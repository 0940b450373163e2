"""The rows of a batch of JSON events, whether they were read in bulk or one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.formats.vw.cells import FeatureCells, FeatureGrid, encoded
from streambope.formats.vw.words import Index, offsets, ranges


@dataclass(frozen=True)
class Rows:
    """Labelled events, by column."""

    line: Index  # from 0
    context: FeatureCells | FeatureGrid
    columns: dict[str, pa.Array]  # those of the label, and the ids
    counts: Index  # of each event's actions
    actions: FeatureCells
    remarks: dict[str, int]  # the first line with each warning code

    @classmethod
    def of(cls, events: dict[int, Any], roles: dict[str, str]) -> "Rows":
        """From each line's `Event`, or `SlateEvent`."""
        found, slate, number = list(events.values()), roles.get("slate"), pa.float64()
        action = number if "action_type" in roles else pa.int64()
        types = {
            "action": pa.list_(action) if slate else action,
            "cost": pa.list_(number) if slate == "conditional" else number,
            "propensity": pa.list_(number) if slate else number,
            "sample_weight": number,
        }
        columns = {n: pa.array([getattr(e, n) for e in found], kind) for n, kind in types.items()}
        columns |= {name: _strings([getattr(e, name) for e in found]) for name in ("id", "tag")}
        if slate:
            counts, slots = _lists([event.slots for event in found])
            columns["slot_context"] = pa.ListArray.from_arrays(offsets(counts), slots.map())
            listed = [event.slot_available for event in found]
            columns["slot_available"] = pa.array(listed, pa.list_(pa.list_(action)))
        remarks = {code: line for line, one in reversed(events.items()) for code in one.remarks}
        context = _cells([event.context for event in found])
        actions = _lists([event.actions for event in found])
        return cls(np.fromiter(events, np.int64), context, columns, *actions, remarks)

    def table(self, with_actions: bool, as_map: bool = False) -> pa.Table:
        columns = {"context": self.context.map() if as_map else self.context.column()}
        columns |= self.columns
        if with_actions:
            edges, unlisted = offsets(self.counts), pa.array(self.counts == 0)
            places = ranges(np.ones_like(self.counts), self.counts + 1)[0]
            for name, values in (("available", places), ("available_features", self.actions.map())):
                columns[name] = pa.ListArray.from_arrays(edges, values, mask=unlisted)
        return pa.table(columns)


def _lists(rows: list[list[dict[str, float]]]) -> tuple[Index, FeatureCells]:
    return np.fromiter(map(len, rows), np.int64), _cells(list(chain.from_iterable(rows)))


def _cells(rows: list[dict[str, float]]) -> FeatureCells:
    edges = offsets(np.fromiter(map(len, rows), np.int64, len(rows)))
    values = np.fromiter(chain.from_iterable(map(dict.values, rows)), np.float64, edges[-1])
    names, codes = encoded(_strings(list(chain.from_iterable(rows))))
    return FeatureCells(edges, codes, names, values)


def _strings(texts: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair, and UTF-8 cannot
        return pa.array([t and t.encode(errors="backslashreplace") for t in texts], pa.string())
