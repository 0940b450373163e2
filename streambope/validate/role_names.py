"""What a column's name suggests about its role, for `eval`'s warnings and `inspect`'s guesses."""

from functools import lru_cache

from streambope.core.names import plain_name, words_of

# Within each list, the earlier word is the stronger sign.
ACTION_WORDS = (
    "action arm treatment decision chosen shown served variant offer item recommendation ad "
    "creative price discount bid dose"
)
PROPENSITY_WORDS = "propensity propensities pscore probability prob proba p ps pr pdf"
TIME_WORDS = {"time", "timestamp", "ts", "date", "datetime", "at"}
_LOGGER_WORDS = (
    "score logged logging logger log behavior behaviour policy assignment assign selection "
    "selected sampling exploration explore choice treated treat taken true of the value"
)
_DECISION_IDS = ("decision_id", "impression_id", "row_id", "record_id", "log_id", "interaction_id")
_POSSIBLE_IDS = ("id", "uuid", "guid", "event_id", "request_id", "message_id", "auction_id")
_IS_SURELY_ID = {plain_name(name): name in _DECISION_IDS for name in _DECISION_IDS + _POSSIBLE_IDS}


@lru_cache(2**12)
def suggests_propensity(name: str) -> bool:
    """Whether a name is that of the logger's probability, rather than one of a click, say.

    >>> [suggests_propensity(n) for n in ("Action Probability", "log.pscore", "churn_propensity")]
    [True, True, False]
    """
    words, signs = words_of(name.rpartition(".")[2]), set(PROPENSITY_WORDS.split())
    loggers = signs.union(ACTION_WORDS.split(), _LOGGER_WORDS.split())
    return "[" not in name and bool(words & signs) and words <= loggers


def names_decisions(name: str) -> bool | None:
    """True for a decision's id, False for a name that other ids go by too, and else None.

    >>> [names_decisions(n) for n in ("meta.decisionId", "ID", "user.id", "session_id")]
    [True, False, None, None]
    """
    outer, _, last = plain_name(name).rpartition(".")
    is_sure = _IS_SURELY_ID.get(last)
    return None if last in ("id", "uuid", "guid") and outer not in ("", "context") else is_sure
