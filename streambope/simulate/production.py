"""A log shaped like a production system's, in which no context recurs.

The logger follows the hour, a table by store and a rule on a skewed spend. The time is in epoch
seconds, the stores are whole numbers, and most of the columns are idle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
import pyarrow as pa
from scipy.special import expit

from streambope.core.arrays import Array
from streambope.errors import UsageError
from streambope.simulate.kind import Kind

_BLOCK_ROWS = 16_384  # a day's
_DAY, _FIRST_DAY = 86_400, 20_458
_OFFERS = np.array(["none", "coupon", "bundle", "points"])
_DEVICES = np.array(["ios", "android", "web"])
_STORES, _IDLE = 400, 12
_EXPLORING = 0.25


@dataclass(frozen=True)
class _Visits:
    """A day's contexts."""

    second: Array
    store: Array
    device: Array
    spend: Array
    age: Array

    @classmethod
    def drawn(cls, random: np.random.Generator, rows: int) -> "_Visits":
        store = (_STORES * random.random(rows) ** 2).astype(np.int64)
        second, device = np.sort(random.integers(_DAY, size=rows)), random.integers(3, size=rows)
        return cls(
            second,
            store,
            device,
            random.lognormal(3, 1.5, rows).round(2),
            random.integers(18, 80, rows),
        )

    def appeal(self) -> Array:
        """(rows, offers), in log-odds of a purchase."""
        fixed = np.random.default_rng(0)
        by_hour, by_store, by_spend = (
            fixed.normal(size=(n, len(_OFFERS))) for n in (6, _STORES, 6)
        )
        spender = 2 * self.device + (self.spend > 45)
        return np.asarray(
            0.5 * (by_hour[self.second // 14_400] + by_store[self.store] + by_spend[spender])
        )

    def target(self) -> Array:
        return np.where(self.age < 35, 1, np.where(self.spend > 20, 2, 3))


def _blocks(random: np.random.Generator, action_type: str) -> Iterator[pa.Table]:
    _check(action_type)
    return (_day(random, day) for day in count(_FIRST_DAY))


def _day(random: np.random.Generator, day: int) -> pa.Table:
    visits, rows = _Visits.drawn(random, _BLOCK_ROWS), np.arange(_BLOCK_ROWS)
    appeal = visits.appeal()
    best, explores = appeal.argmax(1), random.random(_BLOCK_ROWS) < _EXPLORING
    offer = np.where(explores, random.integers(len(_OFFERS), size=_BLOCK_ROWS), best)
    context = {
        "time": day * _DAY + visits.second,
        "store_id": 1001 + visits.store,
        "device": _DEVICES[visits.device],
        "spend": visits.spend,
        "age": visits.age,
        **{f"score_{n}": random.normal(size=_BLOCK_ROWS).round(3) for n in range(1, _IDLE + 1)},
    }
    return pa.table(
        {
            "context": pa.StructArray.from_arrays(list(context.values()), list(context)),
            "action": _OFFERS[offer],
            "reward": (random.random(_BLOCK_ROWS) < expit(appeal[rows, offer] - 1)).astype(
                np.int64
            ),
            "target_action": _OFFERS[visits.target()],
            "propensity": _EXPLORING / len(_OFFERS) + (1 - _EXPLORING) * (offer == best),
        }
    )


@cache
def _true_value(action_type: str) -> float:
    """The mean purchase rate of a million visits, which is within about 0.0002 of all visits'."""
    _check(action_type)
    visits = _Visits.drawn(np.random.default_rng(1), 1_000_000)
    return float(expit(np.take_along_axis(visits.appeal(), visits.target()[:, None], 1) - 1).mean())


def _check(action_type: str) -> None:
    if action_type != "discrete":
        raise UsageError(f"--kind production has discrete actions only, not {action_type!r}.")


KIND = Kind(_blocks, _true_value)
