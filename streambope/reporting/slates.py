"""One target's estimates on a log of slates: under each assumption, and for each slot."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streambope.accumulate.moments import Moments
from streambope.accumulate.slates import SlateSums
from streambope.accumulate.terms import CORE, Term
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.estimators import ESTIMATORS, SLATE_ESTIMATORS
from streambope.estimators.base import LOG_MEAN, Estimator, Means
from streambope.estimators.inference import Inference
from streambope.estimators.intervals import CriticalValue
from streambope.estimators.replay import REPLAY
from streambope.estimators.rewards import reward_summary
from streambope.report import Interval, Slot
from streambope.reporting.target import TargetEstimates
from streambope.reporting.thresholds import THRESHOLDS
from streambope.weights import WEIGHTINGS

_REPLAY_ASSUMES = "The logger did not look at anything that bears on the reward."
_UNSEEN_ROWS = 4  # about so many could have gone otherwise, as in Wilson's interval


def headline_name(sums: SlateSums, options: Options, has_model: bool) -> str:
    """The estimator that was asked for, or that fits the reward and the propensities."""
    shape, name = sums.shape, options.estimator
    if name is None:
        name = "item_position" if shape.by_slot else "pseudoinverse"
        if shape.propensities == "conditional" and not WEIGHTINGS[shape.conditional].learned:
            name = "cascade"
        return f"{name}_dr" if has_model else name
    if name not in (usable := _usable(sums)):
        log = "slates" if shape.by_slot else "slates with one reward each"
        raise InputError(f"For {log}, --estimator takes {', '.join(usable)}, not {name!r}.")
    return name


class SlateEstimates(TargetEstimates):
    """Under the assumption of one slate estimator, which it takes as its headline."""

    def __init__(
        self,
        log: SlateSums,
        name: str,
        index: int,
        has_model: bool,
        level: CriticalValue,
        options: Options,
        baseline: TargetEstimates | None = None,
    ) -> None:
        self.log, self.terms = log, SLATE_ESTIMATORS[name].terms
        sums = log.assumptions[self.terms]
        form = SLATE_ESTIMATORS[name].form(WEIGHTINGS[sums.metadata.weights].learned)
        super().__init__(sums, index, has_model, level, replace(options, estimator=form), baseline)
        self.name = name

    def under(self, name: str) -> "SlateEstimates":
        has_model, level = self.inference.has_model, self.inference.level
        return SlateEstimates(self.log, name, self.index, has_model, level, self.options)

    @cached_property
    def estimates(self) -> dict[str, Interval]:
        views = {name: self.under(name) for name in _usable(self.log)}
        found = {
            name: view.estimate(view.estimator, view.inference) for name, view in views.items()
        }
        return {"replay": self._replay(), **found}

    @property
    def assumptions(self) -> dict[str, str]:
        own = {name: SLATE_ESTIMATORS[name].assumption for name in _usable(self.log)}
        return {"replay": _REPLAY_ASSUMES, **own}

    def estimate(self, estimator: Estimator, inference: Inference) -> Interval:
        """A reward model would give a number without a single match, and nothing would check it."""
        if not inference.moments.first[inference.means.offset + Term.WEIGHT] > 0:
            return Interval()
        return self._with_thin_slots(super().estimate(estimator, inference))

    def lift(self, moments: Moments, model_share: float = 1.0) -> Interval:
        found = self._with_thin_slots(super().lift(moments, model_share), in_range=False)
        if isinstance(self.baseline, SlateEstimates) and found.low is not None:
            down, up = self.baseline.thin_reach
            return Interval(found.value, found.low - up, (found.high or 0) + down)
        return found

    def slot(self, slot: int, prefix: bool) -> Inference:
        """Of the slot's reward, with the weights of its own item or of the items down to it."""
        log, moments = self.log, self.log.slots[self.index].slots[slot]
        rewards = reward_summary(moments, log.slot_logs[slot], log.slot_centre)
        learned = WEIGHTINGS[log.shape.conditional if prefix else log.shape.marginal].learned
        means = Means(moments, rewards, 0, CORE * prefix, is_parametric=self.sums.contexts_recur)
        return replace(self.inference, means=means, learned=learned, audited_bias=0.0)

    @cached_property
    def shares(self) -> list[float]:
        """Of the slates that have each slot."""
        slots = self.log.slots[self.index].slots
        return [float(each.first[Term.ONE] / slots[0].first[Term.ONE]) for each in slots]

    def effective_rows(self, prefix: bool) -> list[float]:
        slots = self.log.slots[self.index].slots
        return [moments.effective(CORE * prefix + Term.WEIGHT) for moments in slots]

    def slots(self) -> list[Slot]:
        """Parts of the headline. With one reward: its own lift, and an even part of the log's."""
        by_slot, prefix = self.log.shape.by_slot, self.terms == "cascade" and self.log.shape.by_slot
        found = []
        for slot, effective in enumerate(self.effective_rows(prefix)):
            inference = self.slot(slot, prefix)
            value, logged = self._slot_value(inference), inference.interval(LOG_MEAN)
            if not by_slot:
                rest = (logged.value or 0) * (1 - 1 / sum(self.shares))
                value, logged = _moved(value, -rest), _moved(logged, -rest)
            ends = value.value, value.low, value.high
            found.append(Slot(slot + 1, inference.moments.rows, *ends, logged, effective))
        are_parts = by_slot == (self.terms != "pseudoinverse")
        return self._reconciled(found) if are_parts else found

    @cached_property
    def thin_reach(self) -> tuple[float, float]:
        """Down and up: a slot with few effective rows may earn anything, whatever those show."""
        reach, prefix = np.zeros(2), self.terms == "cascade"
        if self.log.shape.by_slot or not prefix:
            for slot, effective in enumerate(self.effective_rows(prefix)):
                if effective < THRESHOLDS.few_rows[1]:
                    rewards = self.slot(slot, prefix).means.rewards
                    room = np.array([rewards.mean - rewards.low, rewards.high - rewards.mean])
                    reach += self.shares[slot] * room * _UNSEEN_ROWS / (_UNSEEN_ROWS + effective)
        return float(reach[0]), float(reach[1])

    def _within(self, moments: Moments) -> tuple[Inference, float]:
        """Errors on unseen items add up over slots, which those on seen ones do not tell of."""
        return self.inference.on(moments), self.unsupported(moments)

    def _with_thin_slots(self, found: Interval, in_range: bool = True) -> Interval:
        if found.low is None or found.high is None or not any(self.thin_reach):
            return found
        low, high = found.low - self.thin_reach[0], found.high + self.thin_reach[1]
        if in_range and self.log.shape.by_slot:
            ranges = np.array([[log.low, log.high] for log in self.log.slot_logs])
            least, most = (self.shares @ ranges).tolist()
            low, high = max(low, min(least, found.low)), min(high, max(most, found.high))
        return Interval(found.value, low, high)

    def _slot_value(self, inference: Inference) -> Interval:
        estimator = ESTIMATORS[SLATE_ESTIMATORS[self.name].form(inference.learned)]
        means, rewards = inference.means, inference.means.rewards
        if estimator.needs_reward_model and not inference.has_model:
            return Interval()
        if inference.moments.first[means.offset + Term.WEIGHT] > 0:
            return inference.interval(estimator)
        guess = ESTIMATORS["dr" if estimator.needs_reward_model else "ips"].value(means)
        return Interval(guess.value + rewards.centre, rewards.low, rewards.high)

    def _reconciled(self, slots: list[Slot]) -> list[Slot]:
        """Learned weights are normalised and extrapolated once for the slate, and once for each
        slot. The slots share the small difference by their uncertainty, so that they add up."""
        whole = self.value(self.own.moments).value
        table = np.array([[slot.value, slot.low, slot.high] for slot in slots], float)
        doubt = np.nan_to_num(table[:, 2] - table[:, 1]) ** 2 * self.shares
        if whole is None or np.isnan(table[:, 0]).any() or not doubt.any():
            return slots
        moves = (whole - table[:, 0] @ self.shares) * doubt / (doubt @ self.shares)
        moved = (
            _moved(Interval(slot.value, slot.low, slot.high), by)
            for slot, by in zip(slots, moves.tolist(), strict=True)
        )
        return [replace(slot, **vars(ends)) for slot, ends in zip(slots, moved, strict=True)]

    def _replay(self) -> Interval:
        """Slot by slot where it can be. The sum of their intervals holds however they correlate."""
        if not self.log.shape.by_slot:
            return self.inference.interval(REPLAY)
        slots = (self.slot(slot, False).interval(REPLAY) for slot in range(len(self.shares)))
        total = self.shares @ np.array([[s.value, s.low, s.high] for s in slots], float)
        return Interval(*(None if np.isnan(end) else end for end in total.tolist()))


def _usable(sums: SlateSums) -> list[str]:
    return [name for name, each in SLATE_ESTIMATORS.items() if each.terms in sums.assumptions]


def _moved(found: Interval, by: float) -> Interval:
    return Interval(*(None if end is None else end + by for end in vars(found).values()))
