"""When two cells are one label, and which cells are numbers."""

import numpy as np
import pyarrow as pa
import pytest

from streambope import evaluate
from streambope.validate.cells import Cells


def log_of(actions, targets):
    return {"action": actions, "reward": [1] * len(actions), "target_action": targets}


@pytest.mark.parametrize(
    ("logged", "target"),
    [
        (1, 1.0), (1, "1"), ("1.0", "1"), ("1.00", True), ("9.90", 9.9), (9.9, "9.90"),
        ("9.90", "9.9"), ("007", 7), ("np.int64(3)", 3), (10**15, 1e15), (1e18, 10**18),
        (2**53 - 1, float(2**53 - 1)), ("1e+15", 10**15), ("123e4567", "123e4567"),
        (-(10**16), -1e16),
        ("12345678901234567891.0", "12345678901234567891"),
    ],
)  # fmt: skip
def test_spellings_of_one_number_match(validated, logged, target):
    assert validated(log_of([logged], [target])).matches() == [True]


@pytest.mark.parametrize("pair", [("1.1", "1.10"), ("1.10", "1.1"), ("7", "007"), ("1e3", "1000")])
def test_a_log_that_spells_a_number_in_two_ways_holds_two_actions(validated, pair):
    first, second = pair
    found = validated(log_of([first, second] * 2, [second, second, first, first]))
    assert found.matches() == [False, True, True, False]
    notice = found.warnings["similar_actions"]
    assert notice.severity == "ok" and f"{first!r} and {second!r}" in notice.message


def test_such_labels_are_distinct_in_every_kind_of_target():
    rows = [
        {"action": action, "reward": reward, "propensity": 0.5, "offer": ["1.1", "1.10"]}
        | {"pi": {"1.1": 0.25, "1.10": 0.75}, "typed": 1.1}
        for action, reward in [("1.10", 8), ("1.1", 4)]
    ]
    found = evaluate(rows, always="1.10", target=["pi", "typed"], uniform=True, available="offer")
    values = {name: target.estimates["ips"].value for name, target in found.targets.items()}
    assert values == pytest.approx({"always:1.10": 8, "pi": 7, "typed": 4, "uniform": 6})


def test_a_spelling_that_is_logged_late_is_a_caution_unless_it_was_listed(validated):
    log = log_of(["1.1", "1.1", "1.10", "1.1"], ["1.10"] * 4)
    notice = validated(log, 2).warnings["similar_actions"]
    assert notice.severity == "caution" and "--actions" in notice.message
    listed = validated(log, 2, actions="1.1,1.10")
    assert listed.matches() == [False, False, True, False]
    assert listed.warnings["similar_actions"].severity == "ok"


@pytest.mark.parametrize("typo", ["Email", "email.", "\uff45mail"])
def test_labels_that_all_but_agree_are_distinct_and_named(validated, typo):
    found = validated(log_of(["email", typo, "sms"], ["email"] * 3))
    assert found.matches() == [True, False, False]
    assert repr(typo) in found.warnings["similar_actions"].message


def test_amounts_stay_numbers_however_they_are_spelled(validated):
    log = log_of(["0.5", "0.50", "2.25"], [0.5, 0.5, 3e15])
    assert validated(log)["action"][0] == pytest.approx([0.5, 0.5, 2.25], rel=1e-6)
    assert validated(log, action_type="continuous")["0.actions"].ravel().tolist() == [
        0.5,
        0.5,
        3e15,
    ]


def test_segments_keep_their_spelling(validated):
    log = log_of([1] * 4, [1] * 4) | {"version": ["1.1", "1.10", "2.0", "2"]}
    assert list(validated(log, by="version").validator.segments.values()) == ["1.1", "1.10", "2"]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,250.50", 1250.5), ("-$3", -3), ("$-3", -3), ("$1,250", 1250), ("12,50 €", 12.5),
        ("1.250,5 €", 1250.5), ("EUR 1 250", 1250), ("7%", 0.07), ("0,5 %", 0.005), ("12 kg", 12),
        ("250ms", 250), ("1,234.5", 1234.5), ("np.float64(0.5)", 0.5), ("1.250 €", None),
        ("1,250", None), ("1,2", None), ("5g", None), ("18-25", None), ("10% off", None),
        ("$$", None), ("555 123 456", None), ("1.2.3", None),
    ],
)  # fmt: skip
def test_numbers_with_units(text, number):
    cells = Cells.of(pa.array([text]))
    np.testing.assert_array_equal(cells.numbers, [np.nan if number is None else number])
    assert (cells.codes is None) == (number is not None)


def test_roles_take_units_and_truth_letters_but_no_times(validated):
    log = log_of(list("aaaa"), list("aaaa")) | {"propensity": ["50%"] * 4}
    found = validated(log | {"reward": ["$5", "t", "N", "12:30"]})
    assert (found["reward"].tolist(), found["propensity"].tolist()) == ([5, 1, 0], [0.5] * 3)
    assert found.skipped == {"bad_reward": 1} and "mixed_units" not in found.warnings


def test_units_that_differ_within_a_column_are_named(validated):
    log, mixed = log_of([1, 1], [1, 1]), ["5 kg", "500 g"]
    assert (
        validated(log | {"reward": ["$5", "€5"]}, 1).warnings["mixed_units"].severity
        == "unreliable"
    )
    assert (
        "'mass' holds numbers in g and kg"
        in validated(log | {"mass": mixed}, 1).warnings["mixed_units"].message
    )


@pytest.mark.parametrize("offer", [[1, 2, 3], [3, 1, 2], [1, 2, 2, 3, None]], ids=str)
def test_available_numbers_in_any_order(validated, offer):
    log = {"action": [3, 4, 2.5, 0], "reward": [1] * 4, "offer": [offer] * 4}
    found = validated(log, available="offer", uniform=True)
    assert found.skipped == {"unavailable_action": 3}
    assert found["0.actions"].ravel().tolist() == [1, 2, 3]
