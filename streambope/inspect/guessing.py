"""Guesses each column's role from its name and its values, for `streambope inspect`."""

import glob
from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from streambope.core.names import plain_name, words_of
from streambope.core.options import flag
from streambope.formats.index_columns import is_index_name
from streambope.inspect.columns import Column, Inspection
from streambope.validate.role_names import (
    ACTION_WORDS,
    PROPENSITY_WORDS,
    names_decisions,
    suggests_propensity,
)
from streambope.validate.signs.context import looks_structured

# Within each list, the earlier word is the stronger sign.
_REWARD = (
    "reward outcome click clicked clicks conversion converted purchase purchased bought revenue "
    "profit success"
)
_COST = "cost loss regret latency"
_TARGET = "target candidate new proposed challenger policy model"
_AVAILABLE = "available candidates eligible allowed actions"
_SLATE = "slate ranking items recommendations"
_PERSON = "user customer visitor session account member patient uid"
_EARLIER = "past prev previous prior last history avg mean total num n count"
_CHOSEN = "action chosen selected shown served arm treatment"
_MOST_DISCRETE_VALUES = 32


@dataclass
class Guess:
    """The likely roles of a log's columns, and the options that would set them."""

    roles: dict[str, str] = field(default_factory=dict)  # by column, or by the object around some
    arguments: list[str] = field(default_factory=list)  # for `streambope eval`, after the log
    advice: list[str] = field(default_factory=list)

    def role_of(self, name: str) -> str | None:
        parts = name.split(".")
        outer = (".".join(parts[:length]) for length in range(len(parts), 0, -1))
        return next(filter(None, map(self.roles.get, outer)), None)

    def assign(self, name: str, role: str, default: str | None = None) -> None:
        self.roles[name] = role
        if plain_name(name) != plain_name(default or role):
            self.arguments += [flag(role), name]


def guess(log: Inspection) -> Guess:
    return _Guesser(log).guess()


