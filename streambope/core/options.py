"""What to evaluate, checked once. These are the options that a state remembers."""

import glob
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from datetime import timedelta
from difflib import get_close_matches
from math import isfinite, nan
from numbers import Integral, Real
from typing import Any

from streambope.errors import UsageError

MAX_TARGETS = 64
# These act when a report is made, so they may differ from one run on a state to the next.
REPORT_ONLY = ("estimator", "confidence", "bad_rows")
JOIN_NEEDS_A_RUN = (
    "An Evaluator takes rows one by one, and cannot join them to outcomes. Give both logs to "
    "streambope.evaluate(log, outcomes=..., on=...)."
)
SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}

_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)")
_LONGEST_WAIT = 1e10  # seconds; sums of times must stay within 64 bits
_DERIVED_NAME = re.compile(r"[^\x00-\x1f,'\"<>!()]+")
_COMMA_LISTS = ("action", "context", "ignore", "categorical", "also", "action_type", "actions")
_REPEATABLE = ("target", "target_probability", "target_file", "policy", "always")
_COLUMNS = (
    "reward",
    "cost",
    "propensity",
    "sample_weight",
    "count",
    "available",
    "on",
    "cluster",
    "by",
    "time",
    "distinct",
)
_NUMBERS = ("bandwidth", "tau", "confidence", "half_life", "missing_reward")
_KINDS: dict[str, tuple[type, type, str]] = {
    **dict.fromkeys(_COLUMNS, (str, str, "one column's name")),
    **dict.fromkeys(_NUMBERS, (Real, float, "a number")),
    **dict.fromkeys(("seed", "target_base"), (Integral, int, "a whole number")),
    **dict.fromkeys(("uniform", "slate"), (Integral, bool, "True or False")),
}


@dataclass(frozen=True)
class Options:
    """What to evaluate. `Options.of(**keywords)` takes the looser forms that people type."""

    action: tuple[str, ...] | None = None
    reward: str | None = None
    cost: str | None = None
    context: tuple[str, ...] | None = None
    ignore: tuple[str, ...] = ()
    propensity: str | None = None
    sample_weight: str | None = None
    action_type: tuple[str, ...] | None = None
    available: str | None = None
    action_features: str | None = None
    target: tuple[str, ...] = ()  # each holds one column per part of the action, joined by commas
    target_probability: tuple[str, ...] = ()
    target_file: tuple[str, ...] = ()
    on: str | None = None
    target_base: int | None = None
    policy: tuple[str, ...] = ()
    uniform: bool = False
    always: tuple[str, ...] = ()
    actions: tuple[str, ...] | None = None
    baseline: str | None = None
    weights: str | None = None
    estimator: str | None = None
    learner: str = "network"
    loss: str = "logistic"
    bandwidth: float | None = None
    kernel: str = "gaussian"
    tau: float | None = None
    confidence: float = 0.95
    cluster: str | None = None
    by: str | None = None
    half_life: float | None = None
    bad_rows: str = "skip"
    missing_reward: float | None = None
    seed: int = 0
    combine: str | None = None  # set whenever the rewards come from --outcomes
    time: str | None = None
    wait: float | None = None  # seconds
    distinct: str | None = None
    derive: tuple[str, ...] = ()  # each is NAME=SQL
    where: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    also: tuple[str, ...] = ()
    count: str | None = None
    slate: bool = False
    slot_propensity: str | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """None stands for the default; a list may be one string, with commas or without."""
        names = [f.name for f in fields(cls)]
        if "outcomes" in keywords:
            raise UsageError(JOIN_NEEDS_A_RUN)
        for name in keywords.keys() - set(names):
            near = "".join(f"; did you mean {n!r}?" for n in get_close_matches(name, names, 1))
            raise UsageError(f"There is no option {name!r}{near or '.'}")
        given = {name: value for name, value in keywords.items() if value is not None}
        for name in given.keys() & _KINDS.keys():
            kind, plain, wanted = _KINDS[name]
            if not isinstance(given[name], kind) or given[name] == "":
                raise UsageError(f"{flag(name)} takes {wanted}, not {given[name]!r}.")
            given[name] = plain(given[name])
        if hasattr(given.get("target_file"), "columns"):
            raise UsageError(
                "target_file takes a path, not a frame. Write the frame to a file, or join its "
                "targets to the log and name their column as target."
            )
        for name in given.keys() & {*_COMMA_LISTS, *_REPEATABLE}:
            given[name] = _strings(given[name], split=name in _COMMA_LISTS)
        if isinstance(rules := given.get("derive"), Mapping):
            given["derive"] = [f"{name}={text}" for name, text in rules.items()]
        for name in given.keys() & {"derive", "where"}:
            given[name] = _strings(given[name], split=False)
        if "wait" in given:
            given["wait"] = _wait(given["wait"])
        if "action_features" in given:
            given["action_features"] = str(given["action_features"])
        return cls(**given)

    def __post_init__(self) -> None:
        for name, holds, wanted in (
            ("confidence", 0 < self.confidence < 1, "a level between 0 and 1, such as 0.95"),
            ("bandwidth", _positive(self.bandwidth), "a positive number"),
            ("half_life", _positive(self.half_life), "a positive number of rows"),
            ("tau", self.tau is None or self.tau >= 0, "a weight of 0 or more"),
            ("missing_reward", abs(self.missing_reward or 0) < 1e38, "a finite number"),
            ("target_base", self.target_base in (None, 0, 1), "0 or 1"),
            ("seed", 0 <= self.seed < 2**63, "a whole number of 0 or more"),
            ("action", self.action != (), "at least one column"),
            ("actions", self.actions != (), "at least one action"),
        ):
            if not holds:
                raise UsageError(f"{flag(name)} takes {wanted}, not {getattr(self, name)!r}.")
        if self.reward is not None and self.cost is not None:
            raise UsageError("Give the outcome once: as --reward or as --cost.")
        if self.slot_propensity is not None and not self.slate:
            raise UsageError("--slot-propensity describes a log of slates; add --slate.")
        if self.slate and "continuous" in (self.action_type or ()):
            raise UsageError("The items of --slate are labels; leave out --action-type continuous.")
        if (self.time is None) != (self.wait is None):
            raise UsageError("--time and --wait go together, as in --time timestamp --wait 30m.")
        names = [derivation(rule)[0].lower() for rule in self.derive]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise UsageError(f"--derive makes {twice!r} twice. Give each column its own name.")
        if self.target_count > MAX_TARGETS:
            raise UsageError(
                f"{self.target_count} targets are over the limit of {MAX_TARGETS}; "
                "evaluate them in several runs."
            )

    @property
    def target_count(self) -> int:
        """How many targets were asked for by name."""
        return self.uniform + sum(len(getattr(self, name)) for name in _REPEATABLE)

    @property
    def target_columns(self) -> tuple[str, ...]:
        """Any target that is asked for turns the default column off."""
        return self.target if self.target_count else ("target_action",)

    def differences(self, other: "Options") -> dict[str, tuple[Any, Any]]:
        """The options that keep two runs from sharing a state, each as (ours, theirs)."""
        theirs = asdict(other)
        return {
            name: (ours, theirs[name])
            for name, ours in asdict(self).items()
            if name not in REPORT_ONLY and ours != theirs[name]
        }


