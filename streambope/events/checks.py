"""What each role's column must hold for its row to be usable."""

import numpy as np

from streambope.arrays import Array
from streambope.events.actions import MAX_PARTS, ActionReader
from streambope.events.offers import Offer
from streambope.events.roles import Roles
from streambope.events.screen import Screen
from streambope.events.tally import Tally
from streambope.options import Options

_LARGEST_REWARD = 1e38  # fourth powers of weighted rewards must stay finite


def check_actions(screen: Screen, roles: Roles, actions: Array) -> None:
    names = roles.action
    absent = np.isnan(actions).sum(0) >= (1 if len(names) > 1 else len(actions))
    screen.reject("missing_action", absent, f"no action in {','.join(names)!r}")
    screen.reject("bad_action", np.isinf(actions).sum(0) > 0, "an infinite action")
    if len(actions) > MAX_PARTS:
        too_long = ~np.isnan(actions[MAX_PARTS])
        screen.reject("bad_action", too_long, f"an action of over {MAX_PARTS} parts")


def checked_rewards(
    screen: Screen, roles: Roles, options: Options, actions: Array, tally: Tally
) -> Array:
    name = roles.outcome
    rewards = screen.numbers(
        name, "bad_reward", "a finite number", lambda r: abs(r) < _LARGEST_REWARD
    )
    missing = np.isnan(rewards)
    if options.missing_reward is not None:
        return np.where(missing, options.missing_reward, rewards)
    sound = slice(None) if screen.sound.all() else screen.sound
    tally.watch_rewards(actions[0, sound], missing[sound])
    reason = f"no value in {name or 'reward'!r}; --missing-reward X fills it in"
    screen.reject("missing_reward", missing, reason)
    return rewards


def checked_weights(screen: Screen, roles: Roles, options: Options) -> dict[str, Array]:
    columns = {}
    if (name := roles.single.get("sample_weight")) is not None:
        sizes = screen.numbers(
            name,
            "bad_sample_weight",
            "0 or a weight from 1e-30 to 1e30",
            lambda size: (size == 0) | ((size >= 1e-30) & (size <= 1e30)),
        )
        screen.reject("bad_sample_weight", np.isnan(sizes), f"no weight in {name!r}")
        screen.reject("zero_sample_weight", sizes == 0, f"{name!r} is 0", bad=False)
        columns["size"] = sizes
    name = roles.single.get("propensity", "propensity")
    if options.weights in (None, "logged") and screen.column(name).null_count < len(screen.lines):
        columns["propensity"] = screen.numbers(
            name, "bad_propensity", "a number above 0", lambda p: (p > 1e-30) & (p < np.inf)
        )
    return columns


def checked_offer(
    screen: Screen, roles: Roles, reader: ActionReader, actions: Array
) -> Offer | None:
    lists = [screen.column(roles.single.get(r)) for r in ("available", "available_features")]
    available, features = (None if c.null_count == len(c) else c for c in lists)
    if available is None and features is None:
        return None
    unreadable = np.zeros(len(screen.lines), bool)
    offer = Offer.of(available, features, reader, unreadable)
    reason = f"{roles.single.get('available')!r} is not a list of actions like the logged one"
    screen.reject("bad_available", unreadable, reason)
    screen.reject(
        "unavailable_action",
        (offer.sizes > 0) & (offer.place_of(actions) < 0),
        lambda row: f"the action {reader.shown(actions[:, row])} is not among those available",
    )
    return offer


def note_doubts(
    screen: Screen, columns: dict[str, Array], targets: int, source: str, tally: Tally
) -> None:
    """Whether these rows are bad is known only after the warm-up, when their lines are gone."""
    propensity = columns.get("propensity", np.full(len(screen.lines), np.nan))
    doubts = [
        ("missing_propensity", np.isnan(propensity), "no propensity, though most rows have one"),
        ("propensity_above_1", propensity > 1 + 1e-6, "a propensity above 1"),
        ("text_action", ~(abs(columns["action"]) < 1e30).all(0), "an action that is no number"),
    ]
    for index in range(0 if "text_target" in tally.places else targets):
        texts = (abs(columns[f"{index}.actions"]) >= 1e30).any((0, 1))
        doubts.append(("text_target", texts, "a target's action that is no number"))
    for index in range(targets):
        if (chance := columns.get(f"{index}.chance")) is not None:
            reason = "a target's probability above 1"
            doubts.append(("target_probability_above_1", chance[0] > 1 + 1e-6, reason))
    for kind, rows, reason in doubts:
        if kind not in tally.places and (rows := rows & screen.sound).any():
            tally.places[kind] = f"{source}:{screen.lines[rows.argmax()]} ({reason})"
