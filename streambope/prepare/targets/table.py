"""The records of a target file, by id."""

from contextlib import suppress

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.options import Options
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.formats.ids import id_text
from streambope.formats.targets.file import TargetFile
from streambope.formats.targets.ids import OutOfOrder
from streambope.prepare.database import Database
from streambope.prepare.ids import hardly_any, ids_of
from streambope.validate.nesting import plain

_RECORDS_AT_ONCE = 65_536


class TargetTable:
    """DuckDB holds the whole file, with each target as text: JSON, if it is a list or a map."""

    def __init__(self, file: TargetFile, options: Options) -> None:
        self.file, self._filtered = file, bool(options.where)
        self._database = Database(spills=True)
        self.records = 0
        self._first_id = self._missing = ""
        self._asked = self._found = 0

    def read_on(self) -> bool:
        """Takes in what the file has gained, and says whether that was anything."""
        before = self.records
        while count := self.file.has(_RECORDS_AT_ONCE):
            records = self.file.window(count)
            self.file.pass_over(count)
            ids = ids_of(records["id"])
            table = {"id": ids, "target": _spelled(plain(records["target"]))}
            table |= {"source": records["source"].cast(pa.string()), "line": records["line"]}
            kept = pa.table(table).filter(pc.and_(ids.is_valid(), table["target"].is_valid()))
            self._database.append("targets", kept)
            self.records += len(kept)
            self._first_id = self._first_id or (len(kept) and kept["id"][0].as_py()[:80]) or ""
        if self.records > before:
            self._refuse_rivals()
        return self.records > before

    def is_unique(self) -> bool:
        return bool(self._database.rows("SELECT count(*) = count(DISTINCT id) FROM targets")[0][0])

    def records_for(self, ids: pa.Array) -> pa.Table:
        """A record for each id, as a `TargetFile` has them; its target is null if there is none."""
        wanted = pa.table({"row": np.arange(len(ids)), "id": ids_of(ids)})
        found = self._database.table(
            "SELECT row, target, source, line FROM wanted JOIN (SELECT DISTINCT ON (id) * "
            "FROM targets SEMI JOIN wanted USING (id)) USING (id)",
            wanted=wanted,
        )
        places = np.full(len(ids), -1)
        places[found["row"].to_numpy()] = np.arange(len(found))
        records = found.drop_columns("row").take(pa.array(places, mask=places < 0))
        return records.append_column("fault", pa.nulls(len(ids)))

    def count(self, log: Batch, ids: pa.Array, records: pa.Table) -> None:
        self._asked += len(ids)
        self._found += len(ids) - records["target"].null_count
        if records["target"].null_count and not self._missing:
            row = pc.index(records["target"].is_null(), True).as_py()
            self._missing = (
                f"{log.source}:{log.lines[row]} has the id {(ids[row].as_py() or '')[:80]!r}, "
                f"which is not in {self.file.path}; that has ids such as {self._first_id!r}."
            )
            if not self._filtered:  # else it may be a row that needs no target
                self.file.notes["unknown_ids"] = self._missing

    def finish(self) -> None:
        if (
            hardly_any(self._found, min(self._asked, self.records))
            or self._asked > self._found == 0
        ):
            raise InputError(f"The ids hardly ever match: {self._missing} Check --on.")

    def close(self) -> None:
        self._database.close()
        self.file.close()

    def _refuse_rivals(self) -> None:
        rivals = self._database.rows(
            "SELECT id, source, line, target FROM targets WHERE id = (SELECT min(id) FROM (SELECT "
            "id FROM targets GROUP BY id HAVING min(hash(target)) <> max(hash(target)))) "
            "QUALIFY row_number() OVER (PARTITION BY target ORDER BY source, line) = 1 "
            "ORDER BY source, line LIMIT 2"
        )
        if rivals:
            both = " and ".join(f"{t[:60]!r} at {source}:{line}" for _, source, line, t in rivals)
            raise OutOfOrder(
                f"The id {rivals[0][0][:80]!r} has two different targets: {both}. Keep one target "
                "for each id, or write one for each row of the log, in the log's order."
            )


def _spelled(targets: pa.Array) -> pa.Array:
    if pa.types.is_nested(targets.type):
        values = targets.to_pylist(maps_as_pydicts="lossy")
        return pa.array([None if v is None else _json(v) for v in values], pa.string())
    text = id_text(targets.cast(pa.float64()) if pa.types.is_floating(targets.type) else targets)
    return pc.if_else(pc.is_in(text, pa.array(["", "nan"])), None, text)


def _json(value: object) -> bytes:
    if isinstance(value, dict):  # records that are read together are given each other's fields
        value = {str(name): item for name, item in value.items() if item is not None}
    return orjson.dumps(value, str, orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS)


def with_maps(records: pa.Table) -> pa.Table:
    """With distributions over numbered actions as maps again, so that they can be renumbered."""
    targets = records["target"]
    if pc.all(pc.starts_with(targets, "{")).as_py():
        with suppress(ValueError, pa.ArrowException):  # then they are refused as no numbers
            items = [text and list(orjson.loads(text).items()) for text in targets.to_pylist()]
            maps = pa.array(items, pa.map_(pa.string(), pa.float64()))
            return records.set_column(0, "target", maps)
    return records
