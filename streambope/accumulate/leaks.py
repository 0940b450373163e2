"""Looks in the warm-up for a context column that was written after the decision."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from streambope.core.arrays import Array
from streambope.core.saved import Saved

_LEAST_ROWS = 100
_BINS = 48
_SAMPLE = 4096


@dataclass(eq=False)
class LeakCandidate(Saved):
    """A context column that may have been written after the decision."""

    column: str
    explained: float  # the share of variation that this column accounts for on its own


def suspects(
    context: Array, names: list[tuple[str, str | None]], actions: Array, rewards: Array
) -> tuple[LeakCandidate, LeakCandidate]:
    """The columns that tell most about the action, given as classes, and about the reward."""
    action, reward = LeakCandidate("", 0.0), LeakCandidate("", 0.0)
    rows = slice(None, None, max(1, len(rewards) // _SAMPLE))
    # A rare reward needs every row there is.
    rows = rows if (rewards != np.median(rewards)).mean() > 0.05 else slice(None)
    context, actions, rewards = context[:, rows], actions[rows], rewards[rows]
    if len(rewards) < _LEAST_ROWS:
        return action, reward
    low, high = np.quantile(rewards, [0.01, 0.99])
    rewards = (rewards.clip(low, high) if high > low else rewards) - low
    for column, groups in _groupings(context, names):
        known = groups >= 0
        if known.sum() >= _LEAST_ROWS:
            found = _explained_classes(groups[known], actions[known])
            action = max(
                action, LeakCandidate(column, found), key=lambda s: (s.explained, s.column)
            )
            found = _explained_numbers(groups[known], rewards[known])
            reward = max(
                reward, LeakCandidate(column, found), key=lambda s: (s.explained, s.column)
            )
    return action, reward


def _groupings(context: Array, names: list[tuple[str, str | None]]) -> Iterator[tuple[str, Array]]:
    """Each column's rows in a few groups by value; -1 where the value is not known."""
    levels = defaultdict(list)
    for slot, (column, level) in enumerate(names[: len(context)]):
        if level is not None:
            levels[column].append(slot)
            continue
        values = context[slot]
        distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(distinct) > len(values) / 16:
            # By rank, with ties kept together; a common value and absence each get their own group.
            ranks = (np.cumsum(counts) - counts) * _BINS // len(values)
            apart = (counts > len(values) / _BINS) | np.isnan(distinct)
            fresh = (np.diff(ranks, prepend=0) > 0) | apart | np.roll(apart, 1)
            place = np.cumsum(fresh)[place]
        yield column, place
    for column, slots in levels.items():
        present = ~np.isnan(context[slots])
        rest = -1 if len(slots) >= 16 else len(slots)  # hashed levels would hide in one group
        yield column, np.where(present.any(0), present.argmax(0), rest)


def _adjusted(left: float, total: float, groups: Array) -> float:
    """Chance explains a part that grows with the number of groups."""
    rows, used = len(groups), np.count_nonzero(np.bincount(groups))
    if total <= 1e-9 * rows or rows < 4 * used:
        return 0.0
    return max(0.0, 1 - left / total * (rows - 1) / (rows - used))


def _explained_classes(groups: Array, classes: Array) -> float:
    kinds = classes.max() + 1
    counts = np.bincount(groups * kinds + classes, None, (groups.max() + 1) * kinds).reshape(
        -1, kinds
    )
    left = len(groups) - ((counts**2).sum(1) / np.maximum(counts.sum(1), 1)).sum()
    return _adjusted(left, len(groups) - (counts.sum(0) ** 2).sum() / len(groups), groups)


def _explained_numbers(groups: Array, numbers: Array) -> float:
    if (numbers != np.median(numbers)).sum() < 8:
        return 0.0
    rare = numbers != np.median(numbers)
    numbers = (numbers - numbers.mean()) / numbers.std()
    between = (np.bincount(groups, numbers) ** 2 / np.maximum(np.bincount(groups), 1)).sum()
    explained = _adjusted(len(groups) - between, len(groups), groups)
    if rare.mean() > 0.2:
        return explained
    # Variance hides how well a rare reward is foretold, and entropy does not.
    sizes = np.bincount(groups)
    left = _entropy(np.bincount(groups, rare), sizes) + np.count_nonzero(sizes) / 2
    return max(explained, 1 - left / _entropy(rare.sum(), np.array(len(rare))))


def _entropy(hits: Array, sizes: Array) -> float:
    return float(
        (xlogy(sizes, sizes) - xlogy(hits, hits) - xlogy(sizes - hits, sizes - hits)).sum()
    )
