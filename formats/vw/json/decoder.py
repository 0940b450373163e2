"""Decodes DSJSON and plain Vowpal Wabbit JSON into batches."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streambope.formats.batch import Batch, Skip
from streambope.formats.io.templates import Lines
from streambope.formats.vw.json.events import Event, read_event
from streambope.formats.vw.json.features import NoRow
from streambope.formats.vw.json.regular import RegularBlock
from streambope.formats.vw.json.rows import Rows
from streambope.formats.vw.json.slots import SlateEvent, read_slate
from streambope.formats.vw.json.varied import VariedBlock
from streambope.formats.vw.skips import BAD

# Less does not repay the fixed cost of a block, and more holds a record that takes too much memory.
BLOCK_BYTES = range(2**15, 2**23)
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
        block = self._in_bulk(data) if len(data) in BLOCK_BYTES else None
        left = block[1] if block else enumerate(data.split(b"\n"))
        events, skips = self._one_by_one(left, first_line)
        parts = [block[0]] if block else []
        if events or not block:
            parts.append(Rows.of(events, self.roles))

        tables = [part.table("available" in self.roles, len(parts) > 1) for part in parts]
        rows, lines = tables[0], np.concatenate([part.line for part in parts], dtype=np.int64)
        if len(parts) > 1:
            rows, lines = pa.concat_tables(tables).take(np.argsort(lines)), np.sort(lines)
        notes: dict[str, str] = {}
        for line, code in sorted((n, c) for part in parts for c, n in part.remarks.items()):
            notes.setdefault(code, f"{self.source}:{first_line + line} {_REMARKS[code]}")
        roles = {**self.roles, "sample_weight": "sample_weight"}
        return Batch(
            rows, self.source, first_line + lines, skips, format="dsjson", roles=roles, notes=notes
        )

    def _in_bulk(self, data: bytes) -> tuple[Rows, list[tuple[int, bytes]]] | None:
        """The usual events, and the other lines with their places."""
        if "slate" in self.roles:
            return None
        data = data if data.endswith(b"\n") else data + b"\n"
        text, continuous = Lines(data, quoted=True), "action_type" in self.roles
        if not (block := RegularBlock.of(text, continuous) or VariedBlock.of(data, continuous)):
            return None
        rows, is_left = block.rows(continuous), text.lengths > 1
        is_left[rows.line] = False
        return rows, [(line, text.line(line)[:-1]) for line in np.flatnonzero(is_left).tolist()]

    def _one_by_one(
        self, lines: Iterable[tuple[int, bytes]], first_line: int
    ) -> tuple[dict[int, Event | SlateEvent], tuple[Skip, ...]]:
        events = {}
        skipped: dict[str, tuple[str, list[int]]] = {}
        for place, raw in lines:
            line = raw.decode(errors="replace")
            if not line or line.isspace():
                continue
            try:
                events[place] = self._event(line)
            except NoRow as no_row:
                skipped.setdefault(no_row.kind, (no_row.reason, []))[1].append(first_line + place)
        return events, tuple(
            Skip(kind, np.array(numbers, np.int64), reason, kind in BAD)
            for kind, (reason, numbers) in skipped.items()
        )

    def _event(self, line: str) -> Event | SlateEvent:
        if "slate" in self.roles:
            return read_slate(line, self.roles["slate"] == "conditional")
        return read_event(line, "action_type" in self.roles)
