"""Warnings that a slate estimator's assumption fails, or that the log cannot give its weights."""

from collections.abc import Iterator
from dataclasses import replace
from math import hypot

import numpy as np

from streambope.accumulate.terms import CORE, Term
from streambope.estimators.base import Estimator
from streambope.estimators.doubly_robust import DR
from streambope.estimators.ips import SNIS
from streambope.report import Notice, Verdict
from streambope.reporting.slates import SlateEstimates
from streambope.reporting.target_warnings import verdict_by_count
from streambope.reporting.thresholds import THRESHOLDS
from streambope.validate.slates import SlateLayout
from streambope.validate.targets import Target
from streambope.weights import WEIGHTINGS

_COMMON_SLOT = 0.05  # the share of slates that must have a slot for it to decide a verdict
_THIN_SLOT = (30, 10)  # effective rows: caution below, and unreliable below
_DEPENDENCE = 0.05  # the least share by which weighting one slot may change another's matches
_LEAST_SLATES = 100


def slate_notices(view: SlateEstimates, target: Target, layout: SlateLayout) -> Iterator[Notice]:
    sign = _dependence(view)
    yield from _meaning(view, sign)
    if sign and view.terms == "pseudoinverse":
        other = "item_position_dr" if view.log.shape.by_slot else "cascade_dr"
        yield Notice(
            "dependent_slots",
            f"{view.name} needs slots that are filled independently, but {sign}. It is "
            f"then biased by an amount that its interval does not hold. Compare it with {other}; "
            "if that is too wide, only a reward for each slot would settle it.",
        )
    elif sign:
        message = f"pseudoinverse is biased here, since {sign}. The value does not rest on it."
        yield Notice("dependent_slots", message, "ok")
    yield from _thin_slots(view)
    broken = [*_disagreements(view, bool(sign)), *_by_slot(view), *_items_above(view)]
    yield from broken[:1] or _untested(view)
    if len(view.shares) == 1:
        yield Notice(
            "single_slot",
            "Every slate has one slot, so the value is that of one item. If the log has a row for "
            "each slot, group its rows into lists first.",
        )
    unlike, like = view.log.slots[view.index].drawn
    if like >= _LEAST_SLATES and not unlike:
        yield Notice(
            "conditioned_predictions",
            f"{target.name!r} lists the logged item first in every slot, as Vowpal Wabbit does "
            "when it learns from the log. Make the predictions with -t.",
            "unreliable",
        )
    if target.kind == "uniform" and view.log.shape.distinct and layout.has_slot_lists:
        yield Notice(
            "uniform_slot_lists",
            "Slots have their own lists and no item is shown twice, so the uniform target's chance "
            "of each item in a slot is only approximate. Of the estimates, cascade alone is exact.",
            "ok" if view.name == "cascade" else "caution",
        )


def _dependence(view: SlateEstimates) -> str | None:
    """What shows that the logger's slots depend on each other."""
    products = view.log.slots[view.index].dependence
    if view.log.shape.distinct:
        return "the logger never shows an item twice"
    excess = abs(products.mean) - THRESHOLDS.chance * products.standard_error()
    matches = view.sums.matches[view.index, 0] / view.own.moments.first[Term.ONE]
    if products.count >= _LEAST_SLATES and excess > _DEPENDENCE * matches:
        return "the logger's choice in one slot tells of its choice in another"
    return None


def _meaning(view: SlateEstimates, sign: str | None) -> Iterator[Notice]:
    """Marginal and conditional probabilities are the same thing only for independent slots."""
    shape = view.log.shape
    learned = [WEIGHTINGS[name].learned for name in (shape.marginal, shape.conditional)]
    if all(learned):
        return
    if any(learned):
        others = "item_position and pseudoinverse" if learned[0] else "cascade"
        message = (
            f"The propensities are {shape.propensities}, so the weights of {others} are learned."
        )
        yield Notice("slot_propensity", message, "ok")
    elif sign:
        yield Notice(
            "slot_propensity",
            f"Each propensity is taken both as its slot's marginal and as conditional on the slots "
            f"above, which cannot both be true, since {sign}. Say which they are with "
            "--slot-propensity marginal or conditional.",
        )
    elif shape.propensities is None:
        yield Notice(
            "slot_propensity",
            "The propensities are taken to be of independent slots, and nothing shows otherwise. "
            "If they are not, pass --slot-propensity marginal or conditional.",
            "ok",
        )


def _thin_slots(view: SlateEstimates) -> Iterator[Notice]:
    counts = view.effective_rows(prefix=view.terms == "cascade")
    common = [(rows, slot) for slot, rows in enumerate(counts) if view.shares[slot] >= _COMMON_SLOT]
    rows, slot = min(common)
    if (severity := verdict_by_count(rows, _THIN_SLOT)) != "ok":
        remedy = "Collect more rows"
        if view.terms == "cascade" and view.log.shape.by_slot:
            remedy += ", or assume more with --estimator item_position_dr"
        yield Notice(
            "thin_slot",
            f"Slot {slot + 1} rests on about {rows:.0f} effective rows, and the interval is "
            f"widened for that. {remedy}.",
            severity,
        )


