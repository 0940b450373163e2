import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambope.report import Interval
from streambope.views.text import Digits, percent, plain, shortened


@pytest.mark.parametrize(
    ("value", "margin", "shown"),
    [
        (0.45512, 0.009, "0.455"),
        (0.45512, 0.002, "0.4551"),
        (0.00104321, 0.00014, "0.00104"),
        (1e9 + 0.51234, 0.031, "1,000,000,000.512"),
        (1234567.8, 5000, "1,234,568"),
        (0.0432, 50, "0.043"),
        (3.21987e-12, 2e-14, "3.220e-12"),
        (1.23456e30, 2e27, "1.2346e+30"),
        (1.0, 1e-17, "1.000"),
        (-0.00001, 0.3, "-0.000010"),
        (0.0, 0.0, "0.000"),
    ],
)
def test_digits_suit_the_interval(value, margin, shown):
    digits = Digits.suiting([Interval(value, value - margin, value + margin)])
    assert digits.number(value) == shown


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-1e200, 1e200), st.floats(1e-12, 10))
def test_the_ends_of_an_interval_never_look_alike(value, share):
    margin = max(abs(value) * share, 1e-200)
    interval = Interval(value, value - margin, value + margin)
    ends = Digits.suiting([interval]).span(interval).replace(",", "").split(" to ")
    assert float(ends[0]) < float(ends[1])
    assert float(ends[1]) == pytest.approx(interval.high, abs=margin / 2)


def test_an_undefined_number_is_not_shown_as_zero():
    digits = Digits.suiting([Interval(), Interval(float("nan"), 0, float("inf"))])
    assert {digits.number(None), digits.number(float("nan")), percent(None)} == {"n/a"}


def test_a_small_share_is_not_rounded_to_nothing():
    assert [percent(0.00004), percent(0.214), percent(0)] == ["0.004%", "21.4%", "0%"]


def test_control_codes_are_spelled_out_and_other_scripts_kept():
    assert plain("a\x1b[0m\x9b\n\u202e") == r"a\x1b[0m\x9b\n\u202e"
    assert plain("価格 größe می\u200cروم") == "価格 größe می\u200cروم"


def test_a_long_name_keeps_both_ends():
    assert shortened("ranker_with_a_long_name_v2", 12) == "rank...me_v2"
