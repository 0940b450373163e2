"""Guesses how a log of outcomes joins a log of decisions, for `streambope inspect`."""

from collections.abc import Sequence
from dataclasses import replace

from streambope.core.names import plain_name, words_of
from streambope.core.options import flag
from streambope.inspect.columns import Column, Inspection
from streambope.inspect.guessing import Guess, guess
from streambope.validate.role_names import TIME_WORDS, names_decisions

_ID_WORDS = {"id", "uid", "uuid", "key", "tag"}
_OUTCOME_ROLES = ("reward", "cost")


def holds_outcomes(other: Inspection, log: Inspection) -> bool:
    """Whether, of two logs, `other` has the outcomes of the decisions in `log`."""
    names = set(map(plain_name, other.columns))
    decides = [name for name, role in guess(log).roles.items() if role == "action"]
    return bool(decides) and plain_name(decides[0]) not in names and _ids(log, other) is not None


def guess_join(log: Inspection, outcomes: Inspection, paths: Sequence[str]) -> Guess:
    ours, theirs = _ids(log, outcomes) or (None, None)
    time = next(
        filter(None, (_twin(c, log) for c in outcomes.columns.values() if _is_time(c))), None
    )
    keys = {plain_name(column.name) for column in (theirs, time) if column}
    others = {n: c for n, c in outcomes.columns.items() if plain_name(n) not in keys}
    role, reward = _reward(replace(outcomes, columns=others))

    # The log's own roles are guessed as if it held the reward.
    taken = {plain_name(name) for name in (*_OUTCOME_ROLES, reward or "")}
    rest = {n: c for n, c in log.columns.items() if c is not ours and plain_name(n) not in taken}
    found = guess(replace(log, columns={**rest, "reward": Column("reward")}))
    found.roles = {
        name: "id" if column is ours else found.roles[name] if name in rest else "unused"
        for name, column in log.columns.items()
    }
    join = [word for path in paths for word in ("--outcomes", path)]
    join += ["--on", _paired(ours, theirs) if ours and theirs else "ID_COLUMN"]
    advice = []
    if ours is None or theirs is None:
        advice.append("Replace ID_COLUMN with the id that is in both logs.")
    if reward is None:
        join += ["--derive", "reward=1"] if others else []
        advice.append("No column of the outcomes looks like a reward, so each counts as 1.")
    elif plain_name(reward) != role:
        join += [flag(role), reward]
    if further := [n for n, c in others.items() if n != reward and _is_amount(c)]:
        advice.append(f"To see another outcome beside it, add --also {further[0]}.")
    if time is not None:
        advice.append(
            f"If outcomes were still coming in when they were exported, add --time {time.name} "
            "--wait 30m, or however long they take: else the latest decisions count as 0."
        )
    return Guess(found.roles, [*join, *found.arguments], [*advice, *found.advice])


def _paired(ours: Column, theirs: Column) -> str:
    is_alike = plain_name(ours.name) == plain_name(theirs.name)
    return theirs.name if is_alike else f"{ours.name}={theirs.name}"


def _ids(log: Inspection, outcomes: Inspection) -> tuple[Column, Column] | None:
    """The likeliest pair. The first rows of the two need not overlap, so names count too."""

    own_names = set(map(plain_name, log.columns))

    def evidence(pair: tuple[Column, Column]) -> tuple[float, ...]:
        ours, theirs = pair
        is_named_alike = plain_name(ours.name) == plain_name(theirs.name)
        shared = len(ours.values.keys() & theirs.values.keys()) / len(theirs.values)
        # Small numbers agree by chance, so unlike names need one that says what it is.
        overlaps = shared > 0.02 and (_says_id(theirs) or ours.type == "text")
        uniqueness = round(len(ours.values) / ours.present, 1)
        # The outcomes may have an id of their own, beside their decision's.
        is_key = bool(names_decisions(theirs.name)) and names_decisions(ours.name) is not None
        refers = overlaps and _says_id(theirs) and 4 * len(theirs.values) > theirs.present
        refers &= not _is_serial(theirs) and plain_name(theirs.name) not in own_names
        fits = is_named_alike or overlaps or is_key
        says = _says_id(ours) + _says_id(theirs)
        is_sound = is_named_alike and not _is_serial(theirs)
        return fits, uniqueness, is_key, is_sound, refers, is_named_alike, says, shared

    def candidates(found: Inspection) -> list[Column]:
        columns = (c for c in found.columns.values() if c.values and not _is_time(c))
        return [c for c in columns if c.type in ("text", "integer", "mixed")]

    distinct = [c for c in candidates(log) if _says_id(c) or 2 * len(c.values) > c.present]
    pairs = [(ours, theirs) for ours in distinct for theirs in candidates(outcomes)]
    best = max(pairs, key=evidence, default=None)
    return best if best and evidence(best)[0] else None


def _reward(outcomes: Inspection) -> tuple[str, str | None]:
    for name, role in guess(outcomes).roles.items():
        if role in _OUTCOME_ROLES:
            return role, name
    amounts = [name for name, column in outcomes.columns.items() if _is_amount(column)]
    return "reward", amounts[0] if amounts else None


def _twin(column: Column, log: Inspection) -> Column | None:
    return next(
        (c for n, c in log.columns.items() if plain_name(n) == plain_name(column.name)), None
    )


def _says_id(column: Column) -> bool:
    return not _ID_WORDS.isdisjoint(words_of(column.name))


def _is_serial(column: Column) -> bool:
    span = column.high - column.low + 1
    return column.type == "integer" and span == len(column.values) == column.present


def _is_time(column: Column) -> bool:
    says_time = not TIME_WORDS.isdisjoint(words_of(column.name))
    return column.type == "time" or (says_time and column.is_numeric and not _says_id(column))


def _is_amount(column: Column) -> bool:
    return column.is_numeric and not (_says_id(column) or _is_time(column))
