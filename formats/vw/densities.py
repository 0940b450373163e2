"""Turns the piecewise-constant densities of `--cats_pdf` into distributions over a few actions.

A density is cut into strata. Each gives one action, drawn from the density within it, which
carries the stratum's exact mass. So the mean of any function over these actions is unbiased for
its integral, as it would not be on a fixed grid. Strata are equal in the square root of the
density, which keeps both a narrow peak and a wide floor covered.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import fractions
from streambope.formats.vw.words import Floats, Index, Mask, any_of, numbers, offsets, ranges

STRATA = 32  # as many entries as a target's distribution keeps whole
_UNITS = 2**36  # shares are whole numbers, so that no record's sums depend on those before it
_TOUCHING = 1e-5  # bounds are printed with six digits


def density_pieces(records: pa.Array) -> tuple[pa.Array, Floats, Mask]:
    """Each record's pieces (left, right and mass), their total mass, and whether it is readable."""
    spelled = pc.replace_substring_regex(pc.utf8_rtrim(records, ","), r"([\d.])-", r"\1:")
    pieces = pc.split_pattern(spelled, ",")
    fields = pc.split_pattern(pieces.values, ":")
    edges, at = pieces.offsets.to_numpy(), fields.offsets.to_numpy()
    parsed = np.append(numbers(fields.values).clip(-1e30, 1e30), np.nan)
    left, right, density = (parsed[np.where(np.diff(at) == 3, at[:-1] + n, -1)] for n in range(3))
    record = ranges(edges[:-1], edges[1:])[1]
    follows = np.diff(record, prepend=-1) == 0
    overlaps = follows & (left < np.roll(right, 1) - _TOUCHING * np.abs(left))
    proper = (right >= left) & (density >= 0) & ~overlaps
    mass = np.where(proper, (right - left) * density, 0)
    columns = pa.StructArray.from_arrays([left, right, mass], ["left", "right", "mass"])
    totals = np.bincount(record, mass, len(records)).astype(float)
    return pa.ListArray.from_arrays(edges, columns), totals, ~any_of(record, ~proper, len(records))


def drawn_actions(pieces: pa.Array, sound: Mask, lines: Index) -> pa.Array:
    """Maps from action to probability, empty unless `sound`. A record's line seeds its draw."""
    left, right, mass = (field.to_numpy() for field in pieces.values.flatten())
    record = pc.list_parent_indices(pieces).to_numpy()
    kept = sound[record] & (mass > 0)
    left, width, mass = left[kept], (right - left)[kept], mass[kept]
    record = (np.cumsum(sound) - 1)[record[kept]]
    edges = offsets(np.bincount(record))
    by_root, by_mass = _cumulative(np.sqrt(mass * width), record), _cumulative(mass, record)

    low, high = by_root[edges[:-1], None], by_root[edges[1:], None]
    piece, part = _located(by_root, low + (high - low) * np.arange(STRATA) // STRATA)
    starts = by_mass[piece] + (part * np.diff(by_mass)[piece]).astype(np.int64)
    sizes = np.diff(starts, append=by_mass[edges[1:], None])
    shifts = fractions(lines[sound], seed=0)[:, None]
    filled = sizes > 0
    piece, part = _located(by_mass, (starts + (shifts * sizes).astype(np.int64))[filled])
    counts = np.zeros(len(sound), np.int64)
    counts[sound] = filled.sum(1)
    shares = (sizes / sizes.sum(1, keepdims=True))[filled]
    return pa.MapArray.from_arrays(offsets(counts), left[piece] + part * width[piece], shares)


def _cumulative(amounts: Floats, record: Index) -> Index:
    """The running sum of each piece's share of its record, from 0."""
    shares = np.ceil(amounts / np.bincount(record, amounts)[record] * _UNITS)
    return np.append(0, np.cumsum(shares.astype(np.int64)))


def _located(cumulative: Index, marks: Index) -> tuple[Index, Floats]:
    """The piece in which each mark falls, and how far into it, from 0 to 1."""
    piece = np.searchsorted(cumulative, marks, "right") - 1
    return piece, (marks - cumulative[piece]) / np.diff(cumulative)[piece]
