"""Brings the sums and the waiting rows of a format 1 state, once they are objects, to format 2."""

from math import hypot, sqrt

import numpy as np

from streambope.accumulate.audit import Audit
from streambope.accumulate.moments import Moments
from streambope.accumulate.sums import Sums
from streambope.accumulate.target_sums import TargetSums, term_carriers
from streambope.accumulate.terms import CORE, TWIN_OF, Term
from streambope.core.arrays import padded
from streambope.estimators.base import Means
from streambope.estimators.doubly_robust import SNDR
from streambope.estimators.ips import SNIS
from streambope.estimators.replay import REPLAY
from streambope.features.context import LEVEL, level_values, slot_hashes
from streambope.features.events import Events
from streambope.features.vocabulary import Vocabulary
from streambope.weights import WEIGHTINGS

_OLD_CORE = 10


def upgrade_sums(sums: Sums, inexperience: float) -> None:
    """The old rows are their own twin, and carry the allowance for model error that they had."""
    sums.audits, learned = (
        [Audit() for _ in sums.targets],
        WEIGHTINGS[sums.metadata.weights].learned,
    )
    paired, thresholds = sums.baseline is not None, len(sums.thresholds)
    green = inexperience / max(sums.rows, 1)
    is_continuous = "continuous" in sums.metadata.types
    for own in (own for by_width in sums.targets for own in by_width):
        _share_out_support(own)
        own.carriers = term_carriers(thresholds, paired)
        own.anchors = len(own.carriers) if paired else CORE
        for moments in filter(
            None, (own.moments, own.recent, *own.segments.values(), *own.history)
        ):
            is_point = len(moments.first) == _OLD_CORE  # of the history
            copies = 1 if is_point else 1 + paired
            _add_terms(moments, copies)
            moments.anchors, size = CORE if is_point else own.anchors, len(moments.first) // copies
            matrix = np.eye(len(moments.first))
            for offset in range(0, len(matrix), size) if learned else ():
                means = Means(moments, None, thresholds, offset)  # type: ignore[arg-type]
                allowance = _allowance(means, green, is_continuous)
                matrix[offset + Term.OLDER_ALLOWANCE, offset + Term.ONE] = allowance
            moments.transform(matrix)


def upgrade_levels(vocabulary: Vocabulary, waiting: list[Events]) -> None:
    """Format 1 had a flag for each of a text column's first levels, where there is now one slot."""
    names, hashes = vocabulary.names, vocabulary.hashes
    contexts = [padded(each["context"], (len(names), len(each)), np.nan) for each in waiting]
    flags: dict[str, list[int]] = {}
    for slot, (column, level) in enumerate(names):
        if level is not None:
            flags.setdefault(column, []).append(slot)
    for column, slots in list(flags.items()):
        if any(((~np.isnan(context[slots])).sum(0) > 1).any() for context in contexts):
            del flags[column]  # the items of a list keep their flags
    kept = [
        slot for slot, (column, level) in enumerate(names) if level is None or column not in flags
    ]
    for events, context in zip(waiting, contexts, strict=True):
        levels = [
            np.fmax.reduce(context[slots] * level_values(hashes[slots])[:, None])
            for slots in flags.values()
        ]
        events.columns["context"] = np.vstack([context[kept], *levels])
    vocabulary.names = [*(names[slot] for slot in kept), *((column, LEVEL) for column in flags)]
    vocabulary.hashes = np.concatenate([hashes[kept], *(slot_hashes(c, LEVEL) for c in flags)])
    gone = {int(slot_hashes(column, None)[0]) for column in flags}
    vocabulary.level_columns = [key for key in vocabulary.level_columns if key not in gone]
    vocabulary.settled = None  # the models warm up again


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


def _allowance(means: Means, inexperience: float, is_continuous: bool) -> float:
    """Format 1's rule for the headline: fixed shares of some signs of bias, added in quadrature."""
    moments, offset = means.moments, means.offset
    weight, error = offset + Term.WEIGHT, offset + Term.WEIGHT_ERROR
    if moments.first[weight] <= 0:
        return 0.0
    moved = means(Term.WEIGHT_ERROR, Term.WEIGHT) - means(Term.MATCH_ERROR, Term.MATCH)
    # A target that gave only probabilities had no predicted rewards, so that term was a constant.
    direct = means(Term.DIRECT)
    has_model = moments.standard_error(direct) > 1e-12 * (1 + abs(direct.value))
    best = (SNDR if has_model else SNIS).value(means)
    apart = SNIS.value(means) - best
    disagreement = sqrt(np.fmax(apart.value**2 - moments.standard_error(apart) ** 2, 0))
    correction = (best - REPLAY.value(means)).value * (
        0.25 * inexperience**0.85 + 0.05 * (not has_model)
    )
    spread = sqrt(moments.second[error, error] / moments.second[weight, weight])
    unmatched = max(1 - moments.effective(weight) / moments.effective(Term.ONE), 0)
    unseen = (0.27 if is_continuous else 0.03) * spread * sqrt(inexperience * unmatched)
    return hypot(*np.nan_to_num([0.1 * moved.value, 0.25 * disagreement, correction, unseen]))
