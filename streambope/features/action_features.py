"""Features of actions: from a table of them, or listed in each row."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from streambope.core.arrays import Array, hashed, padded, positions
from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.features.context import Features, UnusableCells, features_of, number_feature
from streambope.features.vocabulary import Vocabulary
from streambope.validate.actions import ActionReader
from streambope.validate.available import AvailableActions
from streambope.validate.distributions import label_keys
from streambope.validate.leaves import leaves
from streambope.validate.lookup import find
from streambope.validate.nesting import listed_rows, normal

HASHED_WIDTH = 32  # an action's own features are hashed to so many


@dataclass(eq=False)
class ActionFeatureTable(Saved):
    """The table of --action-features, standardised."""

    keys: Array  # (actions)
    features: Array  # (features, actions + 1)

    def __init__(self, table: pa.Table, source: str, action: str, reader: ActionReader) -> None:
        last = normal(action).rpartition(".")[2]
        name = next((n for n in (action, last, "action", "id") if find(table, n) is not None), None)
        if name is None:
            raise InputError(
                f"{source} has no column {action!r} to key its actions by; its columns are "
                f"{', '.join(map(repr, table.column_names))}."
            )
        self.keys = label_keys(reader.keys(find(table, name)))
        distinct, counts = np.unique(self.keys, return_counts=True)
        if np.isnan(distinct).any() or (counts > 1).any() or not len(distinct):
            raise InputError(f"{source} must have one row for each action in its column {name!r}.")
        rest = [i for i, n in enumerate(table.column_names) if normal(n) not in (normal(name), "")]
        dense, tokens = Vocabulary().encode(_features(table.select(rest)), len(table))
        levels = np.nanmin(dense, 1, initial=np.inf) == np.nanmax(dense, 1, initial=-np.inf)
        dense[levels] = ~np.isnan(dense[levels])
        spread = np.nanstd(dense, 1, np.float64, keepdims=True)
        dense = (dense - np.nanmean(dense, 1, np.float64, keepdims=True)) / (spread + (spread == 0))
        extra = np.zeros((HASHED_WIDTH if len(tokens.rows) else 0, len(table)))
        np.add.at(extra, (tokens.hashes % HASHED_WIDTH, tokens.rows), tokens.values)
        features = np.vstack([np.nan_to_num(dense).clip(-6, 6), extra]).astype(np.float32)
        self.features = padded(
            features, (len(features), len(table) + 1)
        )  # the last is any other action

    def equals(self, other: "ActionFeatureTable") -> bool:
        """Whether both give every action the same features, in whatever order they list them."""
        if not np.array_equal(np.sort(self.keys), np.sort(other.keys)):
            return False
        ours, theirs = (np.sort(t.features_of(self.keys[None]), axis=0) for t in (self, other))
        return ours.shape == theirs.shape and np.allclose(ours, theirs, atol=1e-5)

    def features_of(self, actions: Array) -> Array:
        features: Array = self.features[:, positions(label_keys(actions[0]), self.keys)]
        return features


def available_context(available: AvailableActions, own: csr_array | None) -> list[Features]:
    """The logger saw what was available, so that belongs to the context."""
    rows, sizes, names = available.entries.rows, available.sizes, ["actions available"]
    summaries = [np.where(sizes > 0, np.log(np.maximum(sizes, 1)), np.nan)]
    if own is not None:
        names += [f"mean action feature {number}" for number in range(HASHED_WIDTH)]
        cells = own.indices * np.intp(len(sizes)) + rows.repeat(np.diff(own.indptr)[:-1])
        sums = np.bincount(cells, own.data, HASHED_WIDTH * len(sizes))
        summaries += list(sums.reshape(HASHED_WIDTH, -1) / np.maximum(sizes, 1))
    found = [number_feature(f"({n})", each) for n, each in zip(names, summaries, strict=True)]
    found = found[not sizes.any() :]
    keys, ones = (
        pa.array(available.entries.actions[0]).dictionary_encode(),
        np.ones(len(rows), np.float32),
    )
    codes, hashes = keys.indices.to_numpy(), hashed(keys.dictionary.to_numpy(), 2)
    return [*found, Features(rows, codes, ones, hashes, None, lambda _: ("", ""), dense=False)]


def hashed_features(records: pa.Array) -> csr_array:
    """Each record's features, hashed to (records, HASHED_WIDTH); then a blank record."""
    cells = [(np.zeros(0, np.float32), np.zeros(0, np.intp), np.zeros(0, np.intp))]
    for features in _features(pa.table({"": records})):
        codes = (
            np.zeros(len(features.values), np.intp) if features.codes is None else features.codes
        )
        signs = np.where(features.hashes >> np.uint64(63), np.float32(-1), np.float32(1))
        values = np.arcsinh(features.values, dtype=np.float32) * signs.take(codes)
        values[np.isnan(values)] = 0
        places = (features.hashes % np.uint64(HASHED_WIDTH)).astype(np.intp).take(codes)
        cells.append((values, listed_rows(features.rows, len(values)), places))
    values, rows, places = (np.concatenate(column) for column in zip(*cells, strict=True))
    # Summed in double precision, so that the order of the features does not matter.
    return csr_array((values.astype(np.float64), (rows, places)), (len(records) + 1, HASHED_WIDTH))


def features_at(own: csr_array, places: Array) -> Array:
    """(HASHED_WIDTH, ...) for the records at these places; -1 is the blank one."""
    found = own[places.ravel()].astype(np.float32).toarray("F")
    return np.asarray(found.T.reshape(HASHED_WIDTH, *places.shape))


def _features(table: pa.Table) -> list[Features]:
    """An action has few features, so each level is a flag of its own."""
    found = (
        each
        for leaf in leaves(table)
        for each in features_of(leaf, None, UnusableCells(), flags=True)
    )
    return [each for each in found if each.part is None]
