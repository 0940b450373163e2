"""Tells from the start of a prediction file what its numbers mean."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.errors import InputError
from streambope.formats.vw import predictions as forms
from streambope.formats.vw.predictions import EXACT, ROUGH, Pairs, PredictionDecoder
from streambope.formats.vw.words import NUMBER, mask, numbers

_SAMPLE_LINES = 1000
_TAG = r"(\s.*)?$"
_ACTION = rf"^\d+(\.0*)?{_TAG}"
_PAIRS = rf"^\d+:{NUMBER}(,\d+:{NUMBER})*,?{_TAG}"
_ROW = rf"^{NUMBER}((\s|, ?){NUMBER})+{_TAG}"
_POINT = rf"^{NUMBER}{_TAG}"
_SAMPLED = rf"^{NUMBER},{NUMBER}$"
_DENSITY = rf"^{NUMBER}-{NUMBER}:{NUMBER}"
_NUMBERED_COLUMNS = re.compile(r"(0,1|1,2)(,\d+)*")
_HEADER = re.compile(r"target|action|pred", re.IGNORECASE)


def choose_prediction_decoder(
    head: bytes, source: str, continuous: bool, slate: bool = False
) -> PredictionDecoder | None:
    """The decoder for a file that starts with these whole lines, or None if it is a table.

    `continuous` and `slate` tell what the log's actions are.
    """
    decoder = _line_decoder(head, source, continuous)
    if not (decoder and slate):
        return decoder
    if decoder.parse not in (forms.distributions, forms.actions):
        raise InputError(
            f"{source} does not hold a line of action:probability pairs for each slot. Write the "
            "predictions with --ccb_explore_adf or --slates."
        )
    # A slot's drawn action comes first, so the order of its pairs says nothing about them.
    notes = {code: note for code, note in decoder.notes.items() if code != "target_scores"}
    return replace(decoder, expected=f"{decoder.expected}, in each slot", notes=notes, by_slot=True)


def _line_decoder(head: bytes, source: str, continuous: bool) -> PredictionDecoder | None:
    lines, places = forms.records_in(head, bool(re.search(rb"(?m)^\d+:", head)))
    if not len(lines):
        return None

    def fits(pattern: str) -> bool:
        """A first line that differs from the rest is a table's header."""
        found = mask(pc.match_substring_regex(lines[:_SAMPLE_LINES], pattern))
        return bool(found[0] and 2 * found.sum() > len(found))

    if fits(_DENSITY):
        expected = "left-right:density pieces in ascending order, which integrate to 1"
        return PredictionDecoder(source, forms.densities, expected)
    if fits(_PAIRS):
        return _pairs_decoder(lines, source)
    if _NUMBERED_COLUMNS.fullmatch(lines[0].as_py()) and not continuous:
        return None
    # Two whole numbers are an action and its tag.
    is_row = fits(_ROW) and not continuous and not fits(r"^\d+\s\d+$")
    if is_row and 2 * forms.rows_of_probabilities(lines)[2].sum() > len(lines):
        expected = "a row of probabilities that add up to 1"
        return PredictionDecoder(source, forms.rows_of_probabilities, expected, 1)
    if fits(rf"^{NUMBER}\s\d*\.\d+(\s{NUMBER})*$"):
        raise InputError(
            f"{source} has several numbers on a line, which do not add up to 1. Write one action "
            "or one row of probabilities for each event."
        )
    if fits(_SAMPLED) and not _count(lines, r"\." if continuous else r"^[^,]*\."):
        raise InputError(
            f"{source} has a whole number and a comma on each line. If it is a table, give "
            "it a header; if that is a decimal comma, write a point."
        )
    if fits(_SAMPLED) or (fits(_POINT) and (continuous or not fits(_ACTION))):
        return PredictionDecoder(source, forms.points, "a number")
    if fits(_ACTION):
        return _actions_decoder(
            lines, bool(len(places) > 1 and (np.diff(places) > 1).all()), source
        )
    first = lines[0].as_py()
    repeated = pc.equal(lines, first).true_count > 1 and not _HEADER.search(first)
    if repeated and fits(r"^[\pL\pN_][^,;\t|{\x00]*$"):
        return PredictionDecoder(source, forms.names, "an action")
    return None


def _count(lines: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(lines, pattern).true_count)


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
