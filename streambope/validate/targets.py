"""Reads each target's decisions for a batch."""

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.errors import InputError, UsageError
from streambope.validate.actions import CUT_SHORT_KEY, LEFT_OUT, MAX_PARTS, ActionReader, Candidates
from streambope.validate.available import AvailableActions
from streambope.validate.distributions import (
    DRAWS,
    MOST_ENTRIES,
    ActionDistribution,
    distribution,
    same,
)
from streambope.validate.row_mask import RowMask

_SUM_TOLERANCE = 0.02  # probabilities are often rounded for print


@dataclass(frozen=True)
class Target:
    """A policy to evaluate, and where its decisions come from."""

    name: str
    kind: Literal["column", "probability", "file", "policy", "uniform", "always"]
    source: str


def targets_of(options: Options) -> list[Target]:
    targets = [
        *(Target(name, "column", name) for name in options.target_columns),
        *(Target(name, "probability", name) for name in options.target_probability),
        *(Target(_stem(path), "file", path) for path in options.target_file),
        *(Target(name, "policy", name) for name in options.policy),
        *([Target("uniform", "uniform", "")] if options.uniform else []),
        *(Target(f"always:{action}", "always", action) for action in options.always),
    ]
    names = [target.name for target in targets]
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"Two targets are named {twice[0]!r}; give each once, or rename one.")
    if options.baseline is not None and options.baseline not in names:
        raise UsageError(
            f"--baseline {options.baseline!r} is none of the targets ({', '.join(names)}); "
            "add it as a target too."
        )
    return targets


