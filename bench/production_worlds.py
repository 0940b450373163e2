"""Production-shaped logs with known values, whose loggers are the kinds that companies run.

`log(world, rows, seed, family)`: the world's number draws its columns, its logger and its rewards,
and the seed draws its rows. Numbers are correlated, skewed and partly missing; ids are whole
numbers or text; the time has one of several spellings.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import xgboost
from numpy.typing import NDArray
from scipy.special import expit, softmax
from scipy.stats import norm

Array = NDArray[Any]
Random = np.random.Generator
FAMILIES = ("discrete", "continuous", "many", "distribution", "cluster")
DAY, EPOCH = 86_400, 1_767_571_200


@dataclass(frozen=True)
class Log:
    table: pa.Table
    truth: float
    scale: float  # the standard error of the doubly robust estimate with the true models
    description: str
    propensity: Array | None = None
    options: dict[str, Any] = field(default_factory=dict)


class Users:
    """The contexts of some rows. `form` draws what all logs of a world share."""

    def __init__(self, world: int, random: Random, rows: int) -> None:
        form = np.random.default_rng([world, 101])
        width, self.days = form.choice([6, 12, 25, 50, 100]), form.choice([10, 30, 90])
        loadings = form.normal(size=(3, width)) * form.uniform(0, 0.7, width)
        numbers = random.normal(size=(rows, 3)).astype("f4") @ loadings.astype("f4")
        numbers += random.standard_normal((rows, width), "f4")
        self.numbers = numbers / np.sqrt(1 + (loadings**2).sum(0)).astype("f4")
        self.levels = {
            "plan": 4,
            "country": form.choice([8, 25]),
            "store": form.choice([150, 600, 2500]),
        }
        shares = {
            name: 1 / (np.arange(size) + 3.0) ** form.uniform(0.3, 1)
            for name, size in self.levels.items()
        }
        self.codes = {
            name: random.choice(len(s), rows, p=s / s.sum()) for name, s in shares.items()
        }
        self.second = random.integers(self.days * DAY, size=rows)
        if form.random() < 0.75:
            self.second.sort()
        self.day, self.hour = self.second // DAY, self.second // 3600 % 24

    def columns(self, form: Random, random: Random) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for place, x in enumerate(self.numbers.T):
            spellings = (
                x,
                np.exp(1.5 * x + 3).round(2),
                np.rint(np.exp(0.8 * x + 4)),
                expit(x).round(4),
            )
            gaps = random.random(len(x)) < 0.2 if place >= 8 and form.random() < 0.1 else None
            found[f"x{place}"] = pa.array(spellings[form.integers(4)], mask=gaps)
        for name, code in self.codes.items():
            ids = form.choice(10**6, self.levels[name], replace=False)
            spellings = (ids, ids + 10**11, np.char.add(f"{name}-", ids.astype(str)))
            found[name] = pa.array(spellings[form.integers(3)]).take(code)
        moment = pa.array(EPOCH + self.second, pa.timestamp("s"))
        times = (
            moment,
            moment.cast(pa.string()),
            EPOCH + self.second,
            (EPOCH + self.second) * 1000.0,
        )
        return found | {"created": times[form.integers(4)]}


Effect = Callable[[Users, Random, int], Array]  # (rows, actions), of about unit size


def smooth(users: Users, form: Random, actions: int) -> Array:
    hidden = np.tanh(
        users.numbers[:, :8] @ form.normal(size=(min(users.numbers.shape[1], 8), 5)) / 2
    )
    return hidden @ form.normal(size=(5, actions)) / 1.6


def decision_list(users: Users, form: Random, actions: int) -> Array:
    """The first of some rules that holds; each asks for a threshold and a second thing."""
    rule = np.full(len(users.day), 8)
    for number in reversed(range(8)):
        x, y = users.numbers[:, form.choice(6, 2, replace=False)].T
        seconds = (
            y < form.normal(),
            users.codes["plan"] == number % 4,
            users.codes["country"] % 3 == 0,
        )
        rule[(x > form.normal(0.3, 0.6)) & seconds[form.integers(3)]] = number
    return form.normal(size=(9, actions))[rule]


def store_table(users: Users, form: Random, actions: int) -> Array:
    return form.standard_t(5, size=(users.levels["store"], actions))[users.codes["store"]] / 1.3


def daily_cycle(users: Users, form: Random, actions: int) -> Array:
    """Each country has its own time zone, and weekends differ."""
    local = users.hour + form.integers(24, size=users.levels["country"])[users.codes["country"]]
    wave = np.sin(2 * np.pi * local[:, None] / 24 + form.uniform(0, 7, actions))
    return 1.2 * wave + form.normal(size=actions) * (users.day % 7 >= 5)[:, None]


def campaigns(users: Users, form: Random, actions: int) -> Array:
    """Each runs for some days, for one plan or for all."""
    found = np.zeros((len(users.day), actions))
    for _ in range(12):
        start, plan = form.uniform(0, users.days * DAY), form.integers(6)
        live = (users.second > start) & (
            users.second < start + form.uniform(0.05, 0.3) * users.days * DAY
        )
        found[live & ((users.codes["plan"] == plan) | (plan > 3))] += form.normal(size=actions)
    return found


def drifting_tastes(users: Users, form: Random, actions: int) -> Array:
    """Slopes that change every day, as a logger that is retrained daily follows them."""
    steps = form.normal(size=(users.days, 4, actions)).cumsum(0) / np.sqrt(users.days)
    slopes = (steps + 0.5 * form.normal(size=(4, actions)))[users.day]
    return np.einsum("ij,ijk->ik", users.numbers[:, :4], slopes) / 1.7


EFFECTS: tuple[Effect, ...] = (
    smooth,
    decision_list,
    store_table,
    daily_cycle,
    campaigns,
    drifting_tastes,
)


def _worth(world: int, users: Users, actions: int, salt: int = 0) -> tuple[Array, str]:
    form = np.random.default_rng([world, 102])
    chosen = [EFFECTS[world % 6], *form.choice(EFFECTS, form.integers(2))]  # type: ignore[arg-type]
    form = np.random.default_rng([world, 103, salt])
    total = sum(effect(users, form, actions) for effect in chosen) / len(chosen) ** 0.5
    return total, "+".join(effect.__name__ for effect in chosen)


def _boosted_belief(world: int, users: Users, actions: int) -> Array:
    """A model that was trained on an earlier log, with all its steps and its mistakes."""
    random = np.random.default_rng([world, 104])
    earlier = Users(world, random, 6000)

    def inputs(of: Users) -> Array:
        return np.column_stack([of.numbers[:, :8], of.hour, of.day, *of.codes.values()])

    labels = _worth(world, earlier, actions)[0] + random.normal(size=(6000, actions))
    settings = {"max_depth": 4, "nthread": 1, "multi_strategy": "multi_output_tree"}
    model = xgboost.train(settings, xgboost.DMatrix(inputs(earlier), labels), 25)
    return 1.3 * model.inplace_predict(inputs(users)).reshape(-1, actions)


def log(world: int, rows: int, seed: int = 0, family: str = "discrete") -> Log:
    form, random = np.random.default_rng([world, 105]), np.random.default_rng([world, seed, 106])
    users, every = Users(world, random, rows), np.arange(rows)
    scores = {"continuous": 2, "many": 8}.get(family, int(form.choice([2, 3, 4, 6, 10, 20])))
    worth, description = _worth(world, users, scores)
    if form.random() < 0.3:
        belief, description = _boosted_belief(world, users, scores), description + ", boosted"
    else:
        belief = worth + 0.5 * _worth(world, users, scores, salt=1)[0]
    taste = users.numbers[:, :6] @ form.normal(size=(6, scores)) / 2.5
    columns, exploring = users.columns(form, random), form.uniform(0.1, 0.3)
    if family == "continuous":
        return _continuous(columns, worth, belief, taste, exploring, random, description)
    if family == "many":  # 300 items, each a mix of eight styles
        styles = (form.normal(size=(8, 300)) / 8**0.5).astype("f4")
        worth, belief, taste = (each.astype("f4") @ styles for each in (worth, belief, taste))
        exploring = 0.5
    actions, is_greedy = worth.shape[1], form.random() < 0.5 and family != "many"
    favoured = np.eye(actions)[belief.argmax(1)] if is_greedy else softmax(1.5 * belief, axis=1)
    logging = (1 - exploring) * favoured + exploring / actions
    action = np.minimum((logging.cumsum(1) < random.random((rows, 1))).sum(1), actions - 1)
    rate = expit(0.7 * worth - form.choice([0.5, 1.5, 3]))
    reward, options = (random.random(rows) < rate[every, action]) * 1.0, {}
    wanted = (
        softmax(2 * taste, axis=1)
        if family == "distribution"
        else taste == taste.max(1, keepdims=True)
    )
    target: Any = wanted.argmax(1)
    if family == "distribution":
        target = pa.StructArray.from_arrays(list(wanted.T), list(map(str, range(actions))))
    if family == "cluster":
        options = {"cluster": "store", "by": "plan"}
    value = (wanted * rate).sum(1)
    variance = value.var() + (wanted**2 * rate * (1 - rate) / logging).sum(1).mean()
    table = pa.table(columns | {"action": action, "reward": reward, "target_action": target})
    description += f", {actions} actions, {'greedy' if is_greedy else 'softmax'}"
    return Log(
        table,
        float(value.mean()),
        float(np.sqrt(variance / rows)),
        description,
        logging[every, action],
        options,
    )


def _continuous(
    columns: dict[str, Any],
    worth: Array,
    belief: Array,
    taste: Array,
    exploring: float,
    random: Random,
    description: str,
) -> Log:
    """A price. The first score is the best one for the row, and the second its level of sales."""
    rows, aim = len(worth), 0.7 * belief[:, 0] + 0.4 * belief[:, 1]
    explores = random.random(rows) < exploring
    price = np.where(explores, random.normal(0, 2, rows), aim + random.normal(0, 0.5, rows))
    density = exploring * norm.pdf(price, 0, 2) + (1 - exploring) * norm.pdf(price, aim, 0.5)

    def mean_reward(price: Array) -> Array:
        return np.asarray(0.5 * worth[:, 1] + 2 * np.exp(-((price - worth[:, 0]) ** 2) / 4))

    target, reward = 0.7 * taste[:, 0], mean_reward(price) + random.normal(size=rows)
    columns = columns | {
        "action": 50 + 10 * price,
        "reward": reward,
        "target_action": 50 + 10 * target,
    }
    return Log(
        pa.table(columns), float(mean_reward(target).mean()), np.nan, description, density / 10
    )
