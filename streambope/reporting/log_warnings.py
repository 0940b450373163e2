"""Warnings about the log as a whole. Their severity applies to every target."""

from collections.abc import Iterator

from streambope.accumulate.sums import Sums
from streambope.report import Notice
from streambope.validate.validator import Validator
from streambope.weights import WEIGHTINGS


def log_notices(sums: Sums, validator: Validator, trusts_models: bool) -> Iterator[Notice]:
    metadata, log, roles = sums.metadata, sums.log, validator.roles
    action, reward = ",".join(roles.action), roles.outcome
    learned = WEIGHTINGS[metadata.weights].learned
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
    if learned and not (roles.context_names or sums.uses_cluster):
        yield Notice(
            "no_context",
            "There is no context, so the logger is taken to have treated all rows alike. "
            "If it looked at anything, name that with --context.",
            "ok",
        )
    if sums.missing_numbers:
        message = f"{sums.missing_numbers:,} numbers in the context are empty or NaN"
        yield Notice("missing_values", message + ", and count as missing.", "ok")
    if learned and "cluster" in roles.single and not sums.uses_cluster:
        yield Notice(
            "assigned_by_cluster",
            f"Rows that share {roles.single['cluster']!r} share their action, so that column is no "
            "context. What drove each cluster's action must be in the other columns.",
            "ok",
        )
    yield from _action_leaks(sums, action, trusts_models)
    if trusts_models:
        yield from _reward_leak(sums, reward)
    for name, spread in ((action, log.actions), (reward, log.rewards)):
        if sums.learned_in_order and trusts_models and spread.is_sorted():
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


def _action_leaks(sums: Sums, action: str, trusts_models: bool) -> Iterator[Notice]:
    telling, told = sums.metadata.action_suspect, sums.metadata.action_attribute
    # With logged propensities a logger may well be all but sure, and the column then does no harm.
    if telling.explained > (0.9 if trusts_models else 0.995):
        column, relation = telling.column, "gives away"
    elif told.explained > 0.995:
        column, relation = told.column, "describes the chosen"
    else:
        return
    yield Notice(
        "action_leak",
        f"The context column {column!r} {relation} {action!r}. If it was written after the "
        f"decision, pass --ignore {column}; if not, the logger follows a fixed rule on it, and "
        "the log says little about other actions.",
    )


def _reward_leak(sums: Sums, reward: str | None) -> Iterator[Notice]:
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
