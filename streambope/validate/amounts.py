"""Numbers that are written with a unit, a percent sign or thousands marks."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.validate.strings import first_bytes, holds_any, last_bytes

_CURRENCY = r"(?:US|CA|AU|NZ|HK|[RACS])?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|JPY|CNY|INR|CHF|CAD|AUD|BRL|SEK"
_MEASURE = "ms|sec|min|days?|years?|kg|mg|lbs?|km|cm|mm|ml|mL|kWh|°[CF]|kr|zł|円"
_WORD_OF_ITS_OWN = "s|h|g|m|l|L|mi|[kKMG]B"  # joined to a number, these may be a label such as 5g
_AMOUNT = (
    rf"^(?P<sign>[-+]?)(?P<before>{_CURRENCY})? ?(?P<minus>-?)(?P<digits>\.?\d[\d.,' ]*?)"
    rf"(?P<after> ?(?:%|{_CURRENCY}|{_MEASURE})| (?:{_WORD_OF_ITS_OWN}))?$"
)
# Where either mark could be the decimal one, as in "1,250", only a dollar or a pound tells.
_POINT = r"^(\d*\.?\d+|\d{1,3}([,' ]\d{3})+\.\d+|\d{1,3}([' ]\d{3})+|\d{1,3}(,\d{3}){2,})$"
_COMMA = r"^(\d+,(\d\d?|\d{4,})|0,\d+|\d{1,3}([. ]\d{3})+,\d+)$"
_THOUSANDS = r"^[1-9]\d{0,2}%s\d{3}$"
_BOXED = r"^(?:np\.\w+|tensor|Decimal)\('?([^()',]*)'?\)$"
_STARTS = np.isin(np.arange(256), list(b"0123456789+-.$ABCEGHIJNRSU\xc2\xe2"))
_DIGIT = np.isin(np.arange(256), list(b"0123456789"))


def unboxed(texts: pa.Array) -> pa.Array:
    """`np.float64(0.5)` as `0.5`."""
    if not (last_bytes(texts) == ord(")")).any():
        return texts
    return pc.replace_substring_regex(texts, _BOXED, r"\1")


def amounts_of(texts: pa.Array) -> tuple[Array, Array]:
    """Each text's number, or NaN, and its unit. A percentage is a fraction.

    >>> numbers, units = amounts_of(pa.array(["-$1,250", "12,50 €", "5%", "1.250 €", "5g"]))
    >>> numbers.tolist(), units[:3].tolist()
    ([-1250.0, 12.5, 0.05, nan, nan], ['$', '€', '%'])
    """
    numbers, units = np.full(len(texts), np.nan), np.empty(len(texts), object)
    first, last = first_bytes(texts), last_bytes(texts)
    maybe = np.flatnonzero(_STARTS[first] & (_DIGIT[first] | _DIGIT[last] | (first < ord("0"))))
    if not holds_any(texts.take(maybe), b"0123456789"):
        return numbers, units
    maybe = maybe[pc.match_substring_regex(texts.take(maybe), _AMOUNT).to_numpy(False)]
    if not len(maybe):
        return numbers, units
    sign, before, minus, digits, after = pc.extract_regex(texts.take(maybe), _AMOUNT).flatten()
    unit = pc.utf8_ltrim(pc.binary_join_element_wise(before, after, ""), " ")

    def fit(column: pa.Array, pattern: str) -> Array:
        found: Array = pc.match_substring_regex(column, pattern).to_numpy(False)
        return found

    has_unit, comma = fit(unit, "."), fit(digits, _COMMA)
    point = fit(digits, _POINT) & ~(fit(digits, _THOUSANDS % r"\.") & fit(after, "€|EUR|kr|zł"))
    point |= fit(digits, _THOUSANDS % ",") & fit(before, "^[^R]*[$£¥₹₩]|USD|GBP")
    # Without a unit, "1,2" may be a list and "555 123 456" a telephone number.
    sound = np.where(has_unit, point | comma, point & fit(digits, r"[,' ].*\."))
    with_point = pc.replace_substring(pc.replace_substring(digits, ".", ""), ",", ".")
    plain = pc.replace_substring_regex(pc.if_else(comma, with_point, digits), "[,' ]", "")
    exponent = pc.if_else(pc.equal(unit, "%"), "e-2", "")
    values = pc.binary_join_element_wise(plain, exponent, "").filter(sound).cast(pa.float64())
    negative = (fit(sign, "-") | fit(minus, "-"))[sound]
    numbers[maybe[sound]] = np.where(negative, -1, 1) * values.to_numpy()
    units[maybe[sound]] = unit.filter(sound).to_numpy(False)
    return numbers, units
