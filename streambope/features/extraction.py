"""From valid rows to events: the context and the actions' features become arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streambope.core.arrays import trimmed
from streambope.features.action_features import available_context, features_at, hashed_features
from streambope.features.context import Features, UnusableCells, features_of
from streambope.features.events import Events
from streambope.features.vocabulary import Vocabulary
from streambope.validate.leaves import leaves, matches
from streambope.validate.validator import Validator, ValidRows


def extract(
    rows: ValidRows, validator: Validator, vocabulary: Vocabulary, categorical: Sequence[str]
) -> Events:
    columns, found = dict(rows.columns), _context(rows, validator, categorical)
    if (available := rows.available) is not None:
        own = None if available.features is None else hashed_features(available.features)
        found += available_context(available, own)
        columns["available"] = trimmed(available.table())
        if own is not None:
            columns["action_features"] = features_at(own, available.place_of(columns["action"]))
            for name in [name for name in columns if name.endswith(".actions")]:
                places = available.place_of(columns[name])
                columns[name.replace(".actions", ".action_features")] = features_at(own, places)
    columns["context"], tokens = vocabulary.encode(found, len(columns["row"]))
    return Events(columns, tokens)


def _context(rows: ValidRows, validator: Validator, categorical: Sequence[str]) -> list[Features]:
    roles, counts = validator.roles, validator.skip_counts
    found, unusable = [], UnusableCells()
    for leaf in leaves(rows.context):
        if isinstance(leaf.names, str) and any(matches(leaf.names, p) for p in categorical):
            leaf = replace(leaf, cells=leaf.cells.with_padded_numbers_as_text())
        admitted = roles.in_context(leaf)
        kept = admitted if isinstance(admitted, np.ndarray) else None
        if admitted is not False and (features := list(features_of(leaf, kept, unusable))):
            roles.note_context(leaf, kept)
            found += features
    counts.infinite += unusable.infinite
    return found
