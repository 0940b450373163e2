"""Names and numbers, as people read them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10
from statistics import median_low
from typing import Protocol, TypeGuard

UNDEFINED = "n/a"
# Control codes, line separators, the marks that reorder text, and what UTF-8 or XML cannot hold.
UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]",
)
_MAX_DIGITS = 15


class Estimate(Protocol):
    @property
    def value(self) -> float | None: ...
    @property
    def low(self) -> float | None: ...
    @property
    def high(self) -> float | None: ...


def plain(text: str) -> str:
    r"""Text that cannot steer a terminal.

    >>> print(plain("a\x1b[31m"))
    a\x1b[31m
    """
    return UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def shortened(text: str, length: int) -> str:
    """Keeps both ends, since long names tend to differ at one of them."""
    if len(text) <= length:
        return text
    head = (length - 3) // 2
    return f"{text[:head]}...{text[head + 3 - length :]}"


def defined(number: float | None) -> TypeGuard[float]:
    return number is not None and isfinite(number)


@dataclass(frozen=True)
class Digits:
    """The last decimal place worth showing, shared by numbers that are read together."""

    decimals: int

    @classmethod
    def suiting(cls, estimates: Iterable[Estimate]) -> "Digits":
        """Two digits of a typical interval's half-width, and at least one of the narrowest's."""
        sizes, margins = [], []
        for estimate in estimates:
            size = abs(estimate.value) if defined(estimate.value) else 0.0
            sizes.append(size)
            if defined(estimate.low) and defined(estimate.high):
                margin = estimate.high / 2 - estimate.low / 2
                if margin > max(size * 1e-14, 1e-300):  # anything less is rounding error
                    margins.append(margin)
        largest = floor(log10(max(sizes, default=0) or 1))
        if not margins:
            return cls(max(3 - largest, 0) if largest < _MAX_DIGITS else 3 - largest)
        typical = 1 - floor(log10(median_low(margins) * 2))
        narrowest = min(ceil(-log10(min(margins))), typical + 2)
        # A very wide interval must not round the value itself away.
        return cls(min(max(typical, narrowest, 1 - largest), _MAX_DIGITS - 1 - largest))

    def number(self, value: float | None, signed: bool = False) -> str:
        if not defined(value):
            return UNDEFINED
        sign = "+" if signed else "-"
        if self.decimals > 9 or abs(value) >= 10**_MAX_DIGITS:
            digits = floor(log10(abs(value))) + self.decimals if value else 0
            if not 1e-4 <= abs(value) < 10**_MAX_DIGITS:
                return f"{value:{sign}.{min(max(digits, 0), _MAX_DIGITS - 1)}e}" if value else "0"
        return f"{value:{sign}z,.{max(self.decimals, 0)}f}"

    def span(self, estimate: Estimate, signed: bool = False) -> str:
        if not (defined(estimate.low) or defined(estimate.high)):
            return UNDEFINED
        return f"{self.number(estimate.low, signed)} to {self.number(estimate.high, signed)}"


def rough(number: float | None) -> str:
    """Three digits, or all the whole ones."""
    if not defined(number):
        return UNDEFINED
    return f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"


def percent(share: float | None, signed: bool = False) -> str:
    if not defined(share):
        return UNDEFINED
    sign = "+" if signed else "-"
    return f"{share * 100:{sign}.2g}%" if abs(share) < 0.01 else f"{share:{sign},.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int) -> str:
    shown = ", ".join(shortened(name, 60) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
