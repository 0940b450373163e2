"""From a standard error to an interval."""

from dataclasses import dataclass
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
    model: float = 0.0  # the likely size of the bias from learned weights and kernels
    # How far one more row with an extreme reward would move the estimate, up and down.
    up: float = 0.0
    down: float = 0.0

    def around(self, value: float, multiplier: float) -> Interval:
        """Wilson's interval when rewards are 0 or 1; it stays wide when none has been seen yet."""
        if not isfinite(value):
            return Interval()
        if not isfinite(self.error):
            return Interval(value)
        lean = multiplier**2 * (self.up - self.down) / 2
        reach = hypot(multiplier * self.error, multiplier**2 * (self.up + self.down) / 2)
        below, above = (hypot(reach + side * lean, multiplier * self.model) for side in (-1, 1))
        return Interval(value, value - below, value + above)
