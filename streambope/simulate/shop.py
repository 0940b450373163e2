"""A confounded log whose true value is known exactly.

A shop chooses an offer, a discount, or both. The logger agrees with the target mostly on engaged
users, who buy anyway, so the rows on which the two agree flatter the target.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambope.errors import UsageError
from streambope.simulate.kind import Kind

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_PARTS = {"discrete": ("offer",), "continuous": ("discount",), "mixed": ("offer", "discount")}
_AGES = np.arange(18, 78)
_DEVICES = np.array(["ios", "android", "web"])
_ENGAGEMENTS = np.arange(101) / 100
_POPULATION = (len(_AGES), len(_DEVICES), len(_ENGAGEMENTS))  # every combination is as likely
_OFFERS = np.array(["a", "b", "c", "d"])
_MAX_DISCOUNT = 30.0
_DISCOUNT_SPREAD = 4.0
_BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class _Users:
    """A block of visitors, and what suits each."""

    age: Integers
    device: Integers
    engagement: Floats

    @classmethod
    def numbered(cls, numbers: Integers) -> "_Users":
        age, device, engagement = np.unravel_index(numbers, _POPULATION)
        return cls(_AGES[age], device, _ENGAGEMENTS[engagement])

    @property
    def best_offer(self) -> Integers:
        return (self.device + (self.age >= 45)) % len(_OFFERS)

    @property
    def target_offer(self) -> Integers:
        """The best one, but for older web users."""
        return np.minimum(self.best_offer, 2)

    @property
    def best_discount(self) -> Floats:
        return 20 - (self.age - 18) / 6

    @property
    def target_discount(self) -> Floats:
        return np.round(18 - (self.age - 18) / 8 + self.engagement - 0.5, 3)

    @property
    def agreement(self) -> Floats:
        """How often the logger goes along with the target, rather than choosing at random."""
        return 0.8 * self.engagement**2


def true_value(action_type: str) -> float:
    """The target's expected reward, averaged over the whole population."""
    users = _Users.numbered(np.arange(np.prod(_POPULATION)))
    chance = _chance(users, _parts(action_type), users.target_offer, users.target_discount)
    return float(chance.mean())


def blocks(random: np.random.Generator, action_type: str) -> Iterator[pa.Table]:
    parts = _parts(action_type)
    return (_block(random, parts) for _ in count())


def _parts(action_type: str) -> tuple[str, ...]:
    name = "mixed" if action_type.replace(" ", "") == "discrete,continuous" else action_type
    if name not in _PARTS:
        raise UsageError(f"--action-type takes {', '.join(_PARTS)}, not {action_type!r}.")
    return _PARTS[name]


def _chance(users: _Users, parts: tuple[str, ...], offer: Integers, discount: Floats) -> Floats:
    """The probability of a purchase."""
    fits = {
        "offer": offer == users.best_offer,
        "discount": np.exp(-0.5 * ((discount - users.best_discount) / 7) ** 2),
    }
    fit: Floats = np.mean([fits[part] for part in parts], axis=0)
    return 0.02 + 0.7 * users.engagement + 0.2 * fit


def _logged_offers(random: np.random.Generator, users: _Users) -> tuple[Integers, Floats]:
    agrees = random.random(_BLOCK_ROWS) < users.agreement
    offer = np.where(agrees, users.target_offer, random.integers(len(_OFFERS), size=_BLOCK_ROWS))
    by_chance = (1 - users.agreement) / len(_OFFERS)
    return offer, by_chance + users.agreement * (offer == users.target_offer)


def _logged_discounts(random: np.random.Generator, users: _Users) -> tuple[Floats, Floats]:
    """Agreeing is a triangular draw around the target's discount, which stays inside the range."""
    agrees = random.random(_BLOCK_ROWS) < users.agreement
    near = users.target_discount + _DISCOUNT_SPREAD * random.triangular(-1, 0, 1, _BLOCK_ROWS)
    discount = np.round(np.where(agrees, near, random.uniform(0, _MAX_DISCOUNT, _BLOCK_ROWS)), 3)
    peak = np.maximum(0, 1 - np.abs(discount - users.target_discount) / _DISCOUNT_SPREAD)
    by_chance = (1 - users.agreement) / _MAX_DISCOUNT
    return np.asarray(discount, float), by_chance + users.agreement * peak / _DISCOUNT_SPREAD


def _block(random: np.random.Generator, parts: tuple[str, ...]) -> pa.Table:
    users = _Users.numbered(random.integers(np.prod(_POPULATION), size=_BLOCK_ROWS))
    offer, offer_probability = _logged_offers(random, users)
    discount, discount_density = _logged_discounts(random, users)
    likelihoods = {"offer": offer_probability, "discount": discount_density}
    bought = random.random(_BLOCK_ROWS) < _chance(users, parts, offer, discount)

    def action(offer: Integers, discount: Floats) -> pa.Array:
        columns = {"offer": pa.array(_OFFERS).take(offer), "discount": pa.array(discount)}
        chosen = [columns[part] for part in parts]
        return pa.StructArray.from_arrays(chosen, parts) if len(parts) > 1 else chosen[0]

    context = [users.age, pa.array(_DEVICES).take(users.device), users.engagement]
    return pa.table(
        {
            "context": pa.StructArray.from_arrays(context, ["age", "device", "engagement"]),
            "action": action(offer, discount),
            "reward": bought.astype(np.int64),
            "target_action": action(users.target_offer, users.target_discount),
            "propensity": np.prod([likelihoods[part] for part in parts], axis=0),
        }
    )


KIND = Kind(blocks, true_value)
