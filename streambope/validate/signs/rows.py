"""What the valid rows' ids, actions and propensities show."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.core.saved import Saved
from streambope.validate.cells import text_of
from streambope.validate.distributions import label_keys
from streambope.validate.lookup import column_names, find
from streambope.validate.role_names import names_decisions
from streambope.validate.signs.context import add_units
from streambope.validate.signs.counted_rewards import CountedRewards
from streambope.validate.signs.repeated_ids import IdSample
from streambope.validate.signs.treatment_scores import PropensityCounts
from streambope.validate.signs.unlogged_actions import UnloggedActions

_MOST_ID_COLUMNS = 4
_WATCHED_PARTS = 4


@dataclass(eq=False)
class RowSigns(Saved):
    """The evidence from one run or shard, for the warnings about ids, actions and propensities."""

    rows: int = 0  # fewer than the valid ones, if a state was begun before signs were kept
    rows_with_propensity: int = 0
    ids: dict[str, IdSample] = field(default_factory=dict)  # by column
    unlogged: list[UnloggedActions] = field(default_factory=list)  # by part of the action
    propensities: PropensityCounts = field(default_factory=PropensityCounts)
    units: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by column
    counted: CountedRewards = field(default_factory=CountedRewards)

    def add(self, columns: dict[str, Array], targets: list[str]) -> None:
        """Takes the columns of `ValidRows`, and the targets' names."""
        logged = columns["action"]
        self.rows += logged.shape[1]
        if (propensities := columns.get("propensity")) is not None:
            self.rows_with_propensity += int(np.count_nonzero(propensities > 0))
            if len(logged) > 1:
                self.propensities.by_action = None
            self.propensities.add(label_keys(logged[0]), propensities)
        for part, keys in enumerate(logged[:_WATCHED_PARTS]):
            unlogged = self._part(part)
            unlogged.add_logged(keys)
            for index, name in enumerate(targets):
                if part < len(taken := columns[f"{index}.actions"]):
                    shares = columns.get(f"{index}.dm_weight")
                    shares = None if shares is None else shares[: taken.shape[1]]
                    unlogged.add_target(name, taken[part], shares)

    def add_ids(self, table: pa.Table, valid: Array, actions: Array, others: set[str]) -> None:
        """Samples each id column that is not among `others`. `actions` are the valid rows'."""
        for name in _id_columns(tuple(column_names(table.schema))):
            column = find(table, name)
            if plain_name(name) in others or column is None or pa.types.is_nested(column.type):
                continue
            if (sample := self._sample(name)) is not None and column.null_count < len(column):
                sample.add(text_of(column if valid.all() else column.filter(valid)), actions[0])

    def merge(self, other: "RowSigns") -> None:
        self.rows += other.rows
        self.rows_with_propensity += other.rows_with_propensity
        for name, theirs in other.ids.items():
            if (sample := self._sample(name)) is not None:
                sample.merge(theirs)
        for part, unlogged in enumerate(other.unlogged):
            self._part(part).merge(unlogged)
        self.propensities.merge(other.propensities)
        self.counted.merge(other.counted)
        for name, units in other.units.items():
            add_units(self.units, name, units)

    def _part(self, part: int) -> UnloggedActions:
        if part == len(self.unlogged):
            self.unlogged.append(UnloggedActions())
        return self.unlogged[part]

    def _sample(self, name: str) -> IdSample | None:
        name = next((known for known in self.ids if plain_name(known) == plain_name(name)), name)
        if len(self.ids) < _MOST_ID_COLUMNS:
            self.ids.setdefault(name, IdSample())
        return self.ids.get(name)


@lru_cache(16)
def _id_columns(names: tuple[str, ...]) -> list[str]:
    """The names that may be a decision's id, in one spelling each."""
    found = {plain_name(name): name for name in names if names_decisions(name) is not None}
    return list(found.values())
