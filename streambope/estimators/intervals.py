"""From a standard error to an interval."""

from dataclasses import dataclass, replace
from math import hypot, isfinite, log, sqrt

from scipy.special import ndtri, stdtrit

from streambope.accumulate.moments import Moments
from streambope.accumulate.terms import Term
from streambope.report import Interval

_TIGHTEST_AT = 30_000  # rows; this sets where the anytime interval is narrowest, not its level


@dataclass(frozen=True)
class CriticalValue:
    """The confidence level, for one look or for any number of them."""

    confidence: float
    anytime: bool

    def multiplier(self, moments: Moments) -> float:
        """How many standard errors an interval reaches."""
        alpha = 1 - self.confidence
        normal = fixed = float(ndtri(1 - alpha / 2))
        if len(moments.buckets):
            fixed = float(stdtrit(max(moments.units() - 1, 1), 1 - alpha / 2))
        if not self.anytime:
            return fixed
        # The asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas.
        pace = (-2 * log(alpha) + log(1 - 2 * log(alpha))) / _TIGHTEST_AT
        time = max(moments.effective(Term.ONE), 1) * pace
        return sqrt(2 * (time + 1) / time * log(sqrt(time + 1) / alpha)) * fixed / normal


@dataclass(frozen=True)
class ErrorBudget:
    """The parts of an interval."""

    error: float  # the standard error
    likely_bias: float = 0.0  # its size; it counts as a second standard error
    bias_bound: float = 0.0  # the most that learned weights are taken to add; each side gets it
    # How far one more row with an extreme reward would move the estimate, up and down.
    up: float = 0.0
    down: float = 0.0

    @property
    def model_error(self) -> float:
        """The likely size of all the bias."""
        return hypot(self.likely_bias, self.bias_bound / 2)

    def scaled(self, model_share: float) -> "ErrorBudget":
        likely, bound = model_share * self.likely_bias, model_share * self.bias_bound
        return replace(self, likely_bias=likely, bias_bound=bound)

    def half_width(self, multiplier: float) -> float | None:
        found = self.around(0.0, multiplier)
        return None if found.low is None or found.high is None else (found.high - found.low) / 2

    def around(self, value: float, multiplier: float) -> Interval:
        """Wilson's interval when rewards are 0 or 1; it stays wide when none has been seen yet."""
        if not isfinite(value):
            return Interval()
        if not isfinite(self.error):
            return Interval(value)
        lean = multiplier**2 * (self.up - self.down) / 2
        reach = hypot(multiplier * self.error, multiplier**2 * (self.up + self.down) / 2)
        below, above = (
            hypot(reach + side * lean, multiplier * self.likely_bias) for side in (-1, 1)
        )
        return Interval(value, value - below - self.bias_bound, value + above + self.bias_bound)