@dataclass(frozen=True)
class TargetReader:
    """Reads targets' actions, or distributions over them, for the rows of one batch."""

    options: Options
    reader: ActionReader
    mask: RowMask
    logged: Array
    single: Array  # the rows whose logged action has one part
    row_numbers: Array
    available: AvailableActions | None

    def of_columns(self, target: Target, columns: list[pa.Array]) -> ActionDistribution | Array:
        """A target's distributions, or just its actions if every row has one."""
        reading = self.reader.read(columns, self.single)
        actions, name = reading.actions, target.name
        cut_short = (actions == CUT_SHORT_KEY).any(0)
        for entries in (*reading.maps, *reading.vectors):
            cut_short[entries.rows[entries.numbers == CUT_SHORT_KEY]] = True
        self.mask.reject("bad_target", cut_short, f"{name!r} was cut short with `...`")
        found = [*reading.maps, *(self._keyed(target, vector) for vector in reading.vectors)]
        found = [entries for entries in found if len(entries.rows)]
        spread, count = np.zeros(len(self.single), bool), len(self.single)
        for entries in found:
            spread[entries.rows] = True
        absent = np.isnan(actions).any(0) if len(columns) > 1 else np.isnan(actions[0])
        self.mask.reject("missing_target", absent & ~spread, f"no action for the target {name!r}")
        self.mask.reject("bad_target", np.isinf(actions).sum(0) > 0, f"{name!r} is infinite")
        self._check_parts(name, actions, ~spread, len(columns))
        if self.available is not None and reading.listed.any():
            actions = self._sole_available(actions, reading.listed)
        if len(actions) > MAX_PARTS:
            too_long = ~np.isnan(actions[MAX_PARTS])
            self.mask.reject("bad_target", too_long, f"{name!r} has over {MAX_PARTS} parts")
        if not found:
            return actions
        entries = Candidates.joined(found)
        unnamed = entries.rows[np.isnan(entries.actions).all(0) & (entries.numbers > 0)]
        reason = f"{name!r} gives a probability to an action with no name"
        self.mask.reject("bad_target", np.bincount(unnamed, minlength=count) > 0, reason)
        proper = (entries.numbers >= 0) & (entries.numbers <= 1 + _SUM_TOLERANCE)
        totals = np.bincount(entries.rows, np.where(proper, entries.numbers, np.inf), count)
        self.mask.reject(
            "bad_target",
            spread & ~(abs(totals - 1) <= _SUM_TOLERANCE),
            lambda row: (
                f"the probabilities of {name!r} "
                + (
                    f"add up to {totals[row]:.4g}"
                    if totals[row] < np.inf
                    else "are not all in 0 to 1"
                )
            ),
        )
        entries = entries.take(proper & (entries.numbers > 0))
        return ActionDistribution.certain(actions).overlaid(self._distribution(entries), spread)

    def of_probability(self, name: str) -> ActionDistribution:
        probability = self.mask.numbers(
            name, "bad_target", "a probability", lambda p: (p >= 0) & (p < 1e30)
        )
        self.mask.reject("missing_target", np.isnan(probability), f"no probability in {name!r}")
        return ActionDistribution.of_logged(self.logged, probability)

    def always(self, action: str) -> Array:
        keys = self.reader.constant(action, several=not self.single.all())
        if np.isnan(keys).all() or np.isinf(keys).any():
            raise UsageError(f"--always takes an action, not {action!r}.")
        if self._columns > 1 and len(keys) != self._columns:
            raise UsageError(
                f"--always takes one value for each of the action's {self._columns} columns, "
                f"with commas between them, not {action!r}."
            )
        return np.repeat(keys, len(self.single), axis=1)

    def uniform(self) -> ActionDistribution | Array:
        """The uniform policy over each row's available actions; NaN where a row lists none."""
        if self.available is None or not len(self.available.entries.rows):
            return np.full((1, len(self.single)), np.nan)
        listed = self.available.entries
        return self._distribution(
            Candidates(listed.rows, listed.actions, 1 / self.available.sizes[listed.rows])
        )

    @property
    def _columns(self) -> int:
        return len(self.options.action or ("action",))

    def _check_parts(self, name: str, actions: Array, plain: Array, columns: int) -> None:
        """Rejects rows whose target lacks a part of an action that is held in several columns."""
        if self._columns > 1:
            given = ~np.isnan(actions) & (actions != LEFT_OUT)
            wrong = plain & (given.sum(0) != self._columns)
            reason = f"{name!r} does not have the action's {self._columns} parts"
            self.mask.reject("bad_target", wrong, reason)
        elif columns > 1 and not self.reader.part_names:
            reason = f"{name!r} has {columns} parts, and the action has one"
            self.mask.reject("bad_target", self.single, reason)

    def _sole_available(self, actions: Array, listed: Array) -> Array:
        """The actions, with the list [1] read as a probability where one action is available."""
        assert self.available is not None
        sole = listed & self.single & (self.available.sizes == 1) & (actions[0] == 1)
        actions = actions.copy()
        actions[0, sole] = self.logged[0, sole]
        return actions

    def _distribution(self, entries: Candidates) -> ActionDistribution:
        has_features = self.available is not None and self.available.features is not None
        most = DRAWS + 1 if has_features else MOST_ENTRIES
        return distribution(entries, self.logged, self.row_numbers, most)

    def _keyed(self, target: Target, vector: Candidates) -> Candidates:
        """Names the actions of a list of probabilities. Their order is never guessed."""
        options, mask, available = self.options, self.mask, self.available
        sizes = np.bincount(vector.rows, minlength=len(self.single))
        left, found = (sizes > 0) & mask.valid, [vector.take(slice(0))]

        def claim(rows: Array) -> tuple[Candidates, Array]:
            entries = vector.take((rows & left)[vector.rows])
            left[rows] = False
            return entries, entries.actions[0].astype(np.intp)

        if options.actions is not None:
            entries, place = claim(sizes == len(options.actions))
            named = self.reader.spelled(pa.array(options.actions))
            found.append(replace(entries, actions=named[:, place]))
        if available is not None:
            entries, place = claim(sizes == available.sizes)
            starts = (np.cumsum(available.sizes) - available.sizes)[entries.rows]
            found.append(replace(entries, actions=available.entries.actions[:, starts + place]))
        if options.actions is None and (options.target_base is not None or target.kind == "policy"):
            entries = vector.take(left[vector.rows])
            entries = replace(entries, actions=entries.actions + (options.target_base or 0))
            logged = same(entries.actions, self.logged[:, entries.rows])
            left &= np.bincount(entries.rows, logged, len(sizes)) == 0
            found.append(entries)
        elif options.actions is not None or options.available is not None or available is not None:
            reason = "{!r} lists {} probabilities, not one for each action"
            mask.reject("bad_target", left, lambda row: reason.format(target.name, sizes[row]))
        # Rows that a numbering leaves out are those of one action, so skipping them would bias.
        if (left := left & mask.valid).any():
            raise InputError(
                f"The target {target.name!r} gives lists of {sizes[left].max()} probabilities, and "
                "it is not clear which action each is for. List the actions in that order with "
                "--actions, or say with --target-base whether they are numbered from 0 or from 1."
            )
        return Candidates.joined(found)


def _stem(path: str) -> str:
    name = PurePath(path)
    return PurePath(name.stem).stem if name.suffix in (".gz", ".zst", ".bz2") else name.stem
