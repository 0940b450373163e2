"""Warnings about the error of the models, which the twin and the audit measure."""

from collections.abc import Iterator

from streambope.accumulate.moments import Moments
from streambope.report import Diagnostics, Interval, Notice
from streambope.reporting.target import TargetEstimates
from streambope.reporting.thresholds import THRESHOLDS


def model_notices(view: TargetEstimates, diagnostics: Diagnostics) -> Iterator[Notice]:
    allowance, sampling = diagnostics.model_allowance or 0, diagnostics.sampling_error or 0
    if view.audit is not None and abs(view.audit[1]) > THRESHOLDS.audited_bias * sampling:
        column, bias = view.audit
        yield Notice(
            "bias_within_column",
            f"The models have not fully learned how the logger and the reward depend on "
            f"{column!r}, which points to a bias of about {bias:+.2g} before any correction. The "
            "interval allows for it.",
            "caution" if abs(bias) > sampling else "ok",
        )
    if could_be_overturned(view, view.own.moments):
        remedy = (
            "More rows would help" if diagnostics.more_rows_help else "More rows would not help"
        )
        yield Notice(
            "model_error",
            f"The models' error (±{allowance:.2g}, beside ±{sampling:.2g} from sampling) could "
            f"change whether this target is better or worse. {remedy}; logged propensities would "
            "settle it.",
        )
    elif diagnostics.more_rows_help is False:
        yield Notice(
            "model_limit",
            "The models have learned what they can, and their error is now most of the interval. "
            "More rows would not narrow it; logged propensities, or a fuller context, would.",
            "ok",
        )


def could_be_overturned(view: TargetEstimates, moments: Moments) -> bool:
    """Whether the lift's sign, or the finding that there is none, rests on the models."""
    if not view.inference.learned or view.index == view.sums.baseline:
        return False
    sampled, usual, doubted = (view.lift(moments, s) for s in (0, 1, THRESHOLDS.model_error_margin))
    if _width(usual) <= (1 + THRESHOLDS.negligible_model_share) * _width(sampled):
        return False
    if _is_decided(sampled):
        return not _is_decided(doubted)
    return _width(usual) > 2 * _width(sampled)


def _is_decided(lift: Interval) -> bool:
    return lift.low is not None and lift.high is not None and (lift.low > 0 or lift.high < 0)


def _width(lift: Interval) -> float:
    return 0.0 if lift.low is None or lift.high is None else lift.high - lift.low
