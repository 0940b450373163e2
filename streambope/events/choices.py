"""A target's distribution over actions, in a bounded number of entries for each row."""

from dataclasses import dataclass

import numpy as np

from streambope.arrays import Array, fractions, padded, ranks_within
from streambope.events.actions import Entries
from streambope.events.events import Events

MOST_ENTRIES = 32
DRAWS = 6


@dataclass(frozen=True)
class Choice:
    """A short distribution is listed whole, and then its three numbers are the same.

    A long one is some draws, which have a share and no credit, and the logged action, which has
    credit and no share. So the weights stay exact, and only the reward model's part is sampled.
    """

    actions: Array  # (parts, entries, rows)
    chance: Array  # the target's probability of the entry's action
    share: Array  # the entry's part in an average over the target's actions
    credit: Array  # the target's probability of the logged action, if the entry matches it

    @classmethod
    def certain(cls, actions: Array) -> "Choice":
        ones = np.ones((1, actions.shape[-1]))
        return cls(actions[:, None], ones, ones, ones)

    @classmethod
    def of_logged(cls, logged: Array, chance: Array) -> "Choice":
        return cls(logged[:, None], chance[None], np.zeros((1, len(chance))), chance[None])

    @classmethod
    def drawn(cls, draws: Array, chances: Array, logged: Array, logged_chance: Array) -> "Choice":
        parts, count = max(len(draws), len(logged)), logged.shape[-1]
        actions = padded(draws, (parts, DRAWS + 1, count), np.nan)
        actions[: len(logged), DRAWS] = logged
        share, credit = np.zeros((2, DRAWS + 1, count))
        share[:DRAWS], credit[DRAWS] = 1 / DRAWS, logged_chance
        return cls(actions, np.vstack([chances, logged_chance]), share, credit)

    @classmethod
    def stored(cls, events: Events, name: str) -> "Choice":
        actions = events[f"{name}.actions"]
        if events.get(f"{name}.chance") is None:
            return cls.certain(actions[:, 0])
        certain = np.isnan(events[f"{name}.chance"][0])
        numbers = []
        for role in ("chance", "share", "credit"):
            column = np.nan_to_num(events[f"{name}.{role}"][: actions.shape[1]])
            column[0, certain] = 1
            numbers.append(column)
        return cls(actions, *numbers)

    def columns(self, name: str) -> dict[str, Array]:
        return {f"{name}.{role}": column for role, column in vars(self).items()}

    def take(self, rows: Array | slice) -> "Choice":
        return Choice(*(column[..., rows] for column in vars(self).values()))

    def overlaid(self, other: "Choice", rows: Array) -> "Choice":
        """The other's entries in the marked rows, and ours in the rest."""
        shape = tuple(np.maximum(self.actions.shape, other.actions.shape))
        actions = [padded(choice.actions, shape, np.nan) for choice in (other, self)]
        numbers = (
            np.where(
                rows, padded(vars(other)[role], shape[1:]), padded(vars(self)[role], shape[1:])
            )
            for role in ("chance", "share", "credit")
        )
        return Choice(np.where(rows, *actions), *numbers)


def quantiles(row_numbers: Array) -> Array:
    """Evenly spaced points in [0, 1), shifted at random for each row: (DRAWS, rows)."""
    points: Array = (fractions(row_numbers, 1) + np.arange(DRAWS)[:, None]) / DRAWS
    return points


def distribution(entries: Entries, logged: Array, row_numbers: Array, most: int) -> Choice:
    """From positive probabilities. A row with over `most` of them is represented by draws."""
    count = len(row_numbers)
    entries = entries.take(np.lexsort((*entries.actions[::-1], entries.rows)))
    rows, chances = entries.rows, entries.numbers
    sizes, totals = np.bincount(rows, minlength=count), np.bincount(rows, chances, count)
    short = entries.take(sizes[rows] <= most)
    place = ranks_within(short.rows)
    actions = np.full((len(entries.actions), place.max(initial=0) + 1, count), np.nan)
    chance = np.zeros(actions.shape[1:])
    actions[:, place, short.rows], chance[place, short.rows] = short.actions, short.numbers
    whole = Choice(actions, chance, chance / np.where(totals > 0, totals, 1), chance)
    if len(short.rows) == len(rows):
        return whole

    # Whole numbers add up exactly, so a row's draws do not depend on the rows before it.
    mass = np.cumsum(np.ceil(chances * 2**32).astype(np.int64))
    ends = np.append(0, mass)[np.append(0, np.cumsum(sizes))]
    wanted = ends[:-1] + (quantiles(row_numbers) * np.diff(ends)).astype(np.int64)
    picked = np.minimum(np.searchsorted(mass, wanted, "right"), len(rows) - 1)
    logged_chance = np.bincount(rows, chances * same(entries.actions, logged[:, rows]), count)
    draws = Choice.drawn(entries.actions[:, picked], chances[picked], logged, logged_chance)
    return whole.overlaid(draws, sizes > most)


def same(actions: Array, others: Array) -> Array:
    """Whether actions are equal in every part. 0.1 is one label in single or double precision."""
    equal = np.ones((), bool)
    for part in range(max(len(actions), len(others))):
        ours, theirs = (
            label_keys(side[part]) if part < len(side) else np.nan for side in (actions, others)
        )
        matched = ours == theirs
        equal = equal & (matched | (np.isnan(ours) & np.isnan(theirs)) if part else matched)
    return equal


def label_keys(keys: Array) -> Array:
    fractional = np.rint(keys) != keys
    if not fractional.any():
        return keys
    rounded = keys.copy()
    rounded[fractional] = keys[fractional].astype(np.float32)
    return rounded
