"""Decodes DSJSON and plain Vowpal Wabbit JSON into batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from streambope.formats.batch import Batch, Skip
from streambope.formats.vw.features import LARGEST
from streambope.formats.vw.json_events import Event, read_event
from streambope.formats.vw.json_features import NoRow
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
    source: str
    continuous: bool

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
                event = read_event(line, self.continuous)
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
        roles = {"cost": "cost", "sample_weight": "sample_weight", "on": "id"}
        if self.continuous:
            roles["action_type"] = "continuous"
        else:
            roles |= {"available": "available", "available_features": "available_features"}
        return Batch(
            self._table(events),
            self.source,
            np.array(lines, np.int64),
            skips,
            format="dsjson",
            roles=roles,
            notes=notes,
        )

    def _table(self, events: list[Event]) -> pa.Table:
        columns = {"context": _maps([event.context for event in events])}
        for name in ("action", "cost", "propensity", "sample_weight"):
            columns[name] = np.array([getattr(event, name) for event in events], np.float64)
        for name in ("id", "tag"):
            columns[name] = _strings([getattr(event, name) for event in events])
        if not self.continuous:
            counts = np.array([len(event.actions) for event in events], np.int64)
            edges, unlisted = offsets(counts), pa.array(counts == 0)
            columns["action"] = columns["action"].astype(np.int64)
            for name, values in (
                ("available", ranges(np.ones_like(counts), counts + 1)[0]),
                ("available_features", _maps([a for event in events for a in event.actions])),
            ):
                columns[name] = pa.ListArray.from_arrays(edges, values, mask=unlisted)
        return pa.table(columns)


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
