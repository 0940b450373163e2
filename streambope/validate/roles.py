"""Which column plays which part."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.options import Options, flag
from streambope.core.saved import Saved
from streambope.errors import StateError
from streambope.formats.batch import MORE_FIELDS, Batch
from streambope.validate.leaves import Leaf, matches, shown_name
from streambope.validate.lookup import column_names, find, missing_column
from streambope.validate.nesting import normal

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
        """Settles what the options left open."""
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
            self.nested = any(normal(n).split(".")[0] == "context" for n in table.column_names)
        for role in ("by", "cluster"):  # reports list the context's fields without their prefix
            name = self.single.get(role, "")
            awaited = name in self.required and find(table, name) is None
            if awaited and find(table, f"context.{name}") is not None:
                self.single[role] = f"context.{name}"
                del self.required[name]
        if self.required or self.unmatched:
            self.found = list(dict.fromkeys([*self.found, *column_names(table.schema)]))[
                :MOST_NAMES
            ]
            self.required = {n: o for n, o in self.required.items() if find(table, n) is None}

    def missing(self, excused: str | None, context_too: bool) -> str | None:
        """What to say of the first needed column that has not appeared."""
        absent = [item for item in self.required.items() if item[0] != excused]
        absent += [(name, "--context") for name in self.unmatched if context_too]
        for name, option in absent[:1]:
            if option == "--context" and normal(name) in self._known_barred():
                return (
                    f"{name!r} cannot be context: it records the decision or its outcome, which "
                    "the logger did not see beforehand. Take it out of --context."
                )
        if not absent or self.first_source is None:
            return None
        taken = {normal(name) for name in (*self.action, self.outcome or "")}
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

    def wants(self, column: str) -> bool:
        key = normal(column)
        is_role = any(key == name or name.startswith(key + ".") for name in self._role_names())
        return is_role or bool(self.required or self.unmatched) or self._may_hold_context(column)

    def context_columns(self, table: pa.Table) -> pa.Table:
        names = table.column_names
        if getattr(self, "_selected_for", None) != (state := (names, self._known_barred())):
            self._selected = [i for i, name in enumerate(names) if self._may_hold_context(name)]
            self._selected_for = state
        return table.select(self._selected)

    def in_context(self, leaf: Leaf) -> bool | Array:
        """Whether the leaf belongs to the context; for several names, whether each does."""
        if isinstance(leaf.names, str):
            return self._admits(leaf.names)
        # Names may be ever new, so only those that hold a pattern's text are looked at one by one.
        patterns = [*self._known_barred(), *self.ignore, *(self.context or ())]
        texts = (max(re.split(r"\[.*\]|[*?]", normal(p)), key=len) for p in patterns)
        near = pc.match_substring_regex(pc.utf8_lower(leaf.names), "|".join(map(re.escape, texts)))
        admitted = np.full(len(leaf.names), self.context is None)
        admitted[near.to_numpy(False)] = list(
            map(self._admits, leaf.names.filter(near).to_pylist())
        )
        return admitted

    def withholds(self, name: str) -> bool:
        """Whether a field has a role or is ignored, so that a policy must not see it."""
        ignored = any(matches(name, pattern) for pattern in self.ignore)
        return ignored or normal(name) in self._known_barred()

    def _role_names(self, but: str | None = None) -> set[str]:
        names = [*self.action, self.outcome or "reward", *self.also, *self.probabilities]
        names += [name for role, name in self.single.items() if role != but]
        names += [name for target in self.targets for name in target.split(",")]
        return {normal(name) for name in (*names, *_DEFAULT_NAMES)}

    def _barred(self) -> tuple[str, ...]:
        """A segment may be part of the context. A default name is barred unless asked for."""
        barred = self._role_names(but="by")
        if self.context is not None:
            own = {*self.action, *self.also, self.outcome or "", self.single.get("propensity", "")}
            barred -= {normal(name) for name in self.context} - set(map(normal, own))
        return tuple(sorted(barred))

    def _may_hold_context(self, column: str) -> bool:
        key = normal(column)
        if column.startswith("\x00"):
            return column == MORE_FIELDS and (self.context is not None or not self.nested)
        if self.context is None and self.nested:
            return key.split(".")[0] == "context"
        if key in self._known_barred() or (not key and self.context is None):
            return False  # a column with no name is a row number
        if any(matches(column, pattern) for pattern in self.ignore):
            self.unmatched_ignores = [p for p in self.unmatched_ignores if not matches(column, p)]
            return False
        return self.context is None or any(
            key == "context" or matches(column, p.split(".")[0]) or matches(column, p)
            for p in self.context
        )

    def _known_barred(self) -> tuple[str, ...]:
        state = (self.outcome, *self.single.values())
        if getattr(self, "_barred_for", None) != state:
            self._barred_for, self._barred_names = state, self._barred()
            self._verdicts: dict[str, bool] = {}
        return self._barred_names

    def _admits(self, name: str) -> bool:
        barred = self._known_barred()
        if name not in self._verdicts:
            key = normal(name)
            ignoring = [pattern for pattern in self.ignore if matches(name, pattern)]
            choosing = [pattern for pattern in self.context or () if matches(name, pattern)]
            self.unmatched = [p for p in self.unmatched if p not in choosing]
            self.unmatched_ignores = [p for p in self.unmatched_ignores if p not in ignoring]
            admitted = (self.context is None or bool(choosing)) and not ignoring
            admitted &= not any(key.startswith(b) and key[len(b) :][:1] in ".[" for b in barred)
            if len(self._verdicts) >= 8 * MOST_NAMES:
                return admitted
            self._verdicts[name] = admitted
        return self._verdicts[name]

    def note_context(self, leaf: Leaf, kept: Array | None) -> None:
        room = MOST_NAMES - len(self.context_names)
        if room > 0:
            names = [leaf.names] if isinstance(leaf.names, str) else leaf.names.to_pylist()
            for name in names if kept is None else np.array(names, object)[kept]:
                if len(self.context_names) < MOST_NAMES:
                    self.context_names.setdefault(shown_name(name).partition("[")[0][:200], True)
