"""The answer, as plain data. An undefined number is None."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from math import isfinite
from typing import Any, Literal, get_args

import orjson

SCHEMA = 1
Verdict = Literal["ok", "caution", "unreliable"]

# Field metadata: left out of the JSON always, or when the field is None.
_CHARTS_ONLY = {"json": "never"}
_OPTIONAL = {"json": "if set"}


@dataclass(frozen=True)
class Interval:
    value: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class SwitchEstimate(Interval):
    tau: float | None = None  # None when no weight is switched, however large
    switched_share: float | None = None


@dataclass(frozen=True)
class Notice:
    """A warning. `severity` is the verdict that it calls for."""

    code: str
    message: str
    severity: Verdict = "caution"


@dataclass(frozen=True)
class Rows:
    read: int
    evaluated: int
    skipped: dict[str, int]


@dataclass(frozen=True)
class Outcomes:
    """What a join to --outcomes found. The first three count decisions, before any filter."""

    decisions_with: int
    decisions_without: int
    pending: int
    read: int  # outcomes; the others add up to this
    matched: int
    late: int
    early: int
    without_decision: int
    unreadable: int


@dataclass(frozen=True)
class Columns:
    action: list[str]
    reward: str
    context: list[str]
    propensity: str | None = field(default=None, metadata=_OPTIONAL)
    sample_weight: str | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class FeatureBalance:
    """A feature's gap between the log and the target, in standard deviations."""

    feature: str
    before: float
    after: float


@dataclass(frozen=True)
class Diagnostics:
    match_rate: float | None = None
    effective_rows: float | None = None
    mean_weight: float | None = None
    max_weight: float | None = None
    classifier_loss: float | None = None
    imbalance_before: float | None = None
    imbalance_after: float | None = None
    unsupported_share: float | None = None
    worst_features: list[FeatureBalance] = field(default_factory=list)
    bounded_rows: int = 0  # rows whose odds hit the bound
    model_error: float | None = None  # the estimated bias from learned weights and kernels
    # The share of the unexplained variation, in both weights and rewards, that a cause missing
    # from the context would have to explain to erase the lift.
    sensitivity: float | None = None
    loss: str | None = None
    bandwidth: float | None = None
    sampling_error: float | None = None  # the half-width that sampling alone would give
    model_allowance: float | None = None  # what the models add to the half-width
    more_rows_help: bool | None = None


@dataclass(frozen=True)
class Curves:
    """What the charts draw. Each list has a bounded length."""

    history: list[tuple[int, Interval]] = field(default_factory=list)  # by rows evaluated
    weights: list[tuple[float, float, int]] = field(default_factory=list)  # from, to, rows
    tau: list[tuple[float, Interval]] = field(default_factory=list)  # SWITCH by threshold
    bandwidth: list[tuple[float, Interval]] = field(default_factory=list)


@dataclass(frozen=True)
class Segment:
    rows: int
    logged: Interval
    value: float | None
    low: float | None
    high: float | None
    lift: Interval
    effective_rows: float | None
    verdict: Verdict


@dataclass(frozen=True)
class Slot:
    """One slot's part of the value, for each slate that has this slot."""

    slot: int  # from 1
    rows: int
    value: float | None
    low: float | None
    high: float | None
    logged: Interval
    effective_rows: float | None


@dataclass(frozen=True)
class FurtherOutcome:
    """A target's value for a column of --also."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    lift: Interval = Interval()
    logged: Interval = Interval()


@dataclass(frozen=True)
class TargetReport:
    estimator: str
    value: float | None
    low: float | None
    high: float | None
    lift: Interval
    verdict: Verdict
    estimates: dict[str, Interval]
    diagnostics: Diagnostics
    warnings: list[Notice]
    # Where the logger never takes some of the target's actions: the value on the rest, and the
    # least and most that the whole could be, given the reward's range.
    supported: Interval | None = field(default=None, metadata=_OPTIONAL)
    bounds: Interval | None = field(default=None, metadata=_OPTIONAL)
    recent: Interval | None = field(default=None, metadata=_OPTIONAL)
    segments: dict[str, Segment] | None = field(default=None, metadata=_OPTIONAL)
    curves: Curves = field(default_factory=Curves, metadata=_CHARTS_ONLY, repr=False)
    also: dict[str, FurtherOutcome] | None = field(default=None, metadata=_OPTIONAL)
    # Of slates: each slot's part, and what each of `estimates` takes for granted.
    slots: list[Slot] | None = field(default=None, metadata=_OPTIONAL)
    assumptions: dict[str, str] | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class Report:
    final: bool
    better: Literal["higher", "lower"]
    confidence: float
    interval: Literal["fixed", "anytime"]
    rows: Rows
    columns: Columns
    action_type: str  # "discrete" or "continuous"; for several parts, one each, joined by commas
    weights: str
    logged: Interval
    targets: dict[str, TargetReport]
    warnings: list[Notice]
    baseline: str | None = field(default=None, metadata=_OPTIONAL)  # lifts are against this target
    by: str | None = field(default=None, metadata=_OPTIONAL)
    outcomes: Outcomes | None = field(default=None, metadata=_OPTIONAL)

    def warned(self, notices: Iterable[Notice], about: Collection[str] | None = None) -> "Report":
        """With further warnings. A grave one lowers the verdicts of the targets it is `about`."""
        notices = list(notices)
        grave = [notice for notice in notices if notice.severity != "ok"]
        targets = {
            name: _doubted(target, grave) if about is None or name in about else target
            for name, target in self.targets.items()
        }
        shared = notices if about is None else []
        return replace(self, targets=targets, warnings=[*self.warnings, *shared])

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **_plain(self)}

    def to_json(self) -> str:
        return orjson.dumps(self.to_dict()).decode()

    def short_of_lift(self, lift: float) -> list[str]:
        """The targets not shown to beat the log, or the baseline, by over `lift`."""

        def clears(target: TargetReport) -> bool:
            low, high = target.lift.low, target.lift.high
            if low is None or high is None or target.verdict == "unreliable":
                return False
            return (low if self.better == "higher" else -high) > lift

        rivals = {name: target for name, target in self.targets.items() if name != self.baseline}
        return [name for name, target in (rivals or self.targets).items() if not clears(target)]

    def _repr_html_(self) -> str:
        from streambope.views.page import notebook_html

        return notebook_html(self)


def _doubted(target: TargetReport, notices: list[Notice]) -> TargetReport:
    def lowered(verdict: Verdict) -> Verdict:
        return max([verdict, *(n.severity for n in notices)], key=get_args(Verdict).index)

    segments = target.segments and {
        name: replace(part, verdict=lowered(part.verdict)) for name, part in target.segments.items()
    }
    warnings = [*target.warnings, *notices]
    return replace(target, verdict=lowered(target.verdict), warnings=warnings, segments=segments)


def _plain(item: Any) -> Any:
    if is_dataclass(item):
        rules = ((f.name, f.metadata.get("json"), getattr(item, f.name)) for f in fields(item))
        return {
            name: _plain(value)
            for name, rule, value in rules
            if rule is None or (rule == "if set" and value is not None)
        }
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_plain(value) for value in item]
    if isinstance(item, float):
        return float(item) if isfinite(item) else None
    return item
