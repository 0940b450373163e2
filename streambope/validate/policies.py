"""Targets that are code: a function of an Arrow batch, or a fitted model."""

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.core.names import plain_name
from streambope.errors import InputError, UsageError
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import MAX_COLUMNS, column_of
from streambope.validate.cells import Cells
from streambope.validate.lookup import find
from streambope.validate.nesting import Members, normal, opened, plain


def named_policies(given: Any) -> dict[str, Any]:
    """Policies by name, from `MODULE:NAME`, a callable, a model, or a list or dict of those."""
    if given is None or isinstance(given, Mapping):
        return {str(name): policy for name, policy in (given or {}).items()}
    named: dict[str, Any] = {}
    for policy in given if isinstance(given, list | tuple) else [given]:
        name = policy if isinstance(policy, str) else getattr(policy, "__name__", None)
        name = "policy" if name == "<lambda>" else name or type(policy).__name__
        named[f"{name}_{len(named) + 1}" if name in named else name] = policy
    return named


def loaded(policy: Any) -> Any:
    if isinstance(policy, str):
        module, _, name = policy.partition(":")
        if not module or not name:
            raise UsageError(
                f"--policy takes MODULE:NAME, such as rules:choose, not {policy!r}. A policy that "
                "was given as an object must be given again to go on from a saved state."
            )
        try:
            policy = attrgetter(name)(import_module(module.removesuffix(".py")))
        except Exception as problem:
            raise UsageError(f"--policy {policy} cannot be loaded: {problem!r}.") from problem
    if not (callable(policy) or hasattr(policy, "predict") or hasattr(policy, "predict_one")):
        raise UsageError(
            f"A policy is a function or a fitted model, not a {type(policy).__name__}."
        )
    return policy


def policy_input(context: pa.Table, withheld: Callable[[str], bool]) -> pa.RecordBatch:
    """The context's fields as columns, with numbers as numbers in every format."""
    columns, context = {}, _with_spellings_joined(context)
    for header, column in zip(context.column_names, context.columns, strict=True):
        keys: list[str] = []
        if normal(header) == "context" or header == MORE_FIELDS:
            named = (part.keys for part in opened(column) if isinstance(part, Members))
            keys = [key for names in named if names is not None for key in names.to_pylist()]
        for key in keys[:MAX_COLUMNS]:
            path = key.strip() if header == MORE_FIELDS else f"context.{key.strip()}"
            if not withheld(path):
                values = find(pa.table({"in": column}), f"in.{key}")
                columns[key.strip()] = _pruned(values, path, withheld)
        if not keys and header != MORE_FIELDS and not withheld(name := header.strip()):
            columns[name.removeprefix("context.")] = _pruned(plain(column), name, withheld)
    for name, column in columns.items():
        cells = Cells.of(column) if isinstance(column, pa.StringArray) else None
        if cells is not None and cells.are_all_numbers():
            columns[name] = pa.array(cells.numbers, from_pandas=True)
    rows = pa.record_batch({"": pa.nulls(len(context))}).select([])
    return pa.record_batch(columns) if columns else rows


def _with_spellings_joined(table: pa.Table) -> pa.Table:
    """Columns whose names differ only in spelling become one, named as the fullest of them is."""
    spellings: dict[str, list[int]] = {}
    for place, header in enumerate(table.column_names):
        spellings.setdefault(plain_name(header), []).append(place)
    if len(spellings) == table.num_columns:
        return table
    joined = {}
    for places in spellings.values():
        name = table.field(min(places, key=lambda place: table[place].null_count)).name
        joined[name] = find(table.select(places), name) if places[1:] else table[places[0]]
    return pa.table(joined)


def _pruned(column: pa.Array, path: str, withheld: Callable[[str], bool]) -> pa.Array:
    """A record less its withheld fields, such as the logged action."""
    if not isinstance(column, pa.StructArray):
        return column
    fields = {
        field.name: _pruned(values, inner, withheld)
        for field, values in zip(column.type, column.flatten(), strict=True)
        if not withheld(inner := f"{path}.{field.name.strip()}")
    }
    if not fields:
        return pa.nulls(len(column))
    return pa.StructArray.from_arrays(list(fields.values()), list(fields), mask=column.is_null())


def decisions(name: str, policy: Any, contexts: pa.RecordBatch) -> pa.Array:
    """What the policy would do, as a column such as a log might hold."""
    try:
        column = _column(_call(policy, contexts))
    except Exception as problem:
        raise InputError(
            f"The policy {name} failed on a batch with the columns "
            f"{', '.join(contexts.column_names[:40])}: {problem!r}."
        ) from problem
    if len(column) != len(contexts):
        raise InputError(
            f"The policy {name} gave {len(column):,} decisions for {len(contexts):,} rows; "
            "it must give one for each row."
        )
    return column


def _call(policy: Any, contexts: pa.RecordBatch) -> Any:
    if hasattr(policy, "predict_one"):
        records = ({k: v for k, v in row.items() if v is not None} for row in contexts.to_pylist())
        return [policy.predict_one(record) for record in records]
    if not hasattr(policy, "predict"):
        return policy(contexts)
    names = getattr(policy, "feature_names_in_", None)
    if names is not None and find_spec("pandas"):
        table = pa.Table.from_batches([contexts])
        columns = {name: find(table, name) for name in names}
        if absent := [name for name, column in columns.items() if column is None]:
            raise KeyError(f"the model needs the column {absent[0]}")
        return policy.predict(pa.table(columns).to_pandas())
    return policy.predict(np.column_stack([np.vstack(c.to_numpy(False)) for c in contexts.columns]))


def _column(result: Any) -> pa.Array:
    if isinstance(result, pa.Array | pa.ChunkedArray):
        return plain(result)
    if isinstance(result, pa.Table | pa.RecordBatch):
        result = dict(zip(result.column_names, result.columns, strict=True))
    elif hasattr(result, "columns"):
        result = {name: result[name] for name in result.columns}
    if isinstance(result, Mapping):
        return pa.StructArray.from_arrays(map(_column, result.values()), list(map(str, result)))
    if hasattr(result, "__array__"):
        result = np.asarray(result)
        if result.ndim == 2:
            return pa.FixedSizeListArray.from_arrays(_column(result.ravel()), result.shape[1])
        if result.dtype.kind in "biufU":
            return pa.array(result)
    if isinstance(result, str | bytes) or not isinstance(result, Iterable):
        raise TypeError(f"it must return a decision for each row, not a {type(result).__name__}")
    return column_of(list(result))
