"""Writes the speed benchmark's logs: the same rows for streambope and for its peers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import production
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import worlds
from pyarrow.csv import CSVWriter
from scipy.special import expit
from scipy.stats import norm

CHUNK = 250_000
ROLES = ("action", "reward", "target_action", "propensity")
Maker = Callable[[int, int], worlds.Log]  # from a number of rows and a seed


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


@dataclass(frozen=True)
class Production:
    """A production-shaped world. Its log is made in one piece, since it runs through time."""

    generator: Path | None
    world: int

    @property
    def __name__(self) -> str:
        return f"{'outside' if self.generator else 'production'}{self.world}"


def _pieces(make: Maker | Production, rows: int, facts: dict[str, Any]) -> Iterator[pa.Table]:
    if isinstance(make, Production):
        whole = production.made(make.generator, "discrete", make.world, rows)
        facts |= {"truth": float(whole.truth), "kind": whole.description}
        yield from (whole.table.slice(start, CHUNK) for start in range(0, rows, CHUNK))
        return
    size = CHUNK // 10 if make is wide else CHUNK
    for seed, start in enumerate(range(0, rows, size)):
        log = make(min(size, rows - start), seed)
        facts["truth"] += float(log.truth) * len(log.context) / rows
        rounded = worlds.Log(log.context.round(4), log.columns, log.truth, log.propensity)
        yield rounded.table(log.propensity is not None)


def chunks(make: Maker | Production, rows: int, facts: dict[str, Any]) -> Iterator[pa.Table]:
    """With propensities, which only Vowpal Wabbit's files keep. Fills in the `facts`."""
    for table in _pieces(make, rows, facts):
        if "propensity" not in table.column_names:  # its value costs Vowpal Wabbit no time
            table = table.append_column("propensity", pa.repeat(0.5, len(table)))
        last = max(pc.max(table[name]).as_py() for name in ("action", "target_action"))
        facts["actions"] = max(facts["actions"], int(last) + 1)
        yield table


def write(path: Path, make: Maker | Production, rows: int, layout: str) -> dict[str, Any]:
    """Returns the number of actions, and the target's true value."""
    facts: dict[str, Any] = {"actions": 0, "truth": 0.0}
    tables = chunks(make, rows, facts)
    if layout in _LINES:
        with path.open("wb") as file:
            for table in tables:
                lines = _joined(*_LINES[layout](table), "\n")
                file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
        return facts
    tables = (table.drop_columns("propensity") for table in tables)
    if layout == "one row group":
        pq.write_table(pa.concat_tables(tables), path, row_group_size=rows)
        return facts
    first = next(tables)
    with (CSVWriter if layout == "csv" else pq.ParquetWriter)(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))
    return facts


def _text(column: Any) -> Any:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else pa.array(column)
    return column.cast(pa.string())


def _joined(*pieces: Any) -> Any:
    return pc.binary_join_element_wise(*pieces, "")


def _features(table: pa.Table) -> Iterator[tuple[str, bool, Any]]:
    """Each one's name, whether it is text, and its values as Vowpal Wabbit can read them."""
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in ROLES or pa.types.is_nested(column.type):
            continue
        if pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type):
            column = column.cast(pa.int64())
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            yield name, False, _text(column).fill_null("0")
        else:
            yield name, True, pc.replace_substring_regex(_text(column).fill_null(""), "[ :|]", "_")


def _json_features(table: pa.Table) -> Iterator[Any]:
    for place, (name, is_text, values) in enumerate(_features(table)):
        quote = '"' * is_text
        yield from (f'{"," * bool(place)}"{name}":{quote}', values, quote)


def _jsonl(table: pa.Table) -> list[Any]:
    roles = [(f',"{n}":', _text(table[n])) for n in ("action", "reward", "target_action")]
    return ['{"context":{', *_json_features(table), "}", *sum(roles, ()), "}"]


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


def _dsjson(table: pa.Table, changing: bool = False) -> list[Any]:
    """As the Decision Service writes an event: its actions are ranked, the chosen one first.

    If they are `changing`, each has a number that differs from event to event.
    """
    action, cost, chance = _label(table)
    numbers = range(1, worlds.ACTIONS + 1)
    rankings = [",".join(map(str, sorted(numbers, key=first.__ne__))) for first in numbers]
    ranking = pa.array(rankings).take(table["action"].combine_chunks())
    rest = _text(pc.round(pc.divide(pc.subtract(1.0, table["propensity"]), len(numbers) - 1), 6))
    offers: list[Any] = []
    for number, (_, _, score) in zip(numbers, _features(table), strict=False):
        offers += [f'{"," * (number > 1)}{{"item":{{"id":"i{number}"']
        offers += [',"score":', score, "}}"] if changing else ["}}"]
    return [
        *('{"_label_cost":', cost, ',"_label_probability":', chance, ',"_label_Action":', action),
        *(',"_labelIndex":', _text(table["action"]), ',"Version":"1","a":[', ranking, "]"),
        *(',"c":{"user":{', *_json_features(table), '},"_multi":[', *offers, "]}"),
        *(',"p":[', chance, *(",", rest) * (len(numbers) - 1), "]}"),
    ]


_LINES = {
    "jsonl": _jsonl,
    "vw-eval": _vw_eval,
    "vw-cats": _vw_cats,
    "vw-json": _vw_json,
    "dsjson": _dsjson,
    "changing dsjson": partial(_dsjson, changing=True),
}
