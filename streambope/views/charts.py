"""The page's charts. One with nothing to show is left out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite, nan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator

from streambope.report import FeatureBalance, Interval, Report, Slot
from streambope.views.summary import level
from streambope.views.svg import svg_of
from streambope.views.tables import THE_LOG
from streambope.views.text import Estimate, defined, plain, rough, shortened

_BLUE, _GREY = "#2563eb", "#6b7280"
_VERDICT_COLOURS = {"ok": _BLUE, "caution": "#d97706", "unreliable": "#dc2626"}
_MOST_FEATURES = 8
_MOST_TICKS = 6
_LABEL_LENGTH = 22

Curve = Sequence[tuple[float, Interval]]


@dataclass(frozen=True)
class Chart:
    title: str
    help: str
    svg: str


def overview(report: Report) -> Iterator[Chart]:
    if defined(report.logged.value):
        title = f"Mean {report.columns.reward}"
        help = f"Bars are {level(report)} intervals. {report.better.capitalize()} is better."
        height = 0.75 + 0.3 * (len(report.targets) + 1)
        svg = svg_of(partial(_values, report), "overview", plain(title), height)
        yield Chart(title, help, svg)


def of_target(report: Report, name: str, key: str) -> Iterator[Chart]:
    target = report.targets[name]
    curves, features = target.curves, target.diagnostics.worst_features[:_MOST_FEATURES]
    history, tau, bandwidth = _known(curves.history), _known(curves.tau), _known(curves.bandwidth)
    weights = [(low, high, rows) for low, high, rows in curves.weights if rows and high > 0]
    chosen_tau = getattr(target.estimates.get("switch"), "tau", None)
    charts: list[tuple[bool, str, str, Callable[[Axes], None]]] = [
        (
            bool(target.slots),
            "Value by slot",
            f"Bars are {level(report)} intervals. The dashed line is the log's own mean.",
            partial(_slots, target.slots or []),
        ),
        (
            bool(history),
            "The estimate as rows accumulate",
            "It should settle. The dashed line is the log's own mean.",
            partial(_history, history, report.logged.value),
        ),
        (
            bool(weights),
            "Weights above zero",
            "A long tail on the right means that few rows carry the estimate.",
            partial(_weights, weights),
        ),
        (
            bool(features),
            "Balance of the worst features",
            "Weighting should close the gap between log and target.",
            partial(_balance, features),
        ),
        (
            len(tau) > 1,
            "Sensitivity to the threshold τ",
            "Above τ, SWITCH uses the reward model. Flat is good.",
            partial(_sweep, tau, "τ", chosen_tau),
        ),
        (
            len(bandwidth) > 1,
            "Sensitivity to the bandwidth",
            "A wide kernel blurs the target; a narrow one rests on few rows.",
            partial(_sweep, bandwidth, "bandwidth", target.diagnostics.bandwidth),
        ),
    ]
    for number, (has_data, title, help, draw) in enumerate(charts):
        if has_data:
            yield Chart(title, help, svg_of(draw, f"{key}-{number}", title))


def _values(report: Report, axes: Axes) -> None:
    rows: list[tuple[str, Estimate, str]] = [(THE_LOG, report.logged, _GREY)]
    rows += [(name, t, _VERDICT_COLOURS[t.verdict]) for name, t in report.targets.items()]
    for place, (_, estimate, colour) in enumerate(rows):
        value, low, high = _numbers(estimate)
        axes.plot([low, high], [place, place], color=colour, linewidth=2.5, alpha=0.5)
        axes.plot([value], [place], "o", color=colour, markersize=5)
    axes.axvline(_numbers(report.logged)[0], color=_GREY, linestyle="--", linewidth=1)
    _name_rows(axes, [name for name, *_ in rows])
    _label_values(axes.xaxis)


def _slots(slots: list[Slot], axes: Axes) -> None:
    places = [slot.slot for slot in slots]
    values, lows, highs = np.transpose([_numbers(slot) for slot in slots])
    axes.vlines(places, lows, highs, color=_BLUE, linewidth=2.5, alpha=0.5)
    axes.plot(places, values, "o", color=_BLUE, markersize=5)
    logged = [_numbers(slot.logged)[0] for slot in slots]
    axes.plot(places, logged, color=_GREY, linestyle="--", linewidth=1, marker=".")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.set_xlabel("slot")
    _label_values(axes.yaxis)


def _history(curve: Curve, logged: float | None, axes: Axes) -> None:
    _band(axes, [rows for rows, _ in curve], curve)
    if defined(logged):
        axes.axhline(logged, color=_GREY, linestyle="--", linewidth=1)
    # The first few rows' intervals would flatten the rest.
    later = [_numbers(estimate) for rows, estimate in curve if rows >= curve[-1][0] / 20]
    shown = [number for number in [logged, *np.ravel(later)] if defined(number)]
    if margin := (max(shown) - min(shown)) / 5:
        axes.set_ylim(min(shown) - margin, max(shown) + margin)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlabel("rows")
    _label_values(axes.yaxis)


def _weights(bins: Sequence[tuple[float, float, int]], axes: Axes) -> None:
    lows, highs, rows = np.array(bins).T
    # The outermost bins may be open-ended; they are drawn as wide as a doubling.
    lows = np.where(lows > 0, lows, highs / 2)
    highs = np.where(np.isfinite(highs), highs, lows * 2)
    axes.bar(lows, rows, highs - lows, align="edge", color=_BLUE, edgecolor="white")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_locator(LogLocator(2, numticks=_MOST_TICKS))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda weight, _: rough(weight)))
    axes.set_yscale("log")
    axes.set_ylim(0.5, max(10, rows.max() * 1.5))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.minorticks_off()
    axes.set(xlabel="weight", ylabel="rows")


def _balance(features: Sequence[FeatureBalance], axes: Axes) -> None:
    places = np.arange(len(features))
    axes.barh(
        places - 0.2, [abs(f.before) for f in features], 0.38, color="#b6bdc8", label="before"
    )
    axes.barh(places + 0.2, [abs(f.after) for f in features], 0.38, color=_BLUE, label="after")
    _name_rows(axes, [feature.feature for feature in features])
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel("standard deviations")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, borderpad=0)


def _sweep(curve: Curve, label: str, chosen: float | None, axes: Axes) -> None:
    """The settings are a grid that may hold 0 and infinity, so they are spaced evenly."""
    settings = [setting for setting, _ in curve]
    _band(axes, range(len(curve)), curve)
    _name_places(axes, [rough(setting) if isfinite(setting) else "∞" for setting in settings])
    if defined(chosen):
        place = min(range(len(curve)), key=lambda place: abs(settings[place] - chosen))
        axes.axvline(place, color=_GREY, linestyle=":", linewidth=1)
        label += " (dotted: the one used)"
    axes.set_xlabel(label)
    _label_values(axes.yaxis)


def _band(axes: Axes, places: Sequence[float], curve: Curve) -> None:
    values, lows, highs = np.array([_numbers(estimate) for _, estimate in curve]).T
    axes.fill_between(places, lows, highs, color=_BLUE, alpha=0.15, linewidth=0)
    axes.plot(places, values, color=_BLUE, marker="o" if len(curve) < 20 else "", markersize=3)
    if len(curve) == 1:
        axes.vlines(places, lows, highs, color=_BLUE, alpha=0.4)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [shortened(plain(name), _LABEL_LENGTH) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)


def _name_places(axes: Axes, names: list[str]) -> None:
    step = -(-len(names) // _MOST_TICKS)
    axes.set_xticks(range(0, len(names), step), names[::step])


def _label_values(axis: Axis) -> None:
    """Whole numbers on every tick: matplotlib's own "+1e9" in a corner is easily missed."""
    formatter = FuncFormatter(lambda value, _: f"{round(value, 12) or 0:,.14g}")
    size = max(abs(end) for end in axis.get_view_interval())
    axis.set_major_locator(MaxNLocator(2 if size >= 1e5 and isinstance(axis, XAxis) else 4))
    if size > 1e-6:
        axis.set_major_formatter(formatter)


def _known(curve: Curve) -> Curve:
    return [(place, estimate) for place, estimate in curve if defined(estimate.value)]


def _numbers(estimate: Estimate) -> list[float]:
    numbers = (estimate.value, estimate.low, estimate.high)
    return [number if defined(number) else nan for number in numbers]
