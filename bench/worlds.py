"""Logs whose target has a known value, made from labelled tables and from formulas."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import expit, softmax
from scipy.stats import norm
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import DecisionTreeClassifier

Array = NDArray[Any]

LABELLED = ("sat", "pendigits", "vehicle", "letters")
MEASURED = ("abalone", "airfoil", "housing", "power")
ACTIONS = 10
LOGGERS = ("softmax", "greedy", "tree")


@dataclass(frozen=True)
class Log:
    context: Array  # (rows, features)
    columns: dict[str, Any]  # the action, reward and target
    truth: float
    propensity: Array | None = None
    options: dict[str, Any] = field(default_factory=dict)  # those that name the columns

    def table(self, propensities: bool = False) -> pa.Table:
        features = {f"x{place}": column for place, column in enumerate(self.context.T)}
        return pa.table(
            features | self.columns | ({"propensity": self.propensity} if propensities else {})
        )


def _log(
    context: Array, action: Array, reward: Array, target: Array, truth: Any, propensity: Any
) -> Log:
    columns = {"action": action, "reward": reward.astype(float), "target_action": target}
    return Log(context, columns, float(truth), propensity)


@cache
def _table(data: Path, name: str, measured: bool) -> tuple[Array, Array]:
    """Shuffled once. Outcomes are standardised numbers, or labels from 0."""
    frame = pd.read_csv(data / f"{name}.csv.gz").sample(frac=1, random_state=0)
    outcome = frame.pop("target").to_numpy()
    outcome = _scaled(outcome.astype(float)) if measured else pd.factorize(outcome, sort=True)[0]
    return pd.get_dummies(frame).to_numpy(float), outcome


def _scaled(values: Array) -> Array:
    scaled: Array = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    return scaled


def _pick(chances: Array, random: np.random.Generator) -> Array:
    passed = chances[:, :-1].cumsum(axis=1) < random.random(len(chances))[:, None]
    return np.asarray(passed.sum(axis=1))


def _chances(model: Any, features: Array, labels: int) -> Array:
    return np.asarray(model.predict_proba(features) @ np.eye(labels)[model.classes_])


@cache
def _forest_decisions(data: Path, name: str, measured: bool) -> Array:
    features, outcome = _table(data, name, measured)
    kind, half = RandomForestRegressor if measured else RandomForestClassifier, len(outcome) // 2
    forest = kind(n_estimators=int(10 * len(outcome) ** 0.25), random_state=0)
    return np.asarray(forest.fit(features[:half], outcome[:half]).predict(features[half:]))


def paper(data: Path, name: str, measured: bool, seed: int) -> Log:
    """A forest fitted on one half is the target; the logger ignores the other half's contexts."""
    features, outcome = _table(data, name, measured)
    target, random = _forest_decisions(data, name, measured), np.random.default_rng(seed)
    earlier, later = np.split(outcome, [len(outcome) // 2])
    context, labels = features[len(earlier) :], outcome.max() + 1
    if measured:
        action = random.choice(earlier, len(later))
        return _log(
            context, action, -abs(action - later), target, -abs(target - later).mean(), None
        )
    action, even = random.integers(labels, size=len(later)), np.full(len(later), 1 / labels)
    return _log(context, action, action == later, target, np.mean(target == later), even)


@cache
def _label_policies(data: Path, name: str, logger: str) -> tuple[Array, Array]:
    """The logger's and the target's probabilities, both fitted on the first 30% of the table."""
    features, label = _table(data, name, False)
    labels, known, scaled = label.max() + 1, len(label) * 3 // 10, _scaled(features)
    model = LogisticRegression(max_iter=300)
    if logger == "tree":
        model = DecisionTreeClassifier(max_depth=5, random_state=0)
    model.fit(scaled[:known], label[:known])
    if logger == "softmax":
        favoured, exploring = _chances(model, scaled, labels), 0.2
    else:
        favoured, exploring = np.eye(labels)[model.predict(scaled)], 0.3
    weak = RandomForestClassifier(n_estimators=8, max_depth=4, random_state=1)
    weak.fit(features[:known], label[:known])
    return (1 - exploring) * favoured + exploring / labels, _chances(weak, features, labels)


def confounded(data: Path, name: str, logger: str, sampled: bool, rows: int, seed: int) -> Log:
    """The logger tends to know the label, so the rows on which the target agrees flatter it."""
    features, label = _table(data, name, False)
    logging, wanted = _label_policies(data, name, logger)
    wanted = wanted if sampled else np.eye(wanted.shape[1])[wanted.argmax(axis=1)]
    random = np.random.default_rng(seed)
    row = random.integers(len(label), size=rows)
    action = _pick(logging[row], random)
    target = _pick(wanted[row], random)
    truth = np.take_along_axis(wanted, label[:, None], 1).mean()
    return _log(features[row], action, action == label[row], target, truth, logging[row, action])


def target_chances(data: Path, name: str, rows: int, seed: int) -> Array:
    """What the sampled target of `confounded` was drawn from."""
    wanted = _label_policies(data, name, "softmax")[1]
    return np.asarray(wanted[np.random.default_rng(seed).integers(len(wanted), size=rows)])


@cache
def _number_policies(data: Path, name: str) -> tuple[Array, Array]:
    features, outcome = _table(data, name, True)
    known = len(outcome) * 3 // 10
    forest = RandomForestRegressor(n_estimators=20, min_samples_leaf=3, random_state=0)
    some = _scaled(features)[:, : max(features.shape[1] // 2, 1)]
    line = Ridge().fit(some[:known], outcome[:known])
    return forest.fit(features[:known], outcome[:known]).predict(features), line.predict(some)


def continuous(data: Path, name: str, rows: int, seed: int) -> Log:
    """The logger is a forest plus narrow or wide noise; the target is a weak line."""
    features, outcome = _table(data, name, True)
    aim, target = _number_policies(data, name)
    random = np.random.default_rng(seed)
    row = random.integers(len(outcome), size=rows)
    noise = random.normal(size=rows) * np.where(random.random(rows) < 0.7, 0.4, 1.5)
    density = 0.7 * norm.pdf(noise, scale=0.4) + 0.3 * norm.pdf(noise, scale=1.5)
    action, truth = aim[row] + noise, -abs(target - outcome).mean()
    return _log(features[row], action, -abs(action - outcome[row]), target[row], truth, density)


class _Clicks:
    """Normal contexts, and a logger that knows part of what makes a click."""

    def __init__(self, features: int) -> None:
        random = np.random.default_rng(7)
        self.appeal, quirk, whim = random.normal(size=(3, features, ACTIONS)) / np.sqrt(features)
        self.logger, self.target = 1.5 * self.appeal + 0.5 * quirk, 0.5 * self.appeal + whim
        contexts = (self.contexts(100_000, random) for _ in range(10))
        self.truth = np.mean([self.click_rate(x, self.decide(x)).mean() for x in contexts])

    def contexts(self, rows: int, random: np.random.Generator) -> Array:
        return random.normal(size=(rows, len(self.appeal))).astype(np.float32)

    def decide(self, context: Array) -> Array:
        return np.asarray((context @ self.target).argmax(axis=1))

    def click_rate(self, context: Array, action: Array) -> Array:
        appeal = np.take_along_axis(context @ self.appeal, action[:, None], 1)[:, 0]
        return np.asarray(expit(2 * appeal + np.sin(2 * context[:, 0]) * context[:, 1] - 1))

    def log(self, context: Array, random: np.random.Generator, truth: Any) -> Log:
        logging = 0.9 * softmax(context @ self.logger, axis=1) + 0.1 / ACTIONS
        action = _pick(logging, random)
        click = random.random(len(action)) < self.click_rate(context, action)
        propensity = logging[np.arange(len(action)), action]
        return _log(context, action, click, self.decide(context), truth, propensity)


_clicks = cache(_Clicks)


def smooth(rows: int, seed: int, features: int = 20) -> Log:
    world, random = _clicks(features), np.random.default_rng(seed)
    return world.log(world.contexts(rows, random), random, world.truth)


def stepped(rows: int, seed: int, levels: Array) -> tuple[Log, Array]:
    """The last features take only so many values each, whose numbers are returned too."""
    world, random = _clicks(20), np.random.default_rng(seed)
    context, codes = world.contexts(rows, random), random.integers(levels, size=(rows, len(levels)))
    context[:, -len(levels) :] = norm.ppf((codes + 0.5) / levels)
    return world.log(
        context, random, world.click_rate(context, world.decide(context)).mean()
    ), codes


def offers(rows: int, seed: int) -> Log:
    """The action is a channel and a discount. The logger favours both for keen customers."""
    random = np.random.default_rng(seed)
    context = random.normal(size=(rows, 5))
    keen, taste = context[:, 0], context[:, 1:4].argmax(axis=1)
    liked = 0.2 + 0.05 * context[:, 4]

    def mean_reward(channel: Array, discount: Array) -> Array:
        return np.asarray(expit(2 * keen) + 0.3 * (channel == taste) - 10 * (discount - liked) ** 2)

    target = np.where(context[:, 4] > 1, 0, taste), 0.25 + 0.03 * context[:, 4]
    follows = random.random(rows) < 0.1 + 0.7 * expit(2 * keen)
    channel = np.where(follows, target[0], random.integers(3, size=rows))
    discount = target[1] - 0.1 * expit(-2 * keen) + random.normal(0, 0.08, rows)
    names = np.array(["email", "push", "sms"])
    columns = {"channel": names[channel], "discount": discount}
    columns |= {"new_channel": names[target[0]], "new_discount": target[1]}
    columns["reward"] = mean_reward(channel, discount) + random.normal(0, 0.2, rows)
    options = {"action": "channel,discount", "target": "new_channel,new_discount"}
    return Log(context, columns, float(mean_reward(*target).mean()), options=options)


def catalogue(rows: int, seed: int, items: int = 5000) -> Log:
    """The logger shows the target's item more often to keen users and for well-liked items."""
    quality, random = np.random.default_rng(7).normal(size=items), np.random.default_rng(seed)
    context = random.normal(size=(rows, 5))
    target = (norm.cdf(context[:, 1]) * items).astype(int).clip(0, items - 1)
    follows = random.random(rows) < 0.03 + 0.6 * expit(2 * context[:, 0] + quality[target] - 1)
    action = np.where(follows, target, random.integers(items, size=rows))

    def click_rate(item: Array) -> Array:
        return np.asarray(expit(1.5 * context[:, 0] + 0.5 * quality[item] + (item == target) - 1))

    ids = np.char.add("item-", np.arange(items).astype(str))
    click = random.random(rows) < click_rate(action)
    return _log(context, ids[action], click, ids[target], click_rate(target).mean(), None)
