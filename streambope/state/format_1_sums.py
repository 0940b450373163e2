"""Brings the sums of a format 1 state, once they are objects, to format 2."""

from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from streambope.accumulate.audit import Audit
from streambope.accumulate.moments import Moments
from streambope.accumulate.sums import Sums
from streambope.accumulate.target_sums import TargetSums, term_carriers
from streambope.accumulate.terms import CORE, TWIN_OF, Term
from streambope.core.arrays import Array
from streambope.estimators.base import Means
from streambope.estimators.doubly_robust import SNDR
from streambope.estimators.ips import SNIS
from streambope.estimators.replay import REPLAY
from streambope.validate.targets import Target
from streambope.weights import WEIGHTINGS

_OLD_CORE = 10


def upgrade_sums(sums: Sums, inexperience: float, targets: list[Target]) -> None:
    """The old rows are their own twin, and carry the allowance for model error that they had."""
    sums.audits = [Audit() for _ in sums.targets]
    paired, thresholds = sums.baseline is not None, len(sums.thresholds)
    rule = _OldRule(inexperience / max(sums.rows, 1), "continuous" in sums.metadata.types)
    for target, by_width in zip(targets, sums.targets, strict=True):
        sides = [target] if sums.baseline is None else [target, targets[sums.baseline]]
        for own in by_width:
            _share_out_support(own)
            own.carriers = term_carriers(thresholds, paired)
            own.anchors = len(own.carriers) if paired else CORE
            whole = filter(None, (own.moments, own.recent, *own.segments.values()))
            for moments, held, anchors in (
                *((moments, sides, own.anchors) for moments in whole),
                *((point, sides[:1], CORE) for point in own.history),
            ):
                _add_terms(moments, len(held))
                moments.anchors = anchors
                if WEIGHTINGS[sums.metadata.weights].learned:
                    rule.add_allowances(moments, [side.kind != "probability" for side in held])


def _add_terms(moments: Moments, copies: int) -> None:
    size = len(moments.first) // copies
    sources = [*range(_OLD_CORE), *TWIN_OF, -1, *range(_OLD_CORE, size)]
    moments.transform(np.kron(np.eye(copies), np.eye(size + 1)[sources, :size]))


def _share_out_support(own: TargetSums) -> None:
    """Segments and recent rows had none of their own, and took the whole log's."""
    whole = np.array([own.overlap.mass, own.overlap.matches]) / max(
        own.moments.first[Term.ONE], 1e-300
    )
    for moments in filter(None, (own.recent, *own.segments.values())):
        moments.support = whole * moments.first[Term.ONE]


@dataclass(frozen=True)
class _OldRule:
    """Format 1's allowance for the headline: fixed shares of some signs of bias, in quadrature."""

    inexperience: float
    is_continuous: bool

    def add_allowances(self, moments: Moments, have_models: list[bool]) -> None:
        """Of a target, and of any baseline whose terms follow its own."""
        size = len(moments.first) // len(have_models)
        offsets = range(0, len(moments.first), size)
        sides = [Means(moments, None, 0, offset) for offset in offsets]  # type: ignore[arg-type]
        signs = [self._signs(*side) for side in zip(sides, have_models, strict=True)]
        unseen = [self._unseen(side) for side in sides]
        allowances = [hypot(*signs[0], unseen[0])]
        if len(sides) == 2 and (apart := _apart(moments, size)) > 1e-6:
            # The baseline's is only read for the lift, so it is set to give the lift's as it was.
            of_lift = hypot(*(signs[0] - signs[1]) / apart, *unseen)
            allowances.append(sqrt(max(of_lift**2 - allowances[0] ** 2, 0)))
        matrix = np.eye(len(moments.first))
        for offset, allowance in zip(offsets, allowances, strict=False):
            matrix[offset + Term.OLDER_ALLOWANCE, offset + Term.ONE] = allowance
        moments.transform(matrix)

    def _signs(self, means: Means, has_model: bool) -> Array:
        moved = means(Term.WEIGHT_ERROR, Term.WEIGHT) - means(Term.MATCH_ERROR, Term.MATCH)
        best = (SNDR if has_model else SNIS).value(means)
        gap = SNIS.value(means) - best
        beyond_chance = sqrt(np.fmax(gap.value**2 - means.moments.standard_error(gap) ** 2, 0))
        share = 0.25 * self.inexperience**0.85 + 0.05 * (not has_model)
        correction = share * (best - REPLAY.value(means)).value
        disagreement = 0.25 * np.sign(gap.value) * beyond_chance
        return np.asarray(np.nan_to_num([0.1 * moved.value, disagreement, correction]))

    def _unseen(self, means: Means) -> float:
        moments = means.moments
        weight, error = means.offset + Term.WEIGHT, means.offset + Term.WEIGHT_ERROR
        if moments.first[weight] <= 0:
            return 0.0
        spread = sqrt(moments.second[error, error] / moments.second[weight, weight])
        unmatched = max(1 - moments.effective(weight) / moments.effective(Term.ONE), 0)
        return (0.27 if self.is_continuous else 0.03) * spread * sqrt(self.inexperience * unmatched)


def _apart(moments: Moments, offset: int) -> float:
    """How little of their weight a target and its baseline put on the same rows, from 0 to 1."""
    both = [Term.WEIGHT, offset + Term.WEIGHT]
    if (totals := moments.first[both]).min() <= 0:
        return 1.0
    products = moments.second[np.ix_(both, both)] / np.outer(totals, totals)
    return sqrt(max(1 - 2 * products[0, 1] / products.trace(), 0))
