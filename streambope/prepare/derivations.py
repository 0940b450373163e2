"""The columns of --derive and the conditions of --where, and what each is made from."""

from collections.abc import Collection, Iterable
from functools import lru_cache

import pyarrow as pa

from streambope.core.names import plain_name
from streambope.core.options import Options, derivation
from streambope.prepare.sql.computing import Computed, check_types, computed
from streambope.prepare.sql.expression import Expression, parsed
from streambope.validate.lookup import find


class Derivations:
    """An expression may read the columns derived before it. Names are kept in their plain form."""

    def __init__(self, options: Options) -> None:
        named = (options.reward, options.cost, *options.also, options.on, options.time)
        self._spellings = {plain_name(n): n for n in (*named, options.distinct) if n}
        self.expressions: dict[str, Expression] = {}
        self._reads: dict[Expression, tuple[set[str], set[str]]] = {}
        self.inputs: dict[str, str] = {}  # the logs' columns that are read, and where first
        for name, text in map(derivation, options.derive):
            expression = self._added(f"--derive {name}", text)
            self._spellings[plain_name(name)], self.expressions[plain_name(name)] = name, expression
        self.conditions = [self._added("--where", text) for text in options.where]

    def spelled(self, name: str) -> str:
        """As the options have it, for a message or a column."""
        return self._spellings.get(name, name)

    def sources(self, expression: Expression) -> set[str]:
        """The logs' columns that it reads, directly or not."""
        return self._reads[expression][0]

    def steps(self, expression: Expression) -> set[str]:
        """The derived columns that it reads, directly or not."""
        return self._reads[expression][1]

    def sources_of(self, names: Iterable[str]) -> set[str]:
        """The logs' columns that these are, or are made from."""
        found: set[str] = set()
        for name in map(plain_name, names):
            found |= self.sources(self.expressions[name]) if name in self.expressions else {name}
        return found

    def derived(
        self, rows: pa.Table, names: Collection[str]
    ) -> tuple[pa.Table, dict[str, Computed]]:
        """The rows with these columns, which take the place of any of the same name."""
        results = {}
        for name, expression in self.expressions.items():
            if name in names:
                results[name] = result = result_of(expression, rows)
                rows = with_column(rows, self.spelled(name), result.values)
        return rows, results

    def result(self, rows: pa.Table, name: str) -> Computed:
        """Of one derived column, after those that it needs."""
        name = plain_name(name)
        results = self.derived(rows, {name, *self.steps(self.expressions[name])})[1]
        faulty = [result for result in results.values() if result.failed.any()]
        failed = results[name].failed.copy()
        for result in faulty:
            failed |= result.failed
        reason = next((r.reason for r in faulty if r.failed[failed.argmax()]), "")
        return Computed(results[name].values, failed, reason)

    def _added(self, option: str, text: str) -> Expression:
        expression = parsed(option, text)
        check_types(expression)
        sources, steps = set(), set()
        for column, offset in expression.columns.items():
            name = plain_name(column)
            made = next((n for n in self.expressions if f"{name}.".startswith(f"{n}.")), None)
            if made is None:
                sources.add(name)
                self._spellings.setdefault(name, column)
                self.inputs.setdefault(name, expression.place(offset))
            else:
                sources |= self.sources(self.expressions[made])
                steps |= {made, *self.steps(self.expressions[made])}
        self._reads[expression] = sources, steps
        return expression


@lru_cache(16)
def derivations_of(options: Options) -> Derivations:
    return Derivations(options)


def result_of(expression: Expression, rows: pa.Table, condition: bool = False) -> Computed:
    found = {name: column_in(rows, name) for name in expression.columns}
    columns = {name: pa.nulls(len(rows)) if c is None else c for name, c in found.items()}
    return computed(expression, columns, len(rows), condition)


def column_in(rows: pa.Table, name: str) -> pa.Array | None:
    """The fields of the context go by their own names too, as in a report."""
    column = find(rows, name)
    return find(rows, f"context.{name}") if column is None else column


def with_column(rows: pa.Table, name: str, values: pa.Array) -> pa.Table:
    """It takes the place of any column of that name."""
    others = without(rows, {plain_name(name)})
    return pa.table([*others.columns, values], [*others.column_names, name])


def without(rows: pa.Table, names: Collection[str]) -> pa.Table:
    return rows.select(
        [i for i, name in enumerate(rows.column_names) if plain_name(name) not in names]
    )
