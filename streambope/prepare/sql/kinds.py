"""The SQL type of each cell. It follows from the cell alone, so no format or batch changes it."""

from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.formats.records import column_of, json_text
from streambope.prepare.ids import EXACT_FLOATS, present
from streambope.prepare.sql.expression import Expression
from streambope.prepare.times import MOMENT, moments_of
from streambope.validate.cells import MISSING_WORDS, text_of
from streambope.validate.literals import parsed
from streambope.validate.nesting import plain

_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_INTEGER = r"^(-?\d{1,20})(?:\.0*)?$"
_DAY = r"^\d{4}-\d\d-\d\d"
_WIDE_INTEGER = pa.decimal128(38, 0)


class Kind(IntEnum):
    """What a cell is to SQL."""

    NULL = 0
    TEXT = 1
    FLOAT = 2
    INTEGER = 3
    LONG_INTEGER = 4  # past what a float holds exactly
    BOOLEAN = 5
    DATE = 6
    TIMESTAMP = 7
    LIST = 8
    OBJECT = 9


class TypedColumn:
    """A column's cells, each with its kind, and readable as that kind or as text."""

    def __init__(self, column: pa.Array, expression: Expression, name: str) -> None:
        self._column = column = plain(column)
        self._codes: pa.Array | None = None  # text is read once for each distinct value
        kind = column.type
        self.kinds: Array
        if pa.types.is_integer(kind) or pa.types.is_floating(kind):
            if kind == pa.float32():  # 0.1 stays 0.1, as in a text log
                self._column = column = column.cast(pa.string()).cast(pa.float64())
            numbers = column.to_numpy(zero_copy_only=False).astype(np.float64)
            self.kinds = _number_kinds(numbers, pa.types.is_integer(kind), expression)
        elif (same := _kind_of_type(kind)) is not None:
            self.kinds = np.where(present(column), same, Kind.NULL)
        else:
            coded = text_of(column).fill_null("").dictionary_encode()
            self._column, self._codes = coded.dictionary, coded.indices
            kinds = _text_kinds(coded.dictionary, expression, name in expression.texts)
            self.kinds = kinds[coded.indices.to_numpy()]

    def values(self, rows: Array, kind: Kind) -> pa.Array:
        """These rows' cells, which are null or can be read as that kind."""
        is_null = self.kinds[rows] == Kind.NULL
        if kind == Kind.NULL:
            return pa.nulls(len(rows))
        places = rows if self._codes is None else self._codes.to_numpy()[rows]
        cells = self._column.take(pa.array(places, mask=is_null))
        if is_null.all():
            return pa.nulls(len(rows), _TYPES.get(kind, cells.type))
        if kind == Kind.TEXT:
            return _spelled(cells)
        if self._codes is not None:
            return _parsed(pc.utf8_trim_whitespace(cells), kind)
        return cells.cast(_TYPES.get(kind, cells.type), safe=False)


_NESTED: dict[type, Kind] = {list: Kind.LIST, dict: Kind.OBJECT}
_TYPES = {
    Kind.TEXT: pa.string(),
    Kind.FLOAT: pa.float64(),
    Kind.INTEGER: pa.int64(),
    Kind.LONG_INTEGER: _WIDE_INTEGER,
    Kind.BOOLEAN: pa.bool_(),
    Kind.DATE: pa.date32(),
    Kind.TIMESTAMP: MOMENT,
}


def _kind_of_type(kind: pa.DataType) -> Kind | None:
    for test, found in (
        (pa.types.is_boolean, Kind.BOOLEAN),
        (pa.types.is_date, Kind.DATE),
        (pa.types.is_timestamp, Kind.TIMESTAMP),
        (pa.types.is_struct, Kind.OBJECT),
        (pa.types.is_map, Kind.OBJECT),
        (pa.types.is_nested, Kind.LIST),
    ):
        if test(kind):
            return found
    return None


def _number_kinds(numbers: Array, have_all_digits: Array | bool, expression: Expression) -> Array:
    """Each mix of kinds takes a query, so whole numbers are told apart only where it matters."""
    is_long = np.abs(numbers) >= EXACT_FLOATS
    is_integer = (np.floor(numbers) == numbers) & ~is_long & expression.needs_integers
    return np.select(
        [np.isnan(numbers), is_long & have_all_digits, is_integer],
        [Kind.NULL, Kind.LONG_INTEGER, Kind.INTEGER],
        Kind.FLOAT,
    )


def _text_kinds(texts: pa.Array, expression: Expression, as_text: bool) -> Array:
    words = pc.ascii_lower(pc.utf8_trim_whitespace(texts))

    def match(pattern: str) -> Array:
        return np.asarray(pc.match_substring_regex(words, pattern))

    is_number = match(_NUMBER)
    numbers = _parsed(pc.if_else(is_number, words, None), Kind.FLOAT).to_numpy(False)
    kinds = np.where(is_number, _number_kinds(numbers, match(_INTEGER), expression), Kind.TEXT)
    kinds[match("^(true|false)$")] = Kind.BOOLEAN
    if len(places := np.flatnonzero(match(_DAY))):
        places = places[present(moments_of(texts.take(places)))]
        kinds[places] = np.where(match(_DAY + "$")[places], Kind.DATE, Kind.TIMESTAMP)
    if len(places := np.flatnonzero(match(r"^[\[{]"))):
        found = parsed(texts.take(places), maps=False)
        kinds[places] = [_NESTED.get(type(value), Kind.TEXT) for value in found]
    # Where an expression looks for 'NA', or takes the column for text, that is a country.
    meant = pc.is_in(texts, pa.array(expression.literals - {""}, pa.string()))
    meant = pc.or_(meant, pc.equal(words, "na")) if as_text else meant
    kinds[np.asarray(pc.and_not(pc.is_in(words, pa.array(MISSING_WORDS)), meant))] = Kind.NULL
    return kinds


def _parsed(texts: pa.Array, kind: Kind) -> pa.Array:
    match kind:
        case Kind.BOOLEAN:
            return pc.equal(pc.ascii_lower(texts), "true")
        case Kind.DATE | Kind.TIMESTAMP:
            return moments_of(texts).cast(_TYPES[kind])
        case Kind.LIST | Kind.OBJECT:
            return column_of(parsed(texts.fill_null("-"), maps=False))
        case Kind.LONG_INTEGER:
            return pc.replace_substring_regex(texts, _INTEGER, r"\1").cast(_WIDE_INTEGER)
    for word, number in (("true", "1"), ("false", "0")):
        texts = pc.if_else(pc.equal(pc.ascii_lower(texts), word), number, texts)
    return pc.utf8_ltrim(texts, "+").cast(pa.float64()).cast(_TYPES[kind])


def _spelled(cells: pa.Array) -> pa.Array:
    if pa.types.is_nested(cells.type):
        values = cells.to_pylist(maps_as_pydicts="lossy")
        return pa.array(map(json_text, values), pa.string())
    return text_of(cells)
