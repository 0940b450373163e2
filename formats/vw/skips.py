"""Why a record of a Vowpal Wabbit log gives no row, and whether it still has a prediction."""

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES, MAX_RECORD_BYTES, Skip

VW_FORMATS = ("vw", "vw-eval", "dsjson")

MALFORMED = "malformed"
BAD_LABEL = "bad_label"
TOO_LONG = "too_long"
TOO_DEEP = "too_deep"
TOO_WIDE = "too_wide"
RAGGED_SLOTS = "ragged_slots"
UNLABELLED_SLOT = "unlabelled_slot"
UNLABELLED = "unlabelled"
NO_ACTIONS = "no_actions"
CHECKPOINT = "checkpoint"
DANGLING_REWARD = "dangling_reward"
SKIP_LEARN = "skip_learn"

BAD = frozenset({MALFORMED, BAD_LABEL, TOO_LONG, TOO_DEEP, TOO_WIDE, RAGGED_SLOTS, UNLABELLED_SLOT})
PAST_LIMIT = {
    TOO_LONG: f"a record over the limit of {MAX_RECORD_BYTES >> 20} MB",
    TOO_DEEP: f"nesting over the limit of {MAX_DEPTH} levels",
    TOO_WIDE: f"features over the limit of {MAX_FEATURES:,}",
}


def has_target(skip: Skip, format: str) -> bool:
    """Whether a target file holds records for these, though they gave no rows.

    Vowpal Wabbit predicts for any line of text, but passes over JSON that it cannot parse.
    """
    if format == "dsjson" and skip.kind == MALFORMED:
        return False
    return skip.bad or skip.kind == UNLABELLED
