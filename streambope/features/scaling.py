"""Brings a number near to a standard normal, however skewed it is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from streambope.core.arrays import Array
from streambope.core.saved import Model

_CLIP = 6.0
_SHARES = (np.arange(100) + 0.5) / 100
_NORMAL = ndtri(_SHARES)
_WORTH_BENDING = 0.03  # the gain in correlation with a normal's quantiles
_SAMPLE = 4096


@dataclass
class Scale(Model):
    """The map (f(x) - centre) / spread, where f is asinh((x - origin) / bend), or else x."""

    origin: float
    bend: float | None
    centre: float
    spread: float
    least: float = -_CLIP
    most: float = _CLIP

    @classmethod
    def of(cls, values: Array) -> "Scale":
        """From some values in the log's order, none of them NaN."""
        sample = values[:: max(len(values) // _SAMPLE, 1)].astype(np.float64)
        if sample.min() == sample.max():
            sample = values.astype(np.float64)
        origin, bend = _most_normal(np.sort(sample)[(_SHARES * len(sample)).astype(np.intp)])
        bent = sample - origin if bend is None else np.arcsinh((sample - origin) / bend)
        low, high = np.quantile(bent, [0.01, 0.99])
        tamed = bent.clip(2 * low - high, 2 * high - low) if high > low else bent
        scale = cls(origin, bend, float(tamed.mean()), max(float(tamed.std()), 1e-30))
        steps = np.diff(sample)
        is_sorted = len(steps) > 64 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.98
        if (
            is_sorted and (steps != 0).sum() > 16
        ):  # a clock or counter stops where it was first seen
            scale.least, scale.most = scale(np.array([values.min(), values.max()])).tolist()
        return scale

    def __call__(self, values: Array) -> Array:
        """As float32. A missing value becomes 0."""
        with np.errstate(over="ignore"):
            if self.bend is None:
                scaled = values - np.float32(self.origin + self.centre)
            else:
                scaled = np.arcsinh((values - np.float32(self.origin)) / np.float32(self.bend))
                scaled -= np.float32(self.centre)
            scaled *= np.float32(1 / self.spread)
        if not (scaled.min() >= self.least and scaled.max() <= self.most):
            scaled = np.nan_to_num(scaled.clip(self.least, self.most), copy=False)
        return np.asarray(scaled)


def _most_normal(quantiles: Array) -> tuple[float, float | None]:
    """asinh is a logarithm on either side of its origin, so it tames one long tail or two."""
    median, span = float(quantiles[len(quantiles) // 2]), float(quantiles[-1] - quantiles[0])
    if len(np.unique(quantiles)) < 4 or span < 1e-25:
        return median, None
    plain = float(_normality(quantiles[None])[0])
    if plain > 1 - _WORTH_BENDING:
        return median, None
    origins = [quantiles[0], quantiles[-1], median, *([0.0] if quantiles[0] > 0 else [])]
    origin, bend = (grid.ravel() for grid in np.meshgrid(origins, span * 0.25 ** np.arange(1, 12)))
    fits = _normality(np.arcsinh((quantiles - origin[:, None]) / bend[:, None]))
    best = int(fits.argmax())
    if fits[best] < plain + _WORTH_BENDING / 2:
        return median, None
    return float(origin[best]), float(bend[best])


def _normality(candidates: Array) -> Array:
    centred = candidates - candidates.mean(1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1) * np.linalg.norm(_NORMAL)
    return np.asarray(centred @ _NORMAL / np.maximum(sizes, 1e-300))