def _disagreements(view: SlateEstimates, dependent: bool) -> Iterator[Notice]:
    """Of whole slates, with each other estimator that the log can support."""
    moments, names = view.log.slots[view.index].together, list(view.log.assumptions)
    values = {
        name: _form(view).value(replace(view.inference.means, moments=moments, offset=CORE * place))
        for place, name in enumerate(names)
    }
    suffix = "_dr" if view.inference.has_model else ""
    for name in reversed(names):
        other = view.under(name + suffix)
        is_thin = min(other.effective_rows(name == "cascade")) < THRESHOLDS.few_rows[1]
        if name == view.terms or is_thin or (name == "pseudoinverse" and dependent):
            continue
        gap = values[view.terms] - values[name]
        slack = THRESHOLDS.chance * moments.standard_error(gap) + _model_error(view, other)
        if abs(gap.value) > slack + 1e-9 * (view.rewards.high - view.rewards.low):
            # cascade assumes no more than item_position does, and nothing of one reward.
            harmless = view.terms == "cascade" and (name == "item_position" or len(names) == 2)
            ours, theirs = (view.estimates[each].value or 0 for each in (view.name, other.name))
            finding = f"{view.name} gives {ours:.4g} and {other.name} {theirs:.4g}"
            yield _disagreement(view, other.name, finding, "ok" if harmless else "caution")


def _by_slot(view: SlateEstimates) -> Iterator[Notice]:
    """cascade can test the first slots, though it has too few rows for the last."""
    if view.terms != "item_position":
        return
    total = error = 0.0
    for slot, rows in enumerate(view.effective_rows(prefix=True)):
        if slot and rows >= THRESHOLDS.few_rows[0]:
            own, other = (view.slot(slot, prefix) for prefix in (False, True))
            gap = (_form(view).value(own.means) - _form(view).value(other.means)) * view.shares[
                slot
            ]
            total, error = total + gap.value, hypot(error, own.moments.standard_error(gap))
            share = (slot + 1) / len(view.shares)
            if abs(total) > THRESHOLDS.chance * error + share * _model_error(view) > 0:
                finding = f"Down to slot {slot + 1}, {view.name} is {total:+.2g} from cascade"
                yield _disagreement(view, "cascade", finding, "caution")


def _items_above(view: SlateEstimates) -> Iterator[Notice]:
    """A regression of each slot's error on the predicted rewards above it, which uses every row.

    The slot's own prediction and those below it stand in for what the context explains.
    """
    if view.terms != "item_position" or not view.inference.has_model:
        return
    bias = variance = 0.0
    for share, products in list(
        zip(view.shares, view.log.slots[view.index].neighbours, strict=True)
    )[1:]:
        if (rows := products[0, 0]) >= _LEAST_SLATES:
            inverse = np.linalg.pinv(products[:-1, :-1], 1e-10, hermitian=True)
            slopes = inverse @ products[:-1, -1]
            noise = max(products[-1, -1] - slopes @ products[:-1, -1], 0) / (rows - len(slopes))
            change = share * (products[0, -2] - products[0, -3]) / rows
            bias += slopes[-1] * change
            variance += noise * inverse[-1, -1] * change**2
    multiplier = view.inference.level.multiplier(view.own.moments)
    reach = view.inference.budget(view.estimator)[1].half_width(multiplier)
    if reach is not None and abs(bias) > max(THRESHOLDS.chance * variance**0.5, reach) > 0:
        yield Notice(
            "slots_interact",
            f"A slot's reward moves with the items above it, which {view.name} assumes it does "
            f"not. That suggests a bias of about {bias:+.2g}. Compare it with cascade_dr.",
        )


def _untested(view: SlateEstimates) -> Iterator[Notice]:
    """Only slates that begin as the target's does show what its items do to each other."""
    if view.terms != "item_position":
        return
    for slot, rows in enumerate(view.effective_rows(prefix=True)):
        if slot and rows < THRESHOLDS.few_rows[1] and view.shares[slot] >= _COMMON_SLOT:
            yield Notice(
                "untested_assumption",
                f"The log seldom shows the target's first {slot + 1} items together, so it cannot "
                f"tell whether they take reward from each other, as similar items do. {view.name} "
                "assumes that they do not.",
                "caution" if slot == 1 else "ok",
            )
            return


def _disagreement(view: SlateEstimates, other: str, finding: str, severity: Verdict) -> Notice:
    doubted = other if severity == "ok" else view.name
    remedy = " cascade assumes less." if severity != "ok" and other.startswith("cascade") else ""
    return Notice(
        "estimators_disagree",
        f"{finding}, further apart than chance allows. So the assumption of {doubted} "
        f"may be false: {view.assumptions[doubted]}{remedy}",
        severity,
    )


def _form(view: SlateEstimates) -> Estimator:
    return DR if view.inference.has_model else SNIS


def _model_error(*views: SlateEstimates) -> float:
    return sum(view.inference.budget(view.estimator)[1].model_error for view in views)
