"""Decodes DSJSON and plain Vowpal Wabbit JSON into batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.formats.batch import Batch, Skip
from streambope.formats.vw.features import LARGEST
from streambope.formats.vw.json_events import Event, read_event
from streambope.formats.vw.json_features import NoRow
from streambope.formats.vw.json_slots import SlateEvent, read_slate
from streambope.formats.vw.skips import BAD
from streambope.formats.vw.words import offsets, ranges

_REMARKS = {
    "vw_pdrop": "has a _label_probability that already allows for pdrop. Such events take their "
    "probability from p, so that pdrop counts once.",
    "vw_apprentice": "has a _label_cost that differs from its _original_label_cost, as in "
    "apprentice mode. The results are for _label_cost, which may not be the observed cost.",
}


@dataclass(frozen=True)
class JsonDecoder:
    """Decodes a log that has one JSON event on each line."""

    source: str
    roles: dict[str, str]

    def whole(self, data: bytes) -> int:
        return data.rfind(b"\n") + 1

    def decode(self, data: bytes, first_line: int) -> Batch:
        events, lines = [], []
        skipped: dict[str, tuple[str, list[int]]] = {}
        notes: dict[str, str] = {}
        for number, line in enumerate(data.decode(errors="replace").split("\n"), first_line):
            if not line or line.isspace():
                continue
            try:
                event = self._event(line)
            except NoRow as no_row:
                skipped.setdefault(no_row.kind, (no_row.reason, []))[1].append(number)
                continue
            events.append(event)
            lines.append(number)
            for code in event.remarks:
                notes.setdefault(code, f"{self.source}:{number} {_REMARKS[code]}")
        skips = tuple(
            Skip(kind, np.array(numbers, np.int64), reason, kind in BAD)
            for kind, (reason, numbers) in skipped.items()
        )
        return Batch(
            self._table(events),
            self.source,
            np.array(lines, np.int64),
            skips,
            format="dsjson",
            roles={**self.roles, "sample_weight": "sample_weight"},
            notes=notes,
        )

    def _event(self, line: str) -> Event | SlateEvent:
        if "slate" in self.roles:
            return read_slate(line, self.roles["slate"] == "conditional")
        return read_event(line, "action_type" in self.roles)

    def _table(self, events: Sequence[Any]) -> pa.Table:
        slate, number = self.roles.get("slate"), pa.float64()
        by_slot = pa.list_(number)
        types = {
            "action": pa.list_(pa.int64()) if slate else number,
            "cost": by_slot if slate == "conditional" else number,
            "propensity": by_slot if slate else number,
            "sample_weight": number,
        }
        if slate:
            types["slot_available"] = pa.list_(pa.list_(pa.int64()))
        columns = {"context": _maps([event.context for event in events])}
        for name, kind in types.items():
            columns[name] = pa.array([getattr(event, name) for event in events], kind)
        for name in ("id", "tag"):
            columns[name] = _strings([getattr(event, name) for event in events])
        if "available" in self.roles:
            actions = _lists_of_maps([event.actions for event in events])
            columns |= {"available": _places(actions), "available_features": actions}
            if not slate:
                columns["action"] = columns["action"].cast(pa.int64())
        if slate:
            columns["slot_context"] = _lists_of_maps([event.slots for event in events])
        return pa.table(columns)


def _places(lists: pa.Array) -> pa.Array:
    """The place of each item in its list, from 1."""
    edges = lists.offsets.to_numpy()
    places = ranges(np.ones(len(lists), np.int64), np.diff(edges) + 1)[0]
    return pa.ListArray.from_arrays(edges, places, mask=lists.is_null())


def _lists_of_maps(rows: list[list[dict[str, float]]]) -> pa.Array:
    counts = np.fromiter(map(len, rows), np.int64, len(rows))
    maps = _maps(list(chain.from_iterable(rows)))
    return pa.ListArray.from_arrays(offsets(counts), maps, mask=pa.array(counts == 0))


def _maps(rows: list[dict[str, float]]) -> pa.Array:
    edges = offsets(np.fromiter(map(len, rows), np.int64, len(rows)))
    values = np.fromiter(chain.from_iterable(map(dict.values, rows)), np.float64, edges[-1])
    keys = _strings(list(chain.from_iterable(rows)))
    return pa.MapArray.from_arrays(edges, keys, values.clip(-LARGEST, LARGEST).astype(np.float32))


def _strings(texts: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair, and UTF-8 cannot
        return pa.array([t and t.encode(errors="backslashreplace") for t in texts], pa.string())
