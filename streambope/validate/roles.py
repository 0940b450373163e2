"""Which column holds the action, the outcome and each other role."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.core.options import Options, flag
from streambope.core.saved import Saved
from streambope.errors import StateError
from streambope.formats.batch import Batch
from streambope.validate.context_rule import ContextRule
from streambope.validate.leaves import Leaf, matches, shown_name
from streambope.validate.lookup import column_names, find, missing_column
from streambope.validate.role_names import names_decisions
from streambope.validate.signs.context import ContextSigns

MOST_NAMES = 1000
_DEFAULT_NAMES = ("action", "reward", "cost", "propensity", "target_action")
_SINGLE = ("propensity", "sample_weight", "count", "available", "on", "cluster", "by")


@dataclass(eq=False)
class ColumnRoles(Saved):
    """The column of each role: from the options, else from the format, else by default name."""

    action: tuple[str, ...]
    outcome: str | None  # None until a default name is found
    is_cost: bool
    single: dict[str, str]  # the roles that take one column, by option name
    targets: tuple[str, ...]
    probabilities: tuple[str, ...]
    context: tuple[str, ...] | None
    ignore: tuple[str, ...]
    action_type: tuple[str, ...] | None
    required: dict[str, str]  # the columns not found yet, with their flags
    unmatched: list[str]  # patterns of --context
    unmatched_ignores: list[str]
    nested: bool | None = None  # whether the context is the column of that name
    found: list[str] = field(default_factory=list)
    context_names: dict[str, bool] = field(default_factory=dict)
    first_source: str | None = None
    also: tuple[str, ...] = ()
    context_signs: ContextSigns = field(default_factory=ContextSigns)

    def __init__(self, options: Options) -> None:
        self.action = options.action or ("action",)
        self.outcome = options.reward or options.cost
        self.is_cost = options.cost is not None
        self.single = {role: getattr(options, role) for role in _SINGLE if getattr(options, role)}
        self.targets, self.also = options.target_columns, options.also
        self.probabilities = options.target_probability
        self.context, self.ignore = options.context, options.ignore
        self.action_type = options.action_type
        self.required = dict(self._required(options))
        self.unmatched = list(options.context or ())
        self.unmatched_ignores = list(options.ignore)

    def _required(self, options: Options) -> Iterator[tuple[str, str]]:
        yield from ((name, "--action") for name in self.action)
        yield self.outcome or "reward", "--cost" if self.is_cost else "--reward"
        for target in self.targets:
            option = (
                "--target"
                if options.target
                else "--target, or use --target-file, --policy or --uniform"
            )
            yield from ((name, option) for name in target.split(","))
        yield from ((name, "--also") for name in self.also)
        yield from ((name, "--target-probability") for name in self.probabilities)
        yield from ((name, flag(role)) for role, name in self.single.items() if role != "on")
        if options.weights == "logged" and options.propensity is None:
            yield "propensity", "--propensity, or use --weights balanced"

    def partial_fit(self, batch: Batch) -> None:
        """Finds the columns that the options left to the format or to default names."""
        table = batch.rows
        self.first_source = self.first_source or batch.source
        for role, name in batch.roles.items():
            if role == "action_type":
                self.action_type = self.action_type or (name,)
            elif role in (*_SINGLE, "available_features"):
                self.single.setdefault(role, name)
        if self.outcome is None:
            names = [batch.roles["cost"]] if "cost" in batch.roles else ["reward", "cost"]
            self.outcome = next((name for name in names if find(table, name) is not None), None)
            if self.outcome is not None:
                self.is_cost = self.outcome != "reward"
                del self.required["reward"]
        if self.nested is None:
            self.nested = any(plain_name(n).split(".")[0] == "context" for n in table.column_names)
        for role in ("by", "cluster"):  # reports list the context's fields without their prefix
            name = self.single.get(role, "")
            awaited = name in self.required and find(table, name) is None
            if awaited and find(table, f"context.{name}") is not None:
                self.single[role] = f"context.{name}"
                del self.required[name]
        vars(self).pop("rule", None)
        if self.required or self.unmatched:
            names = [*self.found, *column_names(table.schema)]
            self.found = list(dict.fromkeys(names))[:MOST_NAMES]
            self.required = {n: o for n, o in self.required.items() if find(table, n) is None}

    def missing(self, excused: str | None, context_too: bool) -> str | None:
        """What to say of the first needed column that has not appeared."""
        absent = [item for item in self.required.items() if item[0] != excused]
        absent += [(name, "--context") for name in self.unmatched if context_too]
        for name, option in absent[:1]:
            if option == "--context" and plain_name(name) in self.rule.barred:
                return (
                    f"{name!r} cannot be context: it records the decision or its outcome, which "
                    "the logger did not see beforehand. Take it out of --context."
                )
        if not absent or self.first_source is None:
            return None
        taken = {plain_name(name) for name in (*self.action, self.outcome or "")}
        return missing_column(*absent[0], self.first_source, self.found, taken)

    def merge(self, other: "ColumnRoles") -> None:
        if other.first_source is None:
            return
        if (self.outcome, self.is_cost) != (other.outcome or self.outcome, other.is_cost):
            raise StateError(
                f"One state measures {self.outcome!r} and the other {other.outcome!r}; only logs "
                "of the same outcome can be merged."
            )
        self.required = {name: o for name, o in self.required.items() if name in other.required}
        self.unmatched = [name for name in self.unmatched if name in other.unmatched]
        names = [*self.context_names, *other.context_names]
        self.context_names = dict.fromkeys(list(dict.fromkeys(names))[:MOST_NAMES], True)
        self.context_signs.merge(other.context_signs)

    @cached_property
    def rule(self) -> ContextRule:
        """What is context: a segment may be, and a role's default name only if asked for."""
        barred = self.names(but=("by",))
        if self.context is not None:
            own = {*self.action, *self.also, self.outcome or "", self.single.get("propensity", "")}
            barred -= set(map(plain_name, self.context)) - set(map(plain_name, own))
        return ContextRule(self.context, self.ignore, frozenset(barred), bool(self.nested))

    def names(self, but: tuple[str, ...] = ()) -> set[str]:
        """The plain names of the columns that have a role, other than the roles in `but`."""
        names = [*self.action, self.outcome or "reward", *self.also, *self.probabilities]
        names += [name for role, name in self.single.items() if role not in but]
        names += [name for target in self.targets for name in target.split(",")]
        return set(map(plain_name, (*names, *_DEFAULT_NAMES)))

    def wants(self, column: str) -> bool:
        """Whether a reader needs to decode this top-level column."""
        self._note_match(column, of_context=False)
        if self.required or self.unmatched or self.rule.may_hold(column):
            return True
        key = plain_name(column)
        is_role = any(key == name or name.startswith(key + ".") for name in self.names())
        return is_role or names_decisions(column) is not None

    def context_columns(self, table: pa.Table) -> pa.Table:
        names = table.column_names
        for name in names if self.unmatched_ignores else ():
            self._note_match(name, of_context=False)
        return table.select([i for i, name in enumerate(names) if self.rule.may_hold(name)])

    def in_context(self, leaf: Leaf) -> bool | Array:
        """Whether the leaf belongs to the context; for several names, whether each does."""
        if isinstance(leaf.names, str):
            return self._admits(leaf.names)
        admitted = np.full(len(leaf.names), self.context is None)
        places = self.rule.concerns(leaf.names)
        admitted[places] = list(map(self._admits, leaf.names.take(places).to_pylist()))
        return admitted

    def note_context(self, leaf: Leaf, kept: Array | None) -> None:
        """Notes the names of a leaf that is context, and what is doubtful in it."""
        self.context_signs.add(leaf, kept)
        if len(self.context_names) < MOST_NAMES:
            names = [leaf.names] if isinstance(leaf.names, str) else leaf.names.to_pylist()
            for name in names if kept is None else np.array(names, object)[kept]:
                if len(self.context_names) < MOST_NAMES:
                    self.context_names.setdefault(shown_name(name).partition("[")[0][:200], True)

    def _admits(self, name: str) -> bool:
        if self.unmatched or self.unmatched_ignores:
            self._note_match(name, of_context=True)
        return self.rule.admits(name)

    def _note_match(self, name: str, of_context: bool) -> None:
        self.unmatched_ignores = [p for p in self.unmatched_ignores if not matches(name, p)]
        if of_context:
            self.unmatched = [pattern for pattern in self.unmatched if not matches(name, pattern)]
