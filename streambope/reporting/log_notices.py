"""Warnings about the log as a whole. Their severity applies to every target."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from streambope.accumulate.sums import Sums
from streambope.report import Notice, Rows, Verdict
from streambope.validate.skip_counts import SkipCounts
from streambope.validate.validator import Validator

_SORTED = 0.03  # von Neumann's ratio, halved


def reading_notices(validator: Validator, rows: Rows) -> Iterator[Notice]:
    skip_counts, roles = validator.skip_counts, validator.roles
    bad = {kind: n for kind, n in rows.skipped.items() if kind not in skip_counts.set_aside}
    if bad:
        count = sum(bad.values())
        first = next(
            (skip_counts.places[kind] for kind in skip_counts.places if kind in bad),
            next(iter(bad)),
        )
        yield Notice("bad_rows", f"{_rows(count)} skipped; the first is {first}", "ok")
        share = count / (count + rows.evaluated)
        if share > 0.05:
            kind = max(bad, key=lambda kind: bad[kind])
            yield Notice(
                "many_skipped_rows",
                f"{share:.0%} of the rows were skipped, most as {kind}, such as "
                f"{skip_counts.places.get(kind, 'a target that is no number')}. The result describes "
                "only the rest; mend those rows if they may differ.",
                "unreliable" if share > 0.5 else "caution",
            )
    if aside := {kind: n for kind, n in rows.skipped.items() if kind in skip_counts.set_aside}:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in aside.items())
        yield Notice("set_aside", f"Records that are no decisions were left out: {kinds}.", "ok")
    yield from _missing_rewards(skip_counts, roles.outcome or "reward")
    if skip_counts.infinite:
        message = f"{skip_counts.infinite:,} context values are infinite, and count as missing."
        yield Notice("infinite_values", message, "ok")
    for pattern in roles.unmatched_ignores if rows.evaluated else ():
        if roles.context is None and not any(pattern.lower() == n.lower() for n in roles.found):
            yield Notice("unused_ignore", f"--ignore {pattern} matches no context column.", "ok")
    for name in roles.required if rows.read else ():
        yield Notice("missing_column", f"No row so far has the column {name!r}.", "ok")
    yield from (Notice(code, message, "ok") for code, message in skip_counts.notes.items())


def log_notices(sums: Sums, validator: Validator, trusts_models: bool) -> Iterator[Notice]:
    metadata, log, roles = sums.metadata, sums.log, validator.roles
    action, reward = ",".join(roles.action), roles.outcome
    learned = metadata.weights != "logged"
    if log.low == log.high:
        message = f"Every {reward!r} is {log.low:g}, so the log cannot tell policies apart."
        yield Notice("constant_reward", message + " Check the column, or collect more rows.")
    if metadata.many_whole_numbers:
        yield Notice(
            "many_whole_actions",
            f"{action!r} holds many whole numbers, which are taken as labels. If they are "
            "amounts, such as prices, pass --action-type continuous.",
            "ok",
        )
    if metadata.passed_over_propensities:
        message = "Most rows have no propensity, so the weights were learned for all of them."
        yield Notice("few_propensities", message, "ok")
    if metadata.uncatalogued > 0.05:
        yield Notice(
            "unknown_actions",
            f"{metadata.uncatalogued:.0%} of the first rows' actions are not in the table of "
            f"--action-features. Check that it spells them as {action!r} does.",
            "ok",
        )
    if learned and not roles.context_names:
        yield Notice(
            "no_context",
            "There is no context, so the logger is taken to have treated all rows alike. "
            "If it looked at anything, name that with --context.",
            "ok",
        )
    if trusts_models:
        yield from _leaks(sums, action, reward)
    for name, spread in ((action, log.actions), (reward, log.rewards)):
        if sums.learned_in_order and trusts_models and spread.disorder() < _SORTED:
            yield Notice(
                "sorted_log",
                f"The log is sorted by {name!r}, or holds it in long runs, which misleads models "
                "that learn as they read. Put the rows in time order, or shuffle them.",
                "unreliable" if learned else "caution",
            )
    if sums.changes and learned:
        yield Notice(
            "logger_changed",
            f"The logger's behaviour changed near row {sums.changes[0]:,}; the weights were "
            "refitted to follow it. The value is an average over the whole log.",
            "ok",
        )
    if not learned:
        yield from _audit(sums, roles.single.get("propensity", "propensity"))


def _leaks(sums: Sums, action: str, reward: str | None) -> Iterator[Notice]:
    suspect = sums.metadata.action_suspect
    if suspect.explained > 0.9:
        yield Notice(
            "action_leak",
            f"The context column {suspect.column!r} gives away {action!r}. If it was written "
            f"after the decision, pass --ignore {suspect.column}; if not, the logger follows a "
            "fixed rule on it, and the log says little about other actions.",
        )
    suspect = sums.metadata.reward_suspect
    if suspect.explained > 0.5:
        yield Notice(
            "reward_leak",
            f"The context column {suspect.column!r} alone explains {suspect.explained:.0%} of "
            f"{reward!r}. If it was written after the decision, it hides the policy's effect: "
            f"pass --ignore {suspect.column}.",
            "unreliable" if suspect.explained > 0.9 else "caution",
        )


def _audit(sums: Sums, column: str) -> Iterator[Notice]:
    """No model beats the true propensities, and its probabilities over them average 1."""
    ratio, gain = sums.log.propensity_ratio, sums.log.log_propensity_ratio
    if ratio.count < 200:
        return
    excess = abs(ratio.mean - 1) - 4 * ratio.standard_error()
    beaten = gain.mean - 4 * gain.standard_error()
    if beaten > 0.02 or excess > (0.1 if ratio.mean > 1 else 0.3):
        sign = (
            "a model fitted to the log predicts its actions better than they do"
            if beaten > 0.02
            else f"the actions were taken {ratio.mean:.2g} times as often as they say"
        )
        yield Notice(
            "propensity_mismatch",
            f"The propensities in {column!r} do not fit the data: {sign}. Check how they are "
            "logged, or learn the weights with --weights balanced.",
            "unreliable" if beaten > 0.1 or excess > 0.3 else "caution",
        )


def _missing_rewards(skip_counts: SkipCounts, column: str) -> Iterator[Notice]:
    missing, rows = skip_counts.rewarded_by_action[0], skip_counts.rewarded_by_action.sum(0)
    if not 0 < missing.sum() < rows.sum():
        return
    rate, used = missing.sum() / rows.sum(), rows > 0
    misfit = ((missing - rate * rows)[used] ** 2 / (rate * (1 - rate) * rows[used])).sum()
    freedom = used.sum() - 1
    severity: Verdict = "caution" if rate > 0.005 else "ok"
    if missing.sum() >= 10 and misfit > freedom + 5 * sqrt(2 * freedom) + 8:
        yield Notice(
            "missing_rewards_by_action",
            f"Some actions lack {column!r} more often than others, so leaving those rows out may "
            "bias the result. If no value means no reward, pass --missing-reward 0.",
            severity,
        )
    latest = skip_counts.recently_unrewarded[::-1]
    counts, sizes = np.cumsum(latest), np.arange(1, len(latest) + 1)
    if (
        (counts >= 10) & (counts - rate * sizes > 5 * np.sqrt(rate * (1 - rate) * sizes) + 3)
    ).any():
        yield Notice(
            "missing_rewards_by_recency",
            f"The latest rows lack {column!r} more often than the rest, as when rewards arrive "
            "late. Evaluate only rows that are old enough to hold their final reward.",
            severity,
        )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
