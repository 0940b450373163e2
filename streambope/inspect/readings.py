"""How `eval` would read each context column of a sample."""

import re
from collections.abc import Sequence

from streambope.features.column_kinds import kinds_of
from streambope.formats.batch import MORE_FIELDS
from streambope.formats.records import one_table
from streambope.inspect.columns import Column, Inspection
from streambope.inspect.guessing import Guess
from streambope.validate.leaves import shown_name


def readings(log: Inspection, guess: Guess, categorical: Sequence[str]) -> dict[str, str]:
    """By column name: `number`, `category`, `number and category`, `time`, `list` and so on."""
    context = [log.columns[name] for name, role in guess.roles.items() if role == "context"]
    tops = {column.name.partition(".")[0] for column in context} | {MORE_FIELDS}
    table = one_table(log.parts)
    headers = (name.strip().partition(".")[0] for name in table.column_names)
    kinds = kinds_of(table.select([i for i, top in enumerate(headers) if top in tops]), categorical)
    return {c.name: _reading(c, kinds.get(shown_name(c.name))) for c in context}


def _reading(column: Column, kind: str | None) -> str:
    if column.type in ("list", "empty"):
        return column.type
    if kind == "category" and any(re.search(r"\S \S", value) for value in column.values):
        return "category and words"
    return kind or "hashed"  # past the columns that get a slot of their own