def flag(name: str) -> str:
    """
    >>> flag("sample_weight")
    '--sample-weight'
    """
    return "--" + name.replace("_", "-")


def derivation(rule: str) -> tuple[str, str]:
    """
    >>> derivation("young = age <= 30")
    ('young', 'age <= 30')
    """
    name, _, text = map(str.strip, rule.partition("="))
    if not (text and _DERIVED_NAME.fullmatch(name)):
        raise UsageError(f'--derive takes NAME=SQL, such as "young=age < 30", not {rule!r}.')
    return name, text


def with_paired_keys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Spells out `on="id=decision_id"`, and the like for `time`: the log's name, then the other's.

    >>> with_paired_keys({"on": "id=key"})
    {'on': 'key', 'derive': ('key="id"',), 'ignore': ('id',)}
    """
    found = dict(keywords)
    for role in ("time", "on"):
        if not (isinstance(pair := found.get(role), str) and "=" in pair):
            continue
        ours, _, theirs = map(str.strip, pair.partition("="))
        if not (ours and theirs):
            raise UsageError(f"{flag(role)} takes COL or LOG_COL=OTHER_COL, not {pair!r}.")
        found[role] = theirs
        if ours.lower() != theirs.lower():
            given = Options.of(derive=found.get("derive"), ignore=found.get("ignore"))
            quoted = ours.replace('"', '""')
            found["derive"] = (*given.derive, f'{theirs}="{quoted}"')
            # An id is no context, and a time is only once.
            found["ignore"] = (*given.ignore, glob.escape(ours if role == "on" else theirs))
    return found


def _wait(value: Any) -> float:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}"
    if match := _DURATION.fullmatch(str(value).strip()):
        seconds = float(match[1]) * SECONDS.get(match[2] or "s", nan)
        if seconds <= _LONGEST_WAIT:
            return seconds
    raise UsageError(f"--wait takes a time, such as 90s, 30m, 12h or 7d, not {value!r}.")


def _positive(number: float | None) -> bool:
    return number is None or (isfinite(number) and number > 0)


def _strings(value: Any, split: bool) -> tuple[str, ...]:
    if isinstance(value, str) and split:
        return tuple(item.strip() for item in value.split(",") if item.strip())
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        value = [value]
    return tuple(map(_spelled, value))


def _spelled(item: Any) -> str:
    if isinstance(item, Mapping):
        return json.dumps(dict(item))
    return ",".join(map(str, item)) if isinstance(item, list | tuple) else str(item)