class _Guesser:
    """Assigns one role after another, each from the columns that are still free."""

    def __init__(self, log: Inspection) -> None:
        self._log, self._guess = log, Guess()
        tops = (name.partition(".")[0] for name in log.columns)
        self._tops = {plain_name(top): top for top in tops}

    def guess(self) -> Guess:
        guess = self._guess
        for role, name in self._log.roles.items():
            if name in self._tops.values():
                guess.roles[name] = "id" if role == "on" else role
        for role in ("context", "propensity"):
            if role in self._tops:
                guess.assign(self._tops[role], role)
        indices = (name for name in self._log.columns if not name or is_index_name(name))
        guess.roles |= dict.fromkeys(indices, "unused")
        action = self._action()
        self._outcome()
        self._targets(action)
        if not self._log.roles:
            self._extras()
            self._slate(action)
            self._ignore_later_columns(action)
        unused = "unused" if "context" in self._tops else "context"
        guess.roles = {name: guess.role_of(name) or unused for name in self._log.columns}
        self._name_unopened()
        return guess

    def _name_unopened(self) -> None:
        names = [
            column.name
            for column in self._log.columns.values()
            if column.kinds["text"] and looks_structured(pa.array(list(column.values))).any()
        ]
        if names:
            self._guess.advice.append(
                f"These look like lists or objects, but can only be read as text: {_some(names)}. "
                "If the logger acted on them, save them as JSON."
            )

    def _free(self) -> list[Column]:
        columns = self._log.columns.values()
        return [c for c in columns if c.present and self._guess.role_of(c.name) is None]

    def _named(self, words: str, fits: Callable[[Column], bool]) -> list[Column]:
        """The free columns that fit and have one of the words in their name, likeliest first."""
        signs = words.split()
        ranks = {
            column.name: (min(map(signs.index, shared)), len(words_of(column.name)))
            for column in self._free()
            if (shared := words_of(column.name) & set(signs)) and fits(column)
        }
        return [self._log.columns[name] for name in sorted(ranks, key=ranks.__getitem__)]

    def _action(self) -> Column | None:
        def fits(column: Column) -> bool:
            other_role = _says(column, f"{_EARLIER} {PROPENSITY_WORDS} {_AVAILABLE} target feature")
            is_distinct = column.type == "text" and len(column.values) == column.present > 100
            is_id = is_distinct or names_decisions(column.name) is not None
            return not (other_role or is_id) and column.type != "time"

        if "action" in self._tops:
            name = self._tops["action"]
        else:
            found = sorted(
                self._named(ACTION_WORDS, fits), key=lambda column: _says(column, _TARGET)
            )
            found += self._named("logged old current live", fits)
            found += self._named(_SLATE, lambda column: fits(column) and _is_list(column))
            if not found:
                self._ask("action", "the action that was taken")
                return None
            name = found[0].name
        self._guess.assign(name, "action")
        return self._log.columns.get(name)

    @property
    def _has_listed_action(self) -> bool:
        columns = self._log.columns.values()
        return any(_is_list(c) and self._guess.roles.get(c.name) == "action" for c in columns)

    def _outcome(self) -> None:
        if "cost" in self._guess.roles.values():
            return
        for role in ("reward", "cost"):
            if role in self._tops and self._tops[role] in self._log.columns:
                return self._guess.assign(self._tops[role], role)
        for role, words in (("reward", _REWARD), ("cost", _COST)):
            found = self._named(words, _is_outcome)
            if found := found or self._named(words, _is_list) * self._has_listed_action:
                return self._guess.assign(found[0].name, role)
        self._ask("reward", "the outcome (use --cost if lower is better)")

    def _slate(self, action: Column | None) -> None:
        """With one reward, a list may as well be one action of several parts."""
        if action is None or action.type != "list":
            return
        guess = self._guess
        by_slot = [
            name
            for name, column in self._log.columns.items()
            if column.type == "list" and guess.roles.get(name) in ("reward", "cost", "propensity")
        ]
        if by_slot or _is_ranking(action):
            guess.arguments.append("--slate")
            guess.advice.append(
                f"{action.name} looks like a ranked list, so the command has --slate. Without it, "
                "each whole list is one action."
            )
        else:
            guess.advice.append(f"If {action.name} is a ranked list of items, add --slate.")
        if any(guess.roles[name] == "propensity" for name in by_slot):
            guess.advice.append(
                "Unless the slots are drawn independently, say what their probabilities are with "
                "--slot-propensity marginal or conditional."
            )

    def _targets(self, action: Column | None) -> None:
        guess = self._guess
        names = list(filter(None, [self._tops.get(plain_name("target_action"))]))
        guess.roles |= dict.fromkeys(names, "target")
        if action is not None and not self._log.roles:
            names += self._like(action)
        for name in names:
            guess.assign(name, "target", "target_action" if len(names) == 1 else None)
        shares = [c for c in self._named(_TARGET, _is_share) if _says(c, PROPENSITY_WORDS)]
        for column in shares:
            guess.assign(column.name, "target_probability", "")
        if names or shares:
            return
        if action is not None and _is_continuous(action):
            guess.arguments += ["--always", f"{(action.low + action.high) / 2:.4g}"]
        else:
            guess.arguments.append("--uniform")
        guess.advice.append(
            "No column seems to hold a target policy, so the command tries a built-in one. "
            "Give yours with --target COL, --target-file FILE or --policy MODULE:NAME."
        )

    def _like(self, action: Column) -> list[str]:
        """Columns that hold the action's values, and objects that map them to probabilities."""
        found, maps = [], dict[str, list[Column]]()
        for column in self._free():
            parent, _, _ = column.name.rpartition(".")
            maps.setdefault(parent, []).append(column)
            if _says(column, f"{_EARLIER} {PROPENSITY_WORDS} {_REWARD} {_COST} version"):
                continue
            alike = sum(n for value, n in column.values.items() if value in action.values)
            if action.type == "list" and _is_list(column) and _says(column, _TARGET):
                same = True
            elif _is_continuous(action):
                same = column.is_numeric and column.low < action.high and action.low < column.high
            else:
                same = alike > column.present / 2
            # Words rarely agree by chance, but small numbers do.
            if same and (_says(column, _TARGET) or not action.is_numeric):
                found.append(column.name)
        return found + [
            parent
            for parent, columns in maps.items()
            if parent
            and all(c.is_numeric and c.low >= 0 and c.high <= 1 for c in columns)
            and sum(c.name[len(parent) + 1 :] in action.values for c in columns) > len(columns) / 2
        ]

    def _extras(self) -> None:
        guess = self._guess
        if "propensity" not in self._tops:
            found = self._named(PROPENSITY_WORDS, _is_propensity)
            for column in [c for c in found if self._has_listed_action or c.type != "list"][:1]:
                guess.assign(column.name, "propensity")
        for column in self._named(_AVAILABLE, lambda column: column.type == "list")[:1]:
            guess.assign(column.name, "available", "")
        for column in self._named("sample", lambda c: c.is_numeric and _says(c, "weight"))[:1]:
            guess.assign(column.name, "sample_weight", "")
        for column in self._named(_PERSON, _is_repeated_id)[:1]:
            guess.advice.append(
                f"If rows that share {column.name} are one person's, add --cluster {column.name}."
            )
        for column in self._log.columns.values():
            if names_decisions(column.name) and len(column.values) < column.present:
                guess.advice.append(
                    f"Some rows share their {column.name}. If they are copies of one decision, "
                    f"add --distinct {column.name}."
                )

    def _ignore_later_columns(self, action: Column | None) -> None:
        guess, is_nested = self._guess, "context" in self._tops
        outcomes = [] if is_nested else self._named(f"{_REWARD} {_COST}", _is_outcome)
        ignored = [column.name for column in outcomes]
        if ignored:
            guess.advice.append(
                f"Ignored, as they look like outcomes: {', '.join(ignored)}. "
                "Keep any that the logger could see."
            )
        guess.roles |= dict.fromkeys(ignored, "ignored")
        if action is not None:
            columns = self._log.columns.values()
            nested = [c for c in columns if c.present and guess.role_of(c.name) == "context"]
            ignored += self._descriptions(action, nested if is_nested else self._free())
        guess.roles |= dict.fromkeys(ignored, "ignored")
        if ignored:
            patterns = (glob.escape(name).replace(",", "?") for name in ignored)
            guess.arguments += ["--ignore", ",".join(patterns)]
        if not is_nested:
            guess.advice.append(
                "The context must hold what the logger could see, and nothing written after the "
                "decision: leave such columns out with --ignore."
            )

    def _descriptions(self, action: Column, context: list[Column]) -> list[str]:
        """The columns that describe the chosen action by both their name and their values.

        Values alone could be those of a logger that follows a fixed rule, which to ignore would
        hide that the log cannot answer the question.
        """
        own = words_of(action.name.rpartition(".")[2]) - {"id", "name", "type", "code"}
        words = " ".join([*own, _CHOSEN])
        named = [c.name for c in context if _says(c, words) and not _says(c, _EARLIER)]
        fixed = [column.name for column in context if _follows(column, action)]
        sure = [name for name in fixed if name in named]
        if sure:
            self._guess.advice.append(
                f"Ignored, as they describe the chosen action: {_some(sure)}. Features of "
                "actions go in a table of their own, with --action-features."
            )
        if doubtful := [name for name in dict.fromkeys(fixed + named) if name not in sure]:
            self._guess.advice.append(
                f"These may describe the chosen action: {_some(doubtful)}. If so, add them to "
                "--ignore, since they would give it away."
            )
        return sure

    def _ask(self, role: str, meaning: str) -> None:
        placeholder = f"{role.upper()}_COLUMN"
        self._guess.arguments += [flag(role), placeholder]
        self._guess.advice.append(f"Replace {placeholder} with the column that holds {meaning}.")


