"""Brings the context of a format 1 state's waiting rows to the slots that later rows will fill.

Format 1 had a flag for each of a text column's first levels, and hashed the other levels to tokens.
There is now one slot for the column. It also had no slots for the day and hour of a time.
"""

from collections.abc import Iterator

import numpy as np

from streambope.core.arrays import Array, padded
from streambope.features.context import DAY, HOUR, LEVEL, level_values, slot_hashes
from streambope.features.events import Events, Tokens
from streambope.features.vocabulary import Vocabulary
from streambope.validate.times import epoch_seconds

_FLAGS_PER_COLUMN, _FLAGS = 16, 96  # format 1's limits
_Slot = tuple[str, str, Array]  # a column, its part, and the rows' values


def upgraded_context(old: Vocabulary, waiting: list[Events]) -> tuple[Vocabulary, list[Events]]:
    """The vocabulary is that of a warm-up which has seen the waiting rows."""
    if not waiting:
        return Vocabulary(), []
    events = Events.joined(waiting)
    context = padded(events["context"], (len(old.names), len(events)), np.nan)
    texts = _text_columns(old, context)
    levels, tokens = _levels(old, context, events.tokens, texts)
    added = [*levels, *_times(old, context)]
    replaced = {slot for slots in texts.values() for slot in slots}
    kept = [s for s, row in enumerate(context) if s not in replaced and not np.isnan(row).all()]

    names = [old.names[slot] for slot in kept]
    lists = [int(slot_hashes(column, None)[0]) for column, item in names if item is not None]
    names += [(column, part) for column, part, _ in added]
    hashes = np.concatenate([old.hashes[kept], *(slot_hashes(c, part) for c, part, _ in added)])
    context = np.vstack([context[kept], *(values for *_, values in added)], dtype=np.float32)
    return Vocabulary(hashes, names, lists), [Events(events.columns | {"context": context}, tokens)]


def _text_columns(old: Vocabulary, context: Array) -> dict[str, list[int]]:
    """Each one's flags. Where a row has several, the column is a list, and keeps them."""
    flags: dict[str, list[int]] = {}
    for slot, (column, level) in enumerate(old.names):
        if level is not None:
            flags.setdefault(column, []).append(slot)
    return {c: slots for c, slots in flags.items() if (~np.isnan(context[slots])).sum(0).max() < 2}


def _levels(
    old: Vocabulary, context: Array, tokens: Tokens, texts: dict[str, list[int]]
) -> tuple[list[_Slot], Tokens]:
    """Each text column's slot, and the tokens that are left."""
    found = {
        column: np.fmax.reduce(context[slots] * level_values(old.hashes[slots])[:, None])
        for column, slots in texts.items()
    }
    # The more rows a column's flags cover, the surer its tokens are, so it chooses first.
    for column in sorted(found, key=lambda column: np.isnan(found[column]).sum()):
        if len(texts[column]) == _FLAGS_PER_COLUMN or len(old.level_columns) == _FLAGS:
            own = _level_tokens(tokens, ~np.isnan(found[column]))
            hashes = tokens.hashes[own].astype(np.uint64) << np.uint64(32)
            found[column][tokens.rows[own]] = level_values(hashes)
            tokens = Tokens(tokens.rows[~own], tokens.hashes[~own], tokens.values[~own])
    return [(c, LEVEL, values) for c, values in found.items() if not np.isnan(values).all()], tokens


def _level_tokens(tokens: Tokens, flagged: Array) -> Array:
    """Which tokens are a column's other levels. A token does not say what column it is of.

    But a level never shares a row with a flag of its column, or with another level. One that is
    put in the wrong column by chance still tells its rows from the others.
    """
    _, token, counts = np.unique(tokens.hashes, return_inverse=True, return_counts=True)
    is_number = tokens.values != np.arcsinh(np.float32(1))
    misfits = np.bincount(token, flagged[tokens.rows] | is_number)
    ranks = np.where(misfits == 0, np.argsort(np.argsort(counts, kind="stable")), -1)[token]
    commonest = np.zeros(len(flagged), np.intp)
    np.maximum.at(commonest, tokens.rows, ranks)
    own: Array = np.bincount(token, ranks != commonest[tokens.rows])[token] == 0
    return own


def _times(old: Vocabulary, context: Array) -> Iterator[_Slot]:
    """Of times since 1970, which float32 has kept to about two minutes."""
    for (column, level), numbers in zip(old.names, context, strict=True):
        if level is None and not np.isnan(seconds := epoch_seconds(numbers)).all():
            days, rest = np.divmod(seconds, 86_400)
            yield from ((column, DAY, days), (column, HOUR, np.floor(rest) / 3600))
