"""Writes the speed benchmark's logs: the same rows for streambope and for its peers."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import worlds
from scipy.special import expit
from scipy.stats import norm

CHUNK = 250_000
Maker = Callable[[int, int], worlds.Log]


def numeric(rows: int, seed: int) -> worlds.Log:
    return worlds.smooth(rows, seed)


def wide(rows: int, seed: int) -> worlds.Log:
    return worlds.smooth(rows, seed, features=500)


def text(rows: int, seed: int) -> worlds.Log:
    """Twelve of the twenty features are categories, with 4 to 200 levels."""
    levels = np.array([4, 8, 16, 16, 32, 32, 64, 64, 100, 100, 200, 200])
    log, codes = worlds.stepped(rows, seed, levels)
    words = {f"t{j}": _joined(f"v{j}-", _text(code)) for j, code in enumerate(codes.T)}
    return worlds.Log(log.context[:, :8], words | log.columns, log.truth, log.propensity)


def ever_new(rows: int, seed: int) -> worlds.Log:
    """Each row has a category value, and a field name, that no other row has."""
    log = worlds.smooth(rows, seed)
    ids = _joined(f"s{seed}-", _text(np.arange(rows)))
    extra = pa.MapArray.from_arrays(np.arange(rows + 1, dtype=np.int32), ids, np.ones(rows))
    return worlds.Log(log.context, {"session": ids, "extra": extra} | log.columns, log.truth)


def continuous(rows: int, seed: int) -> worlds.Log:
    random = np.random.default_rng(seed)
    context = random.normal(size=(rows, 20)).astype(np.float32)
    best, noise = 4 + 2 * expit(context[:, :4].sum(axis=1)), random.normal(0, 0.6, rows)
    action, target = best + noise, 5 + 0.3 * context[:, 0]
    columns = {"action": action, "reward": -abs(action - best), "target_action": target}
    return worlds.Log(context, columns, -abs(target - best).mean(), norm.pdf(noise, scale=0.6))


def chunks(make: Maker, rows: int, truths: list[float]) -> Iterator[pa.Table]:
    """With propensities, which only Vowpal Wabbit's files keep. Numbers have four decimals."""
    size = CHUNK // 10 if make is wide else CHUNK
    for seed, start in enumerate(range(0, rows, size)):
        log = make(min(size, rows - start), seed)
        truths.append(log.truth)
        rounded = worlds.Log(log.context.round(4), log.columns, log.truth, log.propensity)
        yield rounded.table(log.propensity is not None)


def write(path: Path, make: Maker, rows: int, layout: str) -> float:
    """Returns the target's true value."""
    truths: list[float] = []
    tables = chunks(make, rows, truths)
    if layout in _LINES:
        with path.open("wb") as file:
            for table in tables:
                lines = _joined(*_LINES[layout](table), "\n")
                file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
        return float(np.mean(truths))
    tables = (t.select([n for n in t.column_names if n != "propensity"]) for t in tables)
    if layout == "one row group":
        pq.write_table(pa.concat_tables(tables), path, row_group_size=rows)
    else:
        first = next(tables)
        with pq.ParquetWriter(path, first.schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
    return float(np.mean(truths))


def _text(column: Any) -> Any:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else pa.array(column)
    return column.cast(pa.string())


def _joined(*pieces: Any) -> Any:
    return pc.binary_join_element_wise(*pieces, "")


def _features(table: pa.Table) -> list[tuple[str, bool, Any]]:
    names = [n for n in table.column_names if n[0] in "xt" and n[1].isdigit()]
    return [(name, name[0] == "t", _text(table[name])) for name in names]


def _json_features(table: pa.Table) -> Iterator[Any]:
    for place, (name, is_text, values) in enumerate(_features(table)):
        quote = '"' * is_text
        yield from (f'{"," * bool(place)}"{name}":{quote}', values, quote)


def _jsonl(table: pa.Table) -> list[Any]:
    roles = [(f',"{n}":', _text(table[n])) for n in ("action", "reward", "target_action")]
    extra = []
    if "session" in table.column_names:
        ids = _text(table["session"])
        extra = [',"session":"', ids, '","', ids, '":1']
    return ['{"context":{', *_json_features(table), *extra, "}", *sum(roles, ()), "}"]


def _label(table: pa.Table) -> tuple[Any, Any, Any]:
    is_discrete = pa.types.is_integer(table["action"].type)
    action = pc.add(table["action"], 1) if is_discrete else pc.round(table["action"], 4)
    cost = pc.round(pc.subtract(0.0, table["reward"]), 4)
    return (
        _text(action),
        _text(cost),
        _text(pc.max_element_wise(pc.round(table["propensity"], 6), 1e-6)),
    )


def _vw_features(table: pa.Table) -> list[Any]:
    pairs = ((f" {name}{'=' if is_text else ':'}", v) for name, is_text, v in _features(table))
    return [" |", *sum(pairs, ())]


def _vw_eval(table: pa.Table) -> list[Any]:
    action, cost, chance = _label(table)
    target = _text(pc.add(table["target_action"], 1))
    return [target, " ", action, ":", cost, ":", chance, *_vw_features(table)]


def _vw_cats(table: pa.Table) -> list[Any]:
    action, cost, density = _label(table)
    return ["ca ", action, ":", cost, ":", density, *_vw_features(table)]


def _vw_json(table: pa.Table) -> list[Any]:
    action, cost, chance = _label(table)
    label = ['{"_label":{"Action":', action, ',"Cost":', cost, ',"Probability":', chance, "},"]
    return [*label, *_json_features(table), "}"]


_LINES = {"jsonl": _jsonl, "vw-eval": _vw_eval, "vw-cats": _vw_cats, "vw-json": _vw_json}
