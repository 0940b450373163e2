"""A target's distribution over actions, in a bounded number of entries for each row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streambope.core.arrays import Array, fractions, padded, ranks_within
from streambope.validate.actions import Candidates

MOST_ENTRIES = 32
DRAWS = 6
_NUMBERS = ("probability", "dm_weight", "logged_probability")


@dataclass(frozen=True)
class ActionDistribution:
    """A target's distribution over actions in each row, as a few candidate actions (entries).

    A short distribution is listed whole, and then its three numbers are the same. A long one is
    listed as some draws from it, which serve the direct method, and the logged action, which
    serves the weights. So the weights stay exact, and only the reward model's part is sampled.
    """

    actions: Array  # (parts, entries, rows)
    probability: Array  # the target's probability of the entry's action
    dm_weight: Array  # the entry's weight in the direct method's mean
    logged_probability: Array  # the target's, of the logged action, if the entry matches it

    @classmethod
    def certain(cls, actions: Array) -> "ActionDistribution":
        ones = np.ones((1, actions.shape[-1]))
        return cls(actions[:, None], ones, ones, ones)

    @classmethod
    def of_logged(cls, logged: Array, probability: Array) -> "ActionDistribution":
        return cls(
            logged[:, None], probability[None], np.zeros((1, len(probability))), probability[None]
        )

    @classmethod
    def drawn(
        cls, draws: Array, probabilities: Array, logged: Array, of_logged_action: Array
    ) -> "ActionDistribution":
        parts, count = max(len(draws), len(logged)), logged.shape[-1]
        actions = padded(draws, (parts, DRAWS + 1, count), np.nan)
        actions[: len(logged), DRAWS] = logged
        dm_weight, logged_probability = np.zeros((2, DRAWS + 1, count))
        dm_weight[:DRAWS], logged_probability[DRAWS] = 1 / DRAWS, of_logged_action
        return cls(
            actions, np.vstack([probabilities, of_logged_action]), dm_weight, logged_probability
        )

    @classmethod
    def stored(cls, columns: Mapping[str, Array], name: str) -> "ActionDistribution":
        actions = columns[f"{name}.actions"]
        if columns.get(f"{name}.probability") is None:
            return cls.certain(actions[:, 0])
        certain = np.isnan(columns[f"{name}.probability"][0])
        numbers = []
        for role in _NUMBERS:
            column = np.nan_to_num(columns[f"{name}.{role}"][: actions.shape[1]])
            column[0, certain] = 1
            numbers.append(column)
        return cls(actions, *numbers)

    def columns(self, name: str) -> dict[str, Array]:
        return {f"{name}.{role}": column for role, column in vars(self).items()}

    def take(self, rows: Array | slice) -> "ActionDistribution":
        return ActionDistribution(*(column[..., rows] for column in vars(self).values()))

    def overlaid(self, other: "ActionDistribution", rows: Array) -> "ActionDistribution":
        """A distribution that is `other` in the marked rows, and this one in the rest."""
        shape = tuple(np.maximum(self.actions.shape, other.actions.shape))
        actions = [padded(choice.actions, shape, np.nan) for choice in (other, self)]
        numbers = (
            np.where(
                rows, padded(vars(other)[role], shape[1:]), padded(vars(self)[role], shape[1:])
            )
            for role in _NUMBERS
        )
        return ActionDistribution(np.where(rows, *actions), *numbers)


def quantiles(row_numbers: Array) -> Array:
    """Evenly spaced points in [0, 1), shifted at random for each row: (DRAWS, rows)."""
    points: Array = (fractions(row_numbers, 1) + np.arange(DRAWS)[:, None]) / DRAWS
    return points


def distribution(
    entries: Candidates, logged: Array, row_numbers: Array, most: int
) -> ActionDistribution:
    """Each row's distribution from its positive probabilities; as draws, if over `most`."""
    count = len(row_numbers)
    entries = entries.take(np.lexsort((*entries.actions[::-1], entries.rows)))
    rows, probabilities = entries.rows, entries.numbers
    sizes, totals = np.bincount(rows, minlength=count), np.bincount(rows, probabilities, count)
    short = entries.take(sizes[rows] <= most)
    place = ranks_within(short.rows)
    actions = np.full((len(entries.actions), place.max(initial=0) + 1, count), np.nan)
    probability = np.zeros(actions.shape[1:])
    actions[:, place, short.rows], probability[place, short.rows] = short.actions, short.numbers
    whole = ActionDistribution(
        actions, probability, probability / np.where(totals > 0, totals, 1), probability
    )
    if len(short.rows) == len(rows):
        return whole

    # Whole numbers add up exactly, so a row's draws do not depend on the rows before it.
    mass = np.cumsum(np.ceil(probabilities * 2**32).astype(np.int64))
    ends = np.append(0, mass)[np.append(0, np.cumsum(sizes))]
    wanted = ends[:-1] + (quantiles(row_numbers) * np.diff(ends)).astype(np.int64)
    picked = np.minimum(np.searchsorted(mass, wanted, "right"), len(rows) - 1)
    of_logged_action = np.bincount(
        rows, probabilities * same(entries.actions, logged[:, rows]), count
    )
    draws = ActionDistribution.drawn(
        entries.actions[:, picked], probabilities[picked], logged, of_logged_action
    )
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
    """Keys as labels are compared: fractions are rounded to single precision."""
    fractional = np.rint(keys) != keys
    if not fractional.any():
        return keys
    rounded = keys.copy()
    rounded[fractional] = keys[fractional].astype(np.float32)
    return rounded
