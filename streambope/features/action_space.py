"""Action spaces. Each part of an action is discrete or continuous, and J is their product."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy.special import ndtr

from streambope.core.arrays import Array, hashed, padded
from streambope.core.options import Options
from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.validate.actions import LEFT_OUT
from streambope.validate.cells import is_text_key
from streambope.validate.distributions import label_keys, same

# Row t's bandwidths are these times the action's standard deviation times t^(-1/5).
BANDWIDTH_FACTORS = (0.125, 0.25, 0.5, 1.0, 2.0)
MANY_VALUES = 32
_KERNEL_SPREAD = {"gaussian": 1.0, "epanechnikov": sqrt(1 / 5), "box": sqrt(1 / 3)}


@dataclass(eq=False)
class ActionSpace(Saved):
    """The type of each part of an action, and the kernel J that compares two actions."""

    types: list[str]
    continuous: list[int]  # the places of those parts; the arrays below have one number for each
    centre: Array
    spread: Array
    low: Array
    high: Array
    kernel: str
    fixed_width: float | None
    many_whole_numbers: bool  # taken as labels, though they may be amounts

    def __init__(self, logged: Array, pooled: Array, types: tuple[str, ...], options: Options):
        """`pooled` holds the warm-up's logged and target actions, as (parts, any)."""
        parts = len(logged)
        if len(types) not in (0, 1, parts):
            raise InputError(
                f"--action-type names {len(types)} types, but the action has {parts} parts; "
                "give one type, or one for each part."
            )
        given = types * parts if len(types) == 1 else types
        self.continuous = [
            part
            for part in range(parts)
            if (given[part] == "continuous" if given else _looks_continuous(pooled[part]))
        ]
        self.types = ["continuous" if p in self.continuous else "discrete" for p in range(parts)]
        self.many_whole_numbers = not given and any(
            not is_text_key(pooled[part]).any() and len(np.unique(pooled[part])) > MANY_VALUES
            for part in range(parts)
            if part not in self.continuous
        )
        self.kernel, self.fixed_width = options.kernel, options.bandwidth
        numbers = [_numbers(logged[part]) for part in self.continuous]
        self.centre = np.array([part.mean() for part in numbers])
        self.spread = np.array([_spread(part) for part in numbers])
        self.low = np.array([part.min() for part in numbers])
        self.high = np.array([part.max() for part in numbers])

    @property
    def width_count(self) -> int:
        return len(BANDWIDTH_FACTORS) if self.continuous and self.fixed_width is None else 1

    def widths(self, rows: int) -> Array:
        """(bandwidths, continuous parts), in the action's units."""
        if self.width_count == 1:
            return np.full((1, len(self.continuous)), self.fixed_width or 1.0)
        shrunk = self.spread * max(rows, 1) ** (-1 / (4 + len(self.continuous)))
        return np.outer(BANDWIDTH_FACTORS, shrunk / _KERNEL_SPREAD[self.kernel])

    def kernel_deviations(self, widths: Array) -> Array:
        """The kernels' standard deviations, in units of the action's."""
        return np.asarray(widths * _KERNEL_SPREAD[self.kernel] / self.spread)

    def unusable(self, actions: Array) -> Array:
        """Where a continuous part is text."""
        return np.asarray((abs(self.numbers(actions)) > 1e30).any(0))

    def closeness(self, logged: Array, actions: Array, widths: Array) -> Array:
        """J for (parts, entries, rows) actions: (bandwidths, entries, rows).

        It is a density over standardised actions, so that its size does not depend on their unit.
        """
        if not self.continuous:
            return same(actions, logged[:, None])[None].astype(np.float32)
        closeness = same(self.labels(actions), self.labels(logged)[:, None])[None] * 1.0
        gaps = self.standard(logged)[:, None] - self.standard(actions)
        for gap, width in zip(gaps, (widths / self.spread).T[..., None, None], strict=True):
            closeness = closeness * np.nan_to_num(self._kernel(gap / width) / width)
        return closeness.astype(np.float32)

    def peak(self, widths: Array) -> Array:
        """J of a perfect match, for each bandwidth."""
        peaks: Array = (self._kernel(np.zeros(1)) * self.spread / widths).prod(1)
        return peaks

    def inside(self, actions: Array, widths: Array) -> Array:
        """The share of each kernel that lies in the logged range; at least what an end leaves."""
        share = np.ones((len(widths), *actions.shape[1:]))
        for place, centre in enumerate(self.numbers(actions)):
            width = widths[:, place, None, None]
            mass = self._cumulative((self.high[place] - centre) / width)
            mass -= self._cumulative((self.low[place] - centre) / width)
            share *= np.fmax(mass, 0.5)
        return share

    def widen(self, logged: Array) -> None:
        numbers = self.numbers(logged)
        self.low = np.fmin(self.low, np.fmin.reduce(numbers, 1))
        self.high = np.fmax(self.high, np.fmax.reduce(numbers, 1))

    def numbers(self, actions: Array) -> Array:
        """The continuous parts."""
        return self._all_parts(actions)[self.continuous]

    def standard(self, actions: Array) -> Array:
        shape = (-1,) + (1,) * (actions.ndim - 1)
        standard: Array = (
            self.numbers(actions) - self.centre.reshape(shape)
        ) / self.spread.reshape(shape)
        return standard

    def labels(self, actions: Array) -> Array:
        """The discrete parts, with the continuous ones set to zero."""
        if not self.continuous:
            return actions
        labels = self._all_parts(actions).copy()
        labels[self.continuous] = 0
        return labels

    def identity(self, actions: Array) -> Array:
        """One key for all the discrete parts together."""
        labels = self.labels(actions)
        key = label_keys(labels[0])
        for place, part in enumerate(labels[1:]):
            joined = (hashed(key, place) ^ hashed(label_keys(part), 99)) >> np.uint64(12)
            key = np.where(np.isnan(part), key, joined * 2.0**800)
        return key

    def classes(self, logged: Array, most: int = 32) -> Array:
        """A few classes of action: the commonest labels, by quantiles of the first number."""
        bins = np.zeros(logged.shape[1], np.intp)
        _, label, counts = np.unique(self.identity(logged), return_inverse=True, return_counts=True)
        steps = max(2, 12 // len(counts)) if self.continuous else 1
        if self.continuous:
            numbers = np.nan_to_num(self.numbers(logged)[0])
            bins = np.searchsorted(np.quantile(numbers, np.arange(1, steps) / steps), numbers)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        classes: Array = np.minimum(ranks, most // steps - 1)[label] * steps + bins
        return classes

    def _all_parts(self, actions: Array) -> Array:
        return padded(actions, (max(len(actions), len(self.types)), *actions.shape[1:]), np.nan)

    def _kernel(self, gap: Array) -> Array:
        if self.kernel == "gaussian":
            # Cut where it is negligible, so that most rows take no part in the sums.
            return np.where(
                abs(gap) < 5, np.exp(-0.5 * np.minimum(gap * gap, 25)) / sqrt(2 * pi), 0
            )
        inside = abs(gap) <= 1
        return np.where(inside, 0.5 if self.kernel == "box" else 0.75 * (1 - gap * gap), 0)

    def _cumulative(self, gap: Array) -> Array:
        if self.kernel == "gaussian":
            return np.asarray(ndtr(gap))
        gap = gap.clip(-1, 1)
        return np.asarray(0.5 + (0.5 * gap if self.kernel == "box" else (3 * gap - gap**3) / 4))


def _numbers(keys: Array) -> Array:
    numbers = keys[abs(keys) < 1e30]
    return numbers if len(numbers) else np.zeros(1)


def _looks_continuous(keys: Array) -> bool:
    keys = keys[~np.isnan(keys) & (keys != LEFT_OUT)]
    numbers = _numbers(keys)
    varied = len(np.unique(label_keys(numbers))) > MANY_VALUES and (numbers % 1 != 0).any()
    return bool(varied and len(numbers) >= 0.99 * len(keys))


def _spread(numbers: Array) -> float:
    """The standard deviation, unless a few far values make up most of it."""
    low, high = np.quantile(numbers, [0.05, 0.95])
    return float(min(numbers.std(), (high - low) / 2 or np.inf)) or 1.0
