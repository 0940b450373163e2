"""Where rows enter: each is found valid, or is counted as skipped."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array, trimmed
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.formats.batch import Batch, target_column
from streambope.formats.records import column_of
from streambope.validate import checks
from streambope.validate.actions import ActionReader
from streambope.validate.available import AvailableActions
from streambope.validate.cells import Cells, text_of
from streambope.validate.distributions import ActionDistribution, same
from streambope.validate.nesting import plain
from streambope.validate.policies import decisions, policy_input
from streambope.validate.roles import ColumnRoles
from streambope.validate.row_mask import RowMask
from streambope.validate.signs.context import add_units
from streambope.validate.skip_counts import BadRows, SkipCounts
from streambope.validate.slates import SlateLayout, SlotMask, first_keys
from streambope.validate.slot_lists import MAX_SLOTS, SlotLists
from streambope.validate.spellings import Spellings
from streambope.validate.targets import Target, TargetReader

MAX_SEGMENTS = 100


@dataclass(frozen=True)
class ValidRows:
    """The rows of a batch that passed every check."""

    # By role, with leading axes padded with NaN: row, reward (n) and action (parts, n); as the
    # options ask, propensity, sample_weight, count, cluster, segment (n) and also (outcomes, n);
    # and for target i, `i.actions` (parts, entries, n) and the rest of its ActionDistribution.
    # A slate has a row for each slot, with slot (n), from 0, and for CCB predictions `i.drawn` (n).
    columns: dict[str, Array]
    context: pa.Table  # the columns that may hold context, as they were read
    available: AvailableActions | None


@dataclass(eq=False)
class Validator(Saved):
    """Checks each row once, and counts those that it skips."""

    roles: ColumnRoles
    reader: ActionReader
    skip_counts: SkipCounts = field(default_factory=SkipCounts)
    segments: dict[float, str] = field(default_factory=dict)  # the first ones of --by, by key
    segments_as_written: bool = False  # states of the first format took 1.10 for 1.1
    slate: SlateLayout | None = None

    def __init__(self, options: Options) -> None:
        self.roles = ColumnRoles(options)
        self.reader = ActionReader(self.roles.action)
        self.segments_as_written = True
        if options.slate:
            self.slate = SlateLayout(options.slot_propensity)
        listed = Cells.of(pa.array(options.actions or (), pa.string()), labels=True)
        spellings = Spellings()
        spellings.keys(listed, 0, logged=True)
        if spellings.later:  # else the log may well spell them otherwise
            self.reader.spellings = spellings

    def count_skips(self, batch: Batch) -> None:
        """Counts the records that the reader could not make into rows."""
        skips = [skip for skip in batch.skips if len(skip.lines)]
        faults = [BadRows(s.kind, int(s.lines[0]), len(s.lines), s.reason, s.bad) for s in skips]
        self.skip_counts.count(faults, batch.source)
        self.skip_counts.read += sum(fault.count for fault in faults)
        self.skip_counts.notes = batch.notes | self.skip_counts.notes

    def partial_fit(self, batch: Batch, options: Options, patience: int) -> None:
        """Finds the roles' columns. Without a header, one may be absent for `patience` rows."""
        if "slate" in batch.roles:
            self._note_slates(batch)
        self.roles.partial_fit(batch)
        if self.slate is not None:
            self.roles.action_type = ("discrete",)
        self.reader.continuous = "continuous" in (self.roles.action_type or ())
        if batch.has_header or self.skip_counts.read >= patience:
            excused = None if options.missing_reward is None else self.roles.outcome or "reward"
            self.insist(excused)

    def _note_slates(self, batch: Batch) -> None:
        """The format says what its probabilities mean, whatever the options do."""
        meaning, first = batch.roles["slate"], self.roles.first_source
        if first is None:
            self.slate = SlateLayout(meaning, is_ccb=meaning == "conditional")
        elif self.slate is None or self.slate.propensities != meaning:
            raise InputError(
                f"{batch.source} holds another kind of decision than {first}: single actions, CCB "
                "and slates cannot share a run. Evaluate each kind by itself."
            )

    def insist(self, excused: str | None = None, context_too: bool = False) -> None:
        """Refuses a log in which a column that is needed has not appeared."""
        if (complaint := self.roles.missing(excused, context_too)) is not None:
            raise InputError(" ".join([complaint, *self.skip_counts.notes.values()]))

    def merge(self, other: "Validator") -> None:
        if self.roles.first_source is None:
            self.roles, self.slate = deepcopy((other.roles, other.slate))
        else:
            self.roles.merge(other.roles)
        self.reader.merge(other.reader)
        self.skip_counts.merge(other.skip_counts)

    def validate(
        self, batch: Batch, options: Options, targets: list[Target], policies: dict[str, Any]
    ) -> ValidRows | None:
        """The valid rows, or None if there is none. The others are counted."""
        roles = self.roles
        mask = records = RowMask(batch.rows, batch.lines)
        records.reject_oversized(lambda name: name.startswith("\x00") or roles.wants(name))
        if self.slate is not None:
            mask = SlotMask(records, roles)
            mask.open_roles(batch, roles, self.slate, options, targets)
        reading = self.reader.read([mask.column(name) for name in roles.action])
        actions = reading.actions
        checks.check_actions(mask, roles, actions)
        rewards = checks.checked_rewards(mask, roles, options, actions, self.skip_counts)
        columns = {"action": actions, "reward": rewards}
        columns |= checks.checked_further_outcomes(mask, options)
        columns |= checks.checked_weights(mask, roles, options)
        # Random draws follow a row's number among the usable rows, which no format changes.
        before = self.skip_counts.read - sum(self.skip_counts.skipped.values())
        numbers = before + np.cumsum(mask.decisions) * 1.0
        if isinstance(mask, SlotMask):
            numbers += mask.slots / MAX_SLOTS
        available = checks.checked_available(mask, roles, self.reader, actions)
        single = ~reading.listed & np.isnan(actions[1:]).all(0)
        reader = TargetReader(options, self.reader, mask, actions, single, numbers, available)
        for index, target in enumerate(targets):
            choice = self._choice(target, reader, policies)
            plain_actions = (
                choice.actions if isinstance(choice, ActionDistribution) else choice[:, None]
            )
            columns |= choice.columns(str(index)) if isinstance(choice, ActionDistribution) else {}
            columns[f"{index}.actions"] = plain_actions
        if "cluster" in roles.single:
            columns["cluster"] = _labels(mask.column(roles.single["cluster"])).keys()
        if "by" in roles.single:
            columns["segment"] = self._segments(_labels(mask.column(roles.single["by"])), mask)
        if isinstance(mask, SlotMask):
            columns |= self._slot_columns(mask, actions, targets)
        checks.note_first_places(mask, columns, len(targets), batch.source, self.skip_counts)

        self.skip_counts.count(mask.faults, batch.source)
        columns["row"] = self.skip_counts.read + 1.0 + np.arange(len(batch.rows))
        if batch.skips:
            earlier = np.sort(np.concatenate([skip.lines for skip in batch.skips]))
            columns["row"] -= len(earlier) - np.searchsorted(earlier, batch.lines)
        self.skip_counts.read += len(batch.rows)
        if not mask.valid.any():
            return None
        if isinstance(mask, SlotMask):
            columns["row"], context = columns["row"][mask.owners], mask.context(roles, batch)
        else:
            context = roles.context_columns(mask.table)
        if not mask.valid.all():
            columns = {role: column[..., mask.valid] for role, column in columns.items()}
            context, available = (
                context.filter(mask.valid),
                available and available.take(mask.valid),
            )
        columns = {role: trimmed(column) for role, column in columns.items()}
        self._note_signs(mask, records.valid, columns, targets)
        if "count" in columns and self.slate is None:
            self.skip_counts.signs.counted.add(columns, context)
        return ValidRows(columns, context, available)

    def _slot_columns(
        self, mask: SlotMask, actions: Array, targets: list[Target]
    ) -> dict[str, Array]:
        columns = {"slot": mask.slots * 1.0}
        for index, target in enumerate(targets if self.slate and self.slate.is_ccb else ()):
            maps = mask.column(target_column(target.source))
            if target.kind == "file" and pa.types.is_map(maps.type):
                drawn = self.reader.keys(first_keys(maps))
                columns[f"{index}.drawn"] = same(drawn[None], actions) * 1.0
        return columns

    def _note_signs(
        self, mask: RowMask, records: Array, columns: dict[str, Array], targets: list[Target]
    ) -> None:
        signs = self.skip_counts.signs
        signs.add(columns, [target.name for target in targets])
        actions = columns["action"][:, columns["slot"] == 0 if self.slate else slice(None)]
        signs.add_ids(mask.table, records, actions, self.roles.names(but=("on",)))
        for name, units in mask.units.items():
            add_units(signs.units, name, units)

    def _choice(
        self, target: Target, reader: TargetReader, policies: dict[str, Any]
    ) -> ActionDistribution | Array:
        mask = reader.mask
        match target.kind:
            case "uniform":
                return reader.uniform()
            case "always" if isinstance(mask, SlotMask):
                columns = [mask.always(target.source)]
            case "always":
                return reader.always(target.source)
            case "probability":
                return reader.of_probability(target.source)
            case "file":
                columns = [mask.column(target_column(target.source))]
            case "column":
                columns = [mask.column(name) for name in target.source.split(",")]
            case "policy" if isinstance(mask, SlotMask):
                decided = self._decided(target, mask.slates, policies)
                columns = [mask.fitted(SlotLists.of(decided, labels=True), target.name)]
            case "policy":
                columns = [self._decided(target, mask, policies)]
        return reader.of_columns(target, columns)

    def _decided(self, target: Target, mask: RowMask, policies: dict[str, Any]) -> pa.Array:
        if not mask.valid.any():
            return mask.column(None)
        contexts = self.roles.context_columns(mask.table).filter(mask.valid)
        shown = policy_input(contexts, self.roles.rule.withholds)
        decided = decisions(target.name, policies[target.name], shown)
        return decided.take(pa.array(np.cumsum(mask.valid) - 1, mask=~mask.valid))

    def _segments(self, cells: Cells, mask: RowMask) -> Array:
        cells = cells.with_padded_numbers_as_text() if self.segments_as_written else cells
        keys = np.nan_to_num(cells.keys(), nan=np.inf)
        if len(self.segments) < MAX_SEGMENTS:
            valid = np.flatnonzero(mask.valid)
            for row in valid[np.sort(np.unique(keys[valid], return_index=True)[1])].tolist():
                if len(self.segments) == MAX_SEGMENTS:
                    break
                shown = "(missing)" if keys[row] == np.inf else cells.shown(row)[:200]
                self.segments.setdefault(float(keys[row]), shown)
        return keys


def _labels(column: pa.Array) -> Cells:
    if pa.types.is_nested(column.type):
        column = column_of([None if value is None else str(value) for value in column.to_pylist()])
    elif pa.types.is_boolean(column.type):
        column = text_of(column)
    return Cells.of(plain(column), labels=True)
