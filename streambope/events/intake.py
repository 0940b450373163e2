"""Where rows enter: each becomes an event, or is counted as skipped."""

from copy import deepcopy
from typing import Any

import numpy as np
import pyarrow as pa

from streambope.arrays import Array, trimmed
from streambope.errors import InputError
from streambope.events import checks
from streambope.events.actions import ActionReader
from streambope.events.cells import Cells, text_of
from streambope.events.choices import Choice
from streambope.events.context import Slots
from streambope.events.events import Events
from streambope.events.features import Features, Oddities, features_of
from streambope.events.leaves import leaves
from streambope.events.nesting import plain
from streambope.events.offers import Offer
from streambope.events.policies import decisions, policy_input
from streambope.events.roles import Roles
from streambope.events.screen import Screen
from streambope.events.tally import Fault, Tally
from streambope.events.targets import Decisions, Target
from streambope.formats.batch import Batch, target_column
from streambope.formats.records import column_of
from streambope.options import Options
from streambope.saved import Saved

MAX_SEGMENTS = 100


class Intake(Saved):
    def __init__(self, options: Options) -> None:
        self.roles = Roles(options)
        self.reader = ActionReader(self.roles.action)
        self.slots = Slots()
        self.tally = Tally()
        self.segments: dict[float, str] = {}  # the first ones, by key

    def count_skips(self, batch: Batch, options: Options) -> None:
        """The records that the reader could not make into rows."""
        skips = [skip for skip in batch.skips if len(skip.lines)]
        faults = [Fault(s.kind, int(s.lines[0]), len(s.lines), s.reason, s.bad) for s in skips]
        self.tally.count(faults, batch.source, options.bad_rows == "fail")
        self.tally.read += sum(fault.count for fault in faults)
        self.tally.notes = batch.notes | self.tally.notes

    def meet(self, batch: Batch, options: Options, patience: int) -> None:
        """A table's header settles at once that a column is missing; records get some time."""
        self.roles.meet(batch)
        if batch.format in ("csv", "parquet") or self.tally.read >= patience:
            excused = None if options.missing_reward is None else self.roles.outcome or "reward"
            self.insist(excused)

    def insist(self, excused: str | None = None, context_too: bool = False) -> None:
        """Refuses a log in which a column that is needed has not appeared."""
        if (complaint := self.roles.missing(excused, context_too)) is not None:
            raise InputError(" ".join([complaint, *self.tally.notes.values()]))

    def absorb(self, other: "Intake") -> None:
        if self.roles.first_source is None:
            self.roles = deepcopy(other.roles)
        self.roles.absorb(other.roles)
        self.tally.absorb(other.tally)

    def events(
        self, batch: Batch, options: Options, targets: list[Target], policies: dict[str, Any]
    ) -> list[Events]:
        """The usable rows, if there are any."""
        screen, roles = Screen(batch.rows, batch.lines), self.roles
        reading = self.reader.read([screen.column(name) for name in roles.action])
        actions = reading.actions
        checks.check_actions(screen, roles, actions)
        rewards = checks.checked_rewards(screen, roles, options, actions, self.tally)
        columns = {"action": actions, "reward": rewards}
        columns |= checks.checked_weights(screen, roles, options)
        # Random draws follow a row's number among the usable rows, which no format changes.
        before = self.tally.read - sum(self.tally.skipped.values())
        numbers = before + np.cumsum(screen.sound) * 1.0
        offer = checks.checked_offer(screen, roles, self.reader, actions)
        single = ~reading.listed & np.isnan(actions[1:]).all(0)
        reader = Decisions(options, self.reader, screen, actions, single, numbers, offer)
        for index, target in enumerate(targets):
            choice = self._choice(target, reader, policies)
            plain_actions = choice.actions if isinstance(choice, Choice) else choice[:, None]
            columns |= choice.columns(str(index)) if isinstance(choice, Choice) else {}
            columns[f"{index}.actions"] = plain_actions
            if offer is not None and offer.traits is not None:
                columns[f"{index}.traits"] = offer.traits_of(plain_actions)
        if offer is not None:
            columns["available"] = offer.table()
            columns |= {} if offer.traits is None else {"traits": offer.traits_of(actions)}
        if "cluster" in roles.single:
            columns["cluster"] = _labels(screen.column(roles.single["cluster"])).keys()
        if "by" in roles.single:
            columns["segment"] = self._segments(_labels(screen.column(roles.single["by"])), screen)
        checks.note_doubts(screen, columns, len(targets), batch.source, self.tally)

        self.tally.count(screen.faults, batch.source, options.bad_rows == "fail")
        columns["row"] = self.tally.read + 1.0 + np.arange(len(batch.rows))
        if batch.skips:
            earlier = np.sort(np.concatenate([skip.lines for skip in batch.skips]))
            columns["row"] -= len(earlier) - np.searchsorted(earlier, batch.lines)
        self.tally.read += len(batch.rows)
        if not screen.sound.any():
            return []
        found = self._context(batch.rows, screen.sound) + self._offered(offer, screen.sound)
        if not screen.sound.all():
            columns = {role: column[..., screen.sound] for role, column in columns.items()}
        columns = {role: trimmed(column) for role, column in columns.items()}
        columns["context"], tokens = self.slots.encode(found, len(columns["row"]))
        return [Events(columns, tokens)]

    def _choice(
        self, target: Target, reader: Decisions, policies: dict[str, Any]
    ) -> Choice | Array:
        screen = reader.screen
        match target.kind:
            case "uniform":
                return reader.uniform()
            case "always":
                return reader.always(target.source)
            case "probability":
                return reader.of_probability(target.source)
            case "file":
                columns = [screen.column(target_column(target.source))]
            case "column":
                columns = [screen.column(name) for name in target.source.split(",")]
            case "policy":
                columns = [screen.column(None)]
                if screen.sound.any():
                    contexts = self.roles.context_columns(screen.table).filter(screen.sound)
                    shown = policy_input(contexts, self.roles.withholds)
                    decided = decisions(target.name, policies[target.name], shown)
                    columns = [
                        decided.take(pa.array(np.cumsum(screen.sound) - 1, mask=~screen.sound))
                    ]
        return reader.of_columns(target, columns)

    def _segments(self, cells: Cells, screen: Screen) -> Array:
        keys = np.nan_to_num(cells.keys(), nan=np.inf)
        if len(self.segments) < MAX_SEGMENTS:
            sound = np.flatnonzero(screen.sound)
            for row in sound[np.sort(np.unique(keys[sound], return_index=True)[1])].tolist():
                if len(self.segments) == MAX_SEGMENTS:
                    break
                shown = "(missing)" if keys[row] == np.inf else cells.shown(row)[:200]
                self.segments.setdefault(float(keys[row]), shown)
        return keys

    def _context(self, table: pa.Table, sound: Array) -> list[Features]:
        table = self.roles.context_columns(table)
        found, oddities = [], Oddities()
        for leaf in leaves(table if sound.all() else table.filter(sound)):
            admitted = self.roles.in_context(leaf)
            kept = None if isinstance(admitted, bool) else admitted
            if admitted is not False and (features := list(features_of(leaf, kept, oddities))):
                self.roles.note_context(leaf, kept)
                found += features
        self.tally.infinite += oddities.infinite
        if oddities.date_column is not None:
            self.tally.notes.setdefault(
                "dates_unused",
                f"Dates and times, as in {oddities.date_column!r}, are not used as context. If the "
                "logger acted on the hour or the weekday, add that as a column.",
            )
        return found

    def _offered(self, offer: Offer | None, sound: Array) -> list[Features]:
        return [] if offer is None else offer.take(sound).context()


def _labels(column: pa.Array) -> Cells:
    if pa.types.is_nested(column.type):
        column = column_of([None if value is None else str(value) for value in column.to_pylist()])
    elif pa.types.is_boolean(column.type):
        column = text_of(column)
    return Cells.of(plain(column), labels=True)
