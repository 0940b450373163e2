"""A confounded log of ranked lists, whose true value is known exactly.

A page shows three of eight items, and lower slots get less attention. The ranker follows a user's
taste closely only if the user is engaged, and so clicks anyway, which flatters the target.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
import pyarrow as pa

from streambope.core.arrays import Array
from streambope.errors import UsageError
from streambope.simulate.kind import Kind

_ITEMS = np.array(list("abcdefgh"))
_TASTES = np.array(["film", "music", "news", "sport"])
_ENGAGEMENTS = np.arange(101) / 100
_ATTENTION = np.array([1.0, 0.7, 0.5])  # by slot
_APPEAL = 1 - (np.arange(8) - 2 * np.arange(4)[:, None]) % 8 / 10  # (tastes, items)
_TARGET = np.argsort(-_APPEAL, axis=1)[:, : len(_ATTENTION)]
_BLOCK_ROWS = 16_384


def _click_rates(taste: Array, engagement: Array, items: Array) -> Array:
    appeal = _APPEAL[taste[:, None], items]
    return np.asarray(appeal * _ATTENTION * (0.1 + 0.6 * engagement[:, None]))


def _ranked(random: np.random.Generator, taste: Array, engagement: Array) -> tuple[Array, Array]:
    """A Plackett-Luce ranking, and each item's probability given those above it."""
    scores = _APPEAL[taste] * 10 * engagement[:, None] ** 2
    items = np.argsort(-scores - random.gumbel(size=scores.shape), axis=1)
    odds = np.exp(np.take_along_axis(scores, items, axis=1))
    chances = odds / odds[:, ::-1].cumsum(axis=1)[:, ::-1]
    return items[:, : len(_ATTENTION)], chances[:, : len(_ATTENTION)]


def _lists(table: Array) -> pa.Array:
    edges = np.arange(0, table.size + 1, table.shape[1], dtype=np.int32)
    return pa.ListArray.from_arrays(edges, table.ravel())


def _block(random: np.random.Generator) -> pa.Table:
    taste = random.integers(len(_TASTES), size=_BLOCK_ROWS)
    engagement = random.choice(_ENGAGEMENTS, _BLOCK_ROWS)
    items, chances = _ranked(random, taste, engagement)
    clicks = random.random(items.shape) < _click_rates(taste, engagement, items)
    context = pa.StructArray.from_arrays([_TASTES[taste], engagement], ["taste", "engagement"])
    return pa.table(
        {
            "context": context,
            "action": _lists(_ITEMS[items]),
            "reward": _lists(clicks.astype(np.int64)),
            "target_action": _lists(_ITEMS[_TARGET[taste]]),
            "propensity": _lists(chances.round(6)),
        }
    )


def _check(action_type: str) -> None:
    if action_type != "discrete":
        raise UsageError(f"The items of --kind slates are discrete, not {action_type!r}.")


def _blocks(random: np.random.Generator, action_type: str) -> Iterator[pa.Table]:
    _check(action_type)
    return (_block(random) for _ in count())


def _true_value(action_type: str) -> float:
    _check(action_type)
    taste, level = np.divmod(np.arange(len(_TASTES) * len(_ENGAGEMENTS)), len(_ENGAGEMENTS))
    return float(_click_rates(taste, _ENGAGEMENTS[level], _TARGET[taste]).sum(axis=1).mean())


KIND = Kind(_blocks, _true_value)