def _says(column: Column, words: str) -> bool:
    return not words_of(column.name).isdisjoint(words.split())


def _is_outcome(column: Column) -> bool:
    return column.is_numeric and not _says(
        column, f"{_EARLIER} {PROPENSITY_WORDS} id rate predicted"
    )


def _is_list(column: Column) -> bool:
    return column.type == "list" and not _says(column, _EARLIER)


def _is_share(column: Column) -> bool:
    return column.type == "number" and column.low >= 0 and column.high <= 1


def _is_propensity(column: Column) -> bool:
    is_positive = _is_share(column) and column.low > 0
    return suggests_propensity(column.name) and (is_positive or column.type == "list")


def _follows(column: Column, action: Column) -> bool:
    """Whether the column varies, and yet has one value for each action."""
    pairs = {(label, column.shown.get(row)) for row, label in action.shown.items()}
    if len(pairs) != len(action.values) or action.present < len(pairs) + 20:
        return False
    # A rare value could fall within a rare action by chance.
    return max(column.values.values()) < column.present - 10


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")


def _is_ranking(action: Column) -> bool:
    """Whether its lists have the same items in their first two places, and many arrangements."""
    lists = [text.strip("[]").split(", ") for text in action.values]
    firsts, seconds = ({items[place] for items in lists if len(items) > 1} for place in (0, 1))
    return len(lists) > _MOST_DISCRETE_VALUES and len(firsts & seconds) > len(firsts) / 2


def _is_continuous(column: Column) -> bool:
    return column.type == "number" and len(column.values) > _MOST_DISCRETE_VALUES


def _is_repeated_id(column: Column) -> bool:
    is_id = _says(column, "id uid") or len(words_of(column.name)) == 1
    return is_id and _MOST_DISCRETE_VALUES < len(column.values) < column.present
