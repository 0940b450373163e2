"""A target's value in each segment of --by."""

from streambope.accumulate.moments import Moments
from streambope.accumulate.terms import Term
from streambope.estimators.base import LOG_MEAN
from streambope.report import Notice, Segment
from streambope.reporting.model_warnings import could_be_overturned
from streambope.reporting.target import TargetEstimates
from streambope.reporting.target_warnings import verdict_by_count, verdict_of, worst
from streambope.reporting.thresholds import THRESHOLDS

# These are judged for each segment on its own rows. The target's other warnings hold for all.
_OWN = ("unsupported", "mean_weight", "model_error")


def segments_of(view: TargetEstimates, notices: list[Notice]) -> dict[str, Segment]:
    shared = [notice for notice in notices if notice.code not in _OWN]
    return {name: _segment(view, sums, shared) for name, sums in view.own.segments.items()}


def _segment(view: TargetEstimates, moments: Moments, shared: list[Notice]) -> Segment:
    value, effective = view.value(moments), moments.effective(Term.WEIGHT)
    inference, unsupported = view.inference.on(moments), view.unsupported(moments)
    mean = inference.means(Term.WEIGHT)
    off = abs(mean.value - 1) - THRESHOLDS.chance * moments.standard_error(mean) - unsupported
    verdict = worst(
        [
            verdict_of(shared),
            verdict_by_count(effective, THRESHOLDS.few_rows),
            THRESHOLDS.unsupported.verdict(unsupported),
            THRESHOLDS.learned_mean_weight.verdict(off),
            "caution" if could_be_overturned(view, moments) else "ok",
        ]
    )
    logged, lift = inference.interval(LOG_MEAN), view.lift(moments)
    return Segment(
        moments.rows, logged, value.value, value.low, value.high, lift, effective, verdict
    )
