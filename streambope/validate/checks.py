"""What each role's column must hold for its row to be usable."""

import numpy as np

from streambope.core.arrays import Array
from streambope.core.options import Options
from streambope.validate.actions import CUT_SHORT_KEY, MAX_PARTS, ActionReader
from streambope.validate.available import AvailableActions
from streambope.validate.roles import ColumnRoles
from streambope.validate.row_mask import RowMask
from streambope.validate.skip_counts import SkipCounts

_LARGEST_REWARD = 1e38  # fourth powers of weighted rewards must stay finite


def check_actions(mask: RowMask, roles: ColumnRoles, actions: Array) -> None:
    names = roles.action
    absent = np.isnan(actions).sum(0) >= (1 if len(names) > 1 else len(actions))
    mask.reject("missing_action", absent, f"no action in {','.join(names)!r}")
    mask.reject("bad_action", np.isinf(actions).sum(0) > 0, "an infinite action")
    mask.reject("bad_action", (actions == CUT_SHORT_KEY).any(0), "an action cut short with `...`")
    if len(actions) > MAX_PARTS:
        too_long = ~np.isnan(actions[MAX_PARTS])
        mask.reject("bad_action", too_long, f"an action of over {MAX_PARTS} parts")


def checked_rewards(
    mask: RowMask, roles: ColumnRoles, options: Options, actions: Array, skip_counts: SkipCounts
) -> Array:
    name = roles.outcome
    rewards = mask.numbers(
        name, "bad_reward", "a finite number", lambda r: abs(r) < _LARGEST_REWARD
    )
    missing = np.isnan(rewards)
    if options.missing_reward is not None:
        return np.where(missing, options.missing_reward, rewards)
    valid = slice(None) if mask.decisions.all() else mask.decisions
    skip_counts.watch_rewards(actions[0, valid], missing[valid])
    reason = f"no value in {name or 'reward'!r}; --missing-reward X fills it in"
    mask.reject("missing_reward", missing, reason)
    return rewards


def checked_further_outcomes(mask: RowMask, options: Options) -> dict[str, Array]:
    """The outcomes of --also, as (outcomes, rows). A row needs all, so that they share one log."""
    found = []
    for name in options.also:
        values = mask.numbers(
            name, "bad_reward", "a finite number", lambda r: abs(r) < _LARGEST_REWARD
        )
        if options.missing_reward is None:
            reason = f"no value in {name!r}; --missing-reward X fills it in"
            mask.reject("missing_reward", np.isnan(values), reason)
        found.append(np.nan_to_num(values, nan=options.missing_reward or 0))
    return {"also": np.stack(found)} if found else {}


def checked_weights(mask: RowMask, roles: ColumnRoles, options: Options) -> dict[str, Array]:
    columns = {}
    if (name := roles.single.get("sample_weight")) is not None:
        sizes = mask.numbers(
            name,
            "bad_sample_weight",
            "0 or a weight from 1e-30 to 1e30",
            lambda size: (size == 0) | ((size >= 1e-30) & (size <= 1e30)),
        )
        mask.reject("bad_sample_weight", np.isnan(sizes), f"no weight in {name!r}")
        mask.reject("zero_sample_weight", sizes == 0, f"{name!r} is 0", bad=False)
        columns["sample_weight"] = sizes
    if (name := roles.single.get("count")) is not None:
        counts = mask.numbers(
            name,
            "bad_count",
            "a whole number of 0 or more",
            lambda count: (count >= 0) & (count < 1e15) & (count == np.floor(count)),
        )
        mask.reject("bad_count", np.isnan(counts), f"no count in {name!r}")
        mask.reject("zero_count", counts == 0, f"{name!r} is 0", bad=False)
        columns["count"] = counts
    name = roles.single.get("propensity", "propensity")
    if options.weights in (None, "logged") and mask.column(name).null_count < len(mask.lines):
        columns["propensity"] = mask.numbers(
            name, "bad_propensity", "a number above 0", lambda p: (p > 1e-30) & (p < np.inf)
        )
    return columns


def checked_available(
    mask: RowMask, roles: ColumnRoles, reader: ActionReader, actions: Array
) -> AvailableActions | None:
    lists = [mask.column(roles.single.get(r)) for r in ("available", "available_features")]
    listed, features = (None if c.null_count == len(c) else c for c in lists)
    if listed is None and features is None:
        return None
    unreadable = np.zeros(len(mask.lines), bool)
    available = AvailableActions.of(listed, features, reader, unreadable)
    reason = f"{roles.single.get('available')!r} is not a whole list of actions like the logged one"
    mask.reject("bad_available", unreadable, reason)
    mask.reject(
        "unavailable_action",
        (available.sizes > 0) & (available.place_of(actions) < 0),
        lambda row: f"the action {reader.shown(actions[:, row])} is not among those available",
    )
    return available


def note_first_places(
    mask: RowMask, columns: dict[str, Array], targets: int, source: str, skip_counts: SkipCounts
) -> None:
    """Notes the first line of each kind of row that the warm-up may later show to be bad."""
    propensity = columns.get("propensity", np.full(len(mask.lines), np.nan))
    suspected = [
        ("missing_propensity", np.isnan(propensity), "no propensity, though most rows have one"),
        ("propensity_above_1", propensity > 1 + 1e-6, "a propensity above 1"),
        ("text_action", ~(abs(columns["action"]) < 1e30).all(0), "an action that is no number"),
    ]
    for index in range(0 if "text_target" in skip_counts.places else targets):
        texts = (abs(columns[f"{index}.actions"]) >= 1e30).any((0, 1))
        suspected.append(("text_target", texts, "a target's action that is no number"))
    for index in range(targets):
        if (probability := columns.get(f"{index}.probability")) is not None:
            reason = "a target's probability above 1"
            suspected.append(("target_probability_above_1", probability[0] > 1 + 1e-6, reason))
    for kind, rows, reason in suspected:
        if kind not in skip_counts.places and (rows := rows & mask.valid).any():
            skip_counts.places[kind] = f"{source}:{mask.lines[rows.argmax()]} ({reason})"
