"""Tells from the start of a prediction file what its numbers mean."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.errors import InputError
from streambope.formats.vw import predictions as forms
from streambope.formats.vw.predictions import EXACT, ROUGH, Pairs, PredictionDecoder
from streambope.formats.vw.words import NUMBER, mask, numbers

_TAG = r"(\s.*)?$"
_ACTION = rf"^\d+(\.0*)?{_TAG}"
_PAIRS = rf"^\d+:{NUMBER}(,\d+:{NUMBER})*,?{_TAG}"
_ROW = rf"^{NUMBER}(\s{NUMBER})+{_TAG}"
_POINT = rf"^{NUMBER}{_TAG}"
_SAMPLED = rf"^{NUMBER},{NUMBER}$"
_DENSITY = rf"^{NUMBER}-{NUMBER}:{NUMBER}"
_HEADER = re.compile(r"target|action|pred", re.IGNORECASE)


def choose_prediction_decoder(
    head: bytes, source: str, continuous: bool
) -> PredictionDecoder | None:
    """The decoder for a file that starts with these whole lines, or None if it is a table."""
    lines, places = forms.records_in(head)
    if not len(lines):
        return None

    def fits(pattern: str) -> bool:
        """A first line that differs from the rest is a table's header."""
        found = mask(pc.match_substring_regex(lines, pattern))
        return bool(found[0] and 2 * found.sum() > len(found))

    if fits(_DENSITY):
        raise InputError(
            f"{source} holds densities, as --cats_pdf writes them. Write actions with --cats."
        )
    if fits(_PAIRS):
        return _pairs_decoder(lines, source)
    if fits(_ROW) and 2 * forms.rows_of_probabilities(lines)[2].sum() > len(lines):
        if not fits(r"^\d+\s\d+$"):  # an action, and a tag that is a number
            return PredictionDecoder(
                source, forms.rows_of_probabilities, "a row of probabilities that add up to 1", 1
            )
    if fits(_SAMPLED) and not _has_fractions(lines, r"^[^,]*\." if not continuous else r"\."):
        raise InputError(
            f"{source} has two whole numbers on a line, as in {lines[0]}. If it is a table, give "
            "it a header; if that is a decimal comma, write a point."
        )
    if fits(_SAMPLED) or (fits(_POINT) and (continuous or _mostly_fractions(lines))):
        return PredictionDecoder(source, forms.points, "a number")
    if fits(_ACTION):
        return _actions_decoder(
            lines, bool(len(places) > 1 and (np.diff(places) > 1).all()), source
        )
    if fits(_POINT):
        return PredictionDecoder(source, forms.points, "a number")
    first = lines[0].as_py()
    repeated = pc.equal(lines, first).true_count > 1 and not _HEADER.search(first)
    if repeated and fits(r"^[\pL\pN_][^,;\t|{\x00]*$"):
        return PredictionDecoder(source, forms.names, "an action")
    return None


def _has_fractions(lines: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(lines, pattern).true_count)


def _mostly_fractions(lines: pa.Array) -> bool:
    return bool(2 * pc.match_substring_regex(lines, _ACTION).true_count <= len(lines))


def _actions_decoder(lines: pa.Array, spaced: bool, source: str) -> PredictionDecoder:
    has_zero = (numbers(forms.untagged(lines)[0]) == 0).any()
    notes = {}
    if spaced and not has_zero:
        notes["target_base"] = (
            f"{source} has an empty line after each action, as Vowpal Wabbit writes when it "
            "counts actions from 0, and is read so. If it counts from 1, use --target-base 1."
        )
    base = 0 if has_zero or spaced else None
    return PredictionDecoder(source, forms.actions, "an action's number", base, notes)


def _pairs_decoder(lines: pa.Array, source: str) -> PredictionDecoder:
    """Probabilities and predicted costs are spelled alike, but costs come lowest first."""
    records = forms.untagged(lines)[0]
    pairs = Pairs.of(records.filter(Pairs.of(records).readable()))
    base = 0 if (pairs.action == 0).any() else None
    rises = pairs.steps(pairs.value)
    ranked = (rises >= 0).all()
    in_action_order = (pairs.steps(pairs.action) >= 0).all()
    exact = pairs.add_up(EXACT).all()
    rough = 2 * pairs.add_up(ROUGH).sum() > len(pairs.edges) - 1
    if ranked and not exact and not (rough and in_action_order):
        note = (
            f"{source} holds predicted costs, lowest first, as --rank_all writes them, and not "
            "probabilities. The target takes the first action of each record."
        )
        expected = "action:cost pairs, lowest first"
        return PredictionDecoder(source, forms.rankings, expected, base, {"target_scores": note})
    if not rough:
        raise InputError(
            f"{source} holds neither probabilities that add up to 1 nor costs with the lowest "
            "first. Write it with --cb_explore_adf, or keep only the chosen action on each line."
        )
    notes = {}
    if ranked and rises.any() and not (exact and in_action_order):
        notes["target_scores"] = (
            f"{source} is read as probabilities, since its records add up to 1, but has the lowest "
            "first, as --rank_all has costs. If they are costs, write it without --rank_all."
        )
    expected = "action:probability pairs that add up to 1"
    return PredictionDecoder(source, forms.distributions, expected, base, notes)
