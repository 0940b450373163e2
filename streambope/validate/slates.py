"""A slate is checked as one row for each slot, and is kept or skipped whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array, ranks_within
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.formats.batch import Batch, target_column
from streambope.validate.cells import text_of
from streambope.validate.lookup import find
from streambope.validate.nesting import LIST_TYPES, plain
from streambope.validate.roles import ColumnRoles
from streambope.validate.row_mask import RowMask
from streambope.validate.slot_lists import MAX_SLOTS, SlotLists
from streambope.validate.targets import Target

_SLOT_CONTEXT = "context.(slot)"


@dataclass(eq=False)
class SlateLayout(Saved):
    """What the options, the format and the first reward say of a log of slates."""

    propensities: str | None  # marginal, conditional or independent; None if nothing says
    is_ccb: bool = False
    by_slot: bool | None = None  # whether the reward is a list; None until there is one
    has_slot_lists: bool = False  # whether a slot has had its own available items


def slot_counts(batch: Batch, action: str) -> Array:
    """At least as many as each row will have once it is checked."""
    column = find(batch.rows, action)
    if column is None:
        return np.ones(len(batch.rows), np.intp)
    mask = RowMask(pa.table({"action": column}), batch.lines)
    mask.reject_oversized(lambda _: True)
    return np.asarray(SlotLists.of(mask.column("action"), labels=True).sizes.clip(1, MAX_SLOTS))


class SlotMask(RowMask):
    """The rows of a batch's slots. A slot's fault is its slate's, and is counted there."""

    def __init__(self, slates: RowMask, roles: ColumnRoles) -> None:
        lists = {name: SlotLists.of(slates.column(name), labels=True) for name in roles.action}
        sizes, name = lists[roles.action[0]].sizes, roles.action[0]
        slates.reject("missing_action", sizes == 0, f"no list of items in {name!r}")
        slates.reject("too_many_slots", sizes > MAX_SLOTS, f"a slate of over {MAX_SLOTS} slots")
        self.slates, self.sizes = slates, np.where(slates.valid, sizes, 1)
        self.owners = np.repeat(np.arange(len(sizes)), self.sizes)
        self.slots = ranks_within(self.owners)
        super().__init__(slates.table, slates.lines[self.owners])
        self.valid, self.faults = slates.valid[self.owners], slates.faults
        self.opened: dict[str | None, pa.Array] = {}
        for name, items in lists.items():
            self.opened[name] = self.fitted(items, name)

    @property
    def decisions(self) -> Array:
        return np.asarray(self.valid & (self.slots == 0))

    def column(self, name: str | None) -> pa.Array:
        if name in self.opened:
            return self.opened[name]
        return self.slates.column(name).take(self.owners)

    def reject(
        self, kind: str, rows: Array, reason: str | Callable[[int], str], bad: bool = True
    ) -> None:
        if (rows := rows & self.valid).any():
            first = int(rows.argmax())
            why = reason if isinstance(reason, str) else reason(first)
            if not rows[self.owners == self.owners[first]].all():
                why = f"slot {self.slots[first] + 1}: {why}"
            self._reject(kind, np.bincount(self.owners, rows) > 0, why, bad)

    def fitted(self, lists: SlotLists, name: str, remedy: str = "") -> pa.Array:
        """The lists' values by slot. A list of another length than its slate's is a bad row."""

        def reason(row: int) -> str:
            given = f"{lists.sizes[row]} value{'s' * int(lists.sizes[row] > 1)}"
            return f"{name!r} has {given} for a slate of {self.sizes[row]} slots{remedy}"

        self._reject("mismatched_slots", (lists.sizes > 0) & (lists.sizes != self.sizes), reason)
        return lists.by_slot(self.sizes)

    def open_roles(
        self,
        batch: Batch,
        roles: ColumnRoles,
        layout: SlateLayout,
        options: Options,
        targets: list[Target],
    ) -> None:
        """From now on, `column` gives each slot its own item of the lists by slot."""
        for name in (roles.outcome or "reward", *options.also):
            self._open_outcome(name, layout)
        if options.weights in (None, "logged"):
            remedy = "; give one for each slot, or pass --weights balanced"
            self._open(roles.single.get("propensity", "propensity"), remedy=remedy)
        for target in targets:
            if target.kind == "file":
                self._open(target_column(target.source), True, shown=target.name)
            elif target.kind in ("column", "probability"):
                for name in target.source.split(","):
                    self._open(name, labels=target.kind == "column")
        if "slot_available" in batch.roles:
            self._open_vw_lists(batch, roles, layout)
        elif (listed := roles.single.get("available")) and _nests(self.slates.column(listed)):
            self._open(listed, labels=True)
            layout.has_slot_lists = True

    def context(self, roles: ColumnRoles, batch: Batch) -> pa.Table:
        """The slate's, and any features of the slot itself."""
        shared, name = roles.context_columns(self.slates.table), batch.roles.get("slot_context")
        own = SlotLists.of(self.slates.column(name)).by_slot(self.sizes)
        columns = [column.take(self.owners) for column in shared.columns]
        table = pa.table([*columns, own], [*shared.column_names, _SLOT_CONTEXT])
        return table if name else table.select(range(len(columns)))

    def always(self, items: str) -> pa.Array:
        """The first items of the list, for a shorter slate."""
        lists = SlotLists.of(pa.array([items]), labels=True)
        reason = f"--always has {lists.sizes[0]} items, too few for this slate"
        self._reject("mismatched_slots", self.sizes > lists.sizes[0], reason)
        return lists.by_slot(np.array([MAX_SLOTS])).take(self.slots)

    def _open(
        self, name: str, labels: bool = False, remedy: str = "", shown: str | None = None
    ) -> None:
        lists = SlotLists.of(self.slates.column(name), labels)
        self.opened[name] = self.fitted(lists, shown or name, remedy)

    def _open_outcome(self, name: str, layout: SlateLayout) -> None:
        column = self.slates.column(name)
        lists = SlotLists.of(column)
        if layout.by_slot is None and (given := (lists.sizes > 0) & self.slates.valid).any():
            layout.by_slot = bool(lists.listed[given.argmax()])
        if layout.by_slot:
            self.opened[name] = self.fitted(lists, name)
        else:
            reason = f"{name!r} is a list, though the log's first reward is one number"
            self._reject("mismatched_slots", lists.listed, reason)
            self.opened[name] = lists.by_slot(np.ones_like(self.sizes)).take(self.owners)

    def _open_vw_lists(self, batch: Batch, roles: ColumnRoles, layout: SlateLayout) -> None:
        """Its items are places among the event's actions, from 1. A null list is all of them."""
        own = SlotLists.of(self.slates.column(batch.roles["slot_available"])).by_slot(self.sizes)
        if own.null_count == len(own):
            return
        layout.has_slot_lists = True
        names = roles.single["available"], roles.single["available_features"]
        items = self.opened[names[0]] = pc.coalesce(own, self.column(names[0]).cast(own.type))
        features = self.slates.column(names[1])
        counts, sizes = (pc.list_value_length(c).fill_null(0).to_numpy() for c in (features, items))
        starts = np.repeat((np.cumsum(counts) - counts)[self.owners], sizes)
        chosen = pc.list_flatten(features).take(starts + pc.list_flatten(items).to_numpy() - 1)
        edges = pa.array(np.append(0, np.cumsum(sizes)), pa.int32())
        self.opened[names[1]] = pa.ListArray.from_arrays(edges, chosen)

    def _reject(
        self, kind: str, slates: Array, reason: str | Callable[[int], str], bad: bool = True
    ) -> None:
        self.slates.reject(kind, slates, reason, bad)
        self.valid = self.slates.valid[self.owners]


def first_keys(maps: pa.Array) -> pa.Array:
    """Of CCB predictions: the item that was drawn for each slot, on which later slots depend."""
    edges = maps.offsets.to_numpy()
    return maps.keys.take(pa.array(edges[:-1], mask=np.diff(edges) == 0))


def _nests(column: pa.Array) -> bool:
    if isinstance(column.type, LIST_TYPES):
        return isinstance(column.type.value_type, LIST_TYPES)
    if pa.types.is_nested(plain(column).type):
        return False
    return bool(pc.any(pc.match_substring_regex(text_of(column), r"^\s*\[\s*\[")).as_py())
