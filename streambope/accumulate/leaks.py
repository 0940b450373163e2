"""Looks in the warm-up for a context column that was written after the decision."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from streambope.core.arrays import Array
from streambope.core.saved import Saved
from streambope.features.context import DAY, HOUR, LEVEL

_LEAST_ROWS = 100
_BINS = 48
_SAMPLE = 4096
_FEW_REWARDS = 8
_LEAST_Z = 3.5
_STRONG, _COPY = 0.5, 0.99  # shares of the reward's variation


@dataclass(eq=False)
class LeakCandidate(Saved):
    """A context column that may have been written after the decision."""

    column: str = ""
    explained: float = 0.0  # the share of variation that is accounted for


def leak_candidates(
    context: Array,
    names: list[tuple[str, str | None]],
    classes: Array,
    labels: Array,
    rewards: Array,
) -> tuple[LeakCandidate, LeakCandidate, LeakCandidate]:
    """The columns that tell most of the action, that tell most of the reward, and that the action
    tells most of. `classes` are a few kinds of action, and `labels` number each one."""
    found = [LeakCandidate() for _ in range(3)]
    rows = slice(None, None, max(1, len(rewards) // _SAMPLE))
    # A rare reward needs every row there is.
    rows = rows if (rewards != np.median(rewards)).mean() > 0.05 else slice(None)
    context, classes, labels, rewards = context[:, rows], classes[rows], labels[rows], rewards[rows]
    if len(rewards) < _LEAST_ROWS:
        return found[0], found[1], found[2]
    low, high = np.quantile(rewards, [0.01, 0.99])
    rewards = (rewards.clip(low, high) if high > low else rewards) - low
    for column, groups in _groupings(context, names):
        of_reward = _explained_numbers(groups, rewards)
        if of_reward > _STRONG and _was_known_before(groups, classes, rewards, of_reward):
            of_reward = 0.0
        shares = _explained_classes(groups, classes), of_reward, _explained_classes(labels, groups)
        for place, share in enumerate(shares):
            if (share, column) > (found[place].explained, found[place].column):
                found[place] = LeakCandidate(column, share)
    return found[0], found[1], found[2]


def _was_known_before(groups: Array, classes: Array, rewards: Array, explained: float) -> bool:
    """Tells a strong predictor of the reward from a consequence of it.

    The action moves a consequence, and only through the reward: among rows with the same reward it
    tells nothing of the column. A column that was known before has it the other way round.
    """
    if explained > _COPY:
        return False
    predicted = (np.bincount(groups, rewards) / np.maximum(np.bincount(groups), 1))[groups]
    has_few_values = len(np.unique(rewards)) <= _FEW_REWARDS
    if _association(classes, predicted, _by_rank(rewards)) > _LEAST_Z:
        return True
    # Little that is known beforehand explains half of a click, but much explains half of a sum.
    return not has_few_values and _association(classes, predicted, 0 * classes) < _LEAST_Z


def _association(classes: Array, values: Array, strata: Array) -> float:
    """The z-score of an analysis of variance of the values by class, within strata."""
    values = values - (np.bincount(strata, values) / np.maximum(np.bincount(strata), 1))[strata]
    sums, squares = np.bincount(classes, values), np.bincount(classes, values**2)
    used = squares > 1e-12 * len(values)
    freedom = max(int(used.sum()) - 1, 1)
    return float(np.sqrt(2 * (sums[used] ** 2 / squares[used]).sum()) - np.sqrt(2 * freedom - 1))


def _groupings(context: Array, names: list[tuple[str, str | None]]) -> Iterator[tuple[str, Array]]:
    """Each column's rows in groups by value."""
    for values, (column, part) in zip(context, names, strict=False):
        if part == LEVEL:
            yield column, np.unique(values, return_inverse=True)[1]
        elif part not in (DAY, HOUR):
            yield column, _by_rank(values)


def _by_rank(values: Array) -> Array:
    """Ties stay together; a common value and absence each get a group of their own."""
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= len(values) / 16:
        return place
    ranks = (np.cumsum(counts) - counts) * _BINS // len(values)
    apart = (counts > len(values) / _BINS) | np.isnan(distinct)
    fresh = (np.diff(ranks, prepend=0) > 0) | apart | np.roll(apart, 1)
    return np.asarray(np.cumsum(fresh)[place])


def _adjusted(left: float, total: float, groups: Array) -> float:
    """Chance explains a part that grows with the number of groups."""
    rows, used = len(groups), np.count_nonzero(np.bincount(groups))
    if total <= 1e-9 * rows or rows < 4 * used:
        return 0.0
    return max(0.0, 1 - left / total * (rows - 1) / (rows - used))


def _explained_classes(groups: Array, classes: Array) -> float:
    """Goodman and Kruskal's tau, adjusted for chance."""
    cells, counts = np.unique(groups * (classes.max() + 1) + classes, return_counts=True)
    left = len(groups) - (counts**2 / np.bincount(groups)[cells // (classes.max() + 1)]).sum()
    return _adjusted(left, len(groups) - (np.bincount(classes) ** 2).sum() / len(groups), groups)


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
