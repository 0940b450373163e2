"""Where warnings begin. These are judgements of what matters to a user, and none is fitted."""

from dataclasses import dataclass

from streambope.report import Verdict


@dataclass(frozen=True)
class Limits:
    """A figure calls for caution above the first, and is unreliable above the second."""

    caution: float
    unreliable: float

    def verdict(self, figure: float) -> Verdict:
        if figure > self.unreliable:
            return "unreliable"
        return "caution" if figure > self.caution else "ok"


@dataclass(frozen=True)
class Thresholds:
    """The limits of each check on a target."""

    few_rows: tuple[int, int] = (100, 30)  # effective rows: caution below, and unreliable below
    few_clusters: tuple[int, int] = (30, 10)
    chance: float = 4.0  # the standard errors that a figure may be off without a cause
    unsupported: Limits = Limits(0.01, 0.1)  # share of the rows
    dominant_row: Limits = Limits(0.1, 0.25)  # share of the weight
    logged_mean_weight: Limits = Limits(0.05, 0.3)  # distance from 1
    learned_mean_weight: Limits = Limits(0.15, 0.3)
    imbalance: Limits = Limits(0.1, 0.5)  # standard deviations of the feature
    disagreement: Limits = Limits(0.05, 0.25)  # standard deviations of the reward
    audited_bias: float = 0.25  # of the sampling half-width, to be named
    negligible_model_share: float = 0.25  # of the sampling half-width
    model_error_margin: float = 1.5  # a lift must stand this many times the models' allowance


THRESHOLDS = Thresholds()
