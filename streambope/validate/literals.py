"""Parses the lists and objects that tools write into one cell of text.

JSON, Python, numpy, DuckDB, PostgreSQL, Spark and polars differ in brackets, quotes and the mark
after a key, but hardly ever give the same text two meanings. So one lenient grammar reads them all.
"""

import codecs
import json
import re
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streambope.formats.batch import MAX_DEPTH, MAX_FEATURES
from streambope.formats.records import TOO_DEEP, TOO_WIDE, SkipCause

CUT_SHORT = "(items left out)"  # stands where the writer put `...` for the middle of a long list

_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_WORDS = {
    **dict.fromkeys(("", "None", "null", "NULL", "nan", "NaN", "<NA>", "NaT")),
    **dict.fromkeys(("True", "true", "np.True_"), True),
    **dict.fromkeys(("False", "false", "np.False_"), False),
}
_QUOTED = r"""[bu]?(?:"(?:[^"\\]++|\\.|"")*+"|'(?:[^'\\]++|\\.|'')*+')"""
_ATOM = r"(?:[-+]?(?:\d[\d.]*+(?:[eE][-+]?\d+)?|inf)|nan|None|True|False|\.\.\.)"
_WRAPPERS = "array|list|tensor|set|frozenset|Decimal|UUID|Timestamp|Counter|OrderedDict|defaultdict"
_SEQUENCES = "Row|Map|List|Vector|WrappedArray|ArraySeq|ArrayBuffer"
_CALL = rf"((?:\w+\.)+[a-zA-Z]\w*|{_WRAPPERS}|{_SEQUENCES}|\w+Vector|[A-Z]\w*(?=\(\w+=))\("
_START = rf"(?P<quoted>{_QUOTED})|(?P<opener>[\[{{(])|(?P<call>{_CALL})"
_BARE = r"(?P<bare>(?:[^,()\[\]{}]++|\([^()]*+\))*+)"
_VALUE = re.compile(rf"\s*+(?:{_START}|{_BARE})", re.DOTALL)
# numpy puts only spaces between items.
_ITEM = re.compile(
    rf"""\s*+(?:{_START}|(?P<atom>{_ATOM})(?=\s++(?:{_ATOM}[\s\]]|['"\[{{]|\w+\())|{_BARE})""",
    re.DOTALL,
)
_NAME = r"""[^,:=()\[\]{}'"]{1,200}?"""
_KEYS = {
    "{": rf"""(?P<quoted>{_QUOTED})\s*+(?::|=>?)|(?:np\.\w+\((?P<boxed>[^()]++)\)|(?P<bare>{_NAME}))
        (?::\s|=|\ ->\ )|(?P<word>[a-zA-Z_]\w*+):(?=[-\d"'\[{{])""",
    "[": rf"(?P<bare>{_NAME})\ ->\ ",
    "(": r"(?P<bare>\w++)(?:=|\ ->\ )",
}
_KEY = {
    opener: re.compile(rf"\s*+(?:{key})", re.VERBOSE | re.DOTALL) for opener, key in _KEYS.items()
}
_AFTER_ITEM = re.compile(r"(\s*+)([,\]})]?)")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,17})(\.(?:\d*[1-9]|0*)|\.\d*[eE][-+]?\d+|e[-+]\d+)?")
_ARRAY_BOUNDS = re.compile(r"(?:\[-?\d+:-?\d+\])+=")
_HSTORE = re.compile(rf"{_QUOTED}\s*=>")
_OMISSION = re.compile(r"(?:\.\.\.|…)(?: \d+ more fields?)?")
_JSON_WORDS = {"None": "null", "nan": "null", "NaN": "null", "True": "true", "False": "false"}
_BOXED_NUMBER = re.compile(r"np\.\w+\(([-+.\w]{1,24})\)")
_LONG_INTEGER = r"[\[(:,]\s*-?\d{19}"  # orjson would round it


class _OverLimitError(ValueError):
    """A cell breaks a limit on a row. Its argument is the cause."""


def parsed(texts: pa.Array, labels: bool = False, maps: bool = True) -> list[Any]:
    """Each text as a list or a dict, or None if it is neither or is past a limit.

    A record without names is a dict by place, or with `labels` the list of an action's parts.
    With `maps`, a list of pairs is a dict, since that is how pandas writes a map.

    >>> parsed(pa.array(["{'a': [1. 2.5]}", "{a,NULL}", '"k"=>"v"', "(7,x)", "[0, 1)"]))
    [{'a': [1.0, 2.5]}, ['a', None], {'k': 'v'}, {'1': 7, '2': 'x'}, None]
    """
    exact = pc.match_substring_regex(texts, _LONG_INTEGER).to_pylist()
    return [
        (None if careful else _as_json(text)) or _as_literal(text, labels, maps)
        for text, careful in zip(texts.to_pylist(), exact, strict=True)
    ]


def broken_limit(text: str) -> SkipCause | None:
    """The limit that a cell breaks, if any. Parsing stops there, so a huge cell costs little."""
    try:
        _Parser(text, labels=True, maps=False).whole()
    except _OverLimitError as error:
        return TOO_DEEP if error.args[0] == TOO_DEEP else TOO_WIDE
    except ValueError:
        pass
    return None


def _as_json(text: str) -> Any:
    """The value by a JSON parser, which is quick and also serves most of Python's cells."""
    if len(text) > 2 * MAX_FEATURES or text[0] not in "[{":
        return None
    if text.count("[") + text.count("{") > MAX_DEPTH and _nests_too_deep(text):
        return None
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    if "\\" in text or "\x00" in text:
        return None
    pieces = text.split('"' if '"' in text else "'")  # every other one is quoted
    unquoted = "\x00".join(pieces[::2])
    if "np." in unquoted:
        unquoted = _BOXED_NUMBER.sub(r"\1", unquoted)
    for word, in_json in _JSON_WORDS.items():
        unquoted = unquoted.replace(word, in_json)
    pieces[::2] = unquoted.split("\x00")
    with suppress(orjson.JSONDecodeError):
        return orjson.loads('"'.join(pieces))
    return None


def _nests_too_deep(text: str) -> bool:
    brackets = re.sub(r"[^\[\]{}]+", "", text).replace("{", "[").replace("}", "]")
    return all((brackets := brackets.replace("[]", "")) for _ in range(MAX_DEPTH))


def _as_literal(text: str, labels: bool, maps: bool) -> Any:
    try:
        value = _Parser(text, labels, maps).whole()
    except ValueError:
        return None
    return value if isinstance(value, list | dict) else None


class _Parser:
    """A recursive descent through one cell. Raises ValueError where the text fits no writer's."""

    def __init__(self, text: str, labels: bool, maps: bool) -> None:
        self.text = "{" + text + "}" if _HSTORE.match(text) else text
        self.labels, self.maps = labels, maps
        bounds = _ARRAY_BOUNDS.match(text)
        self.at = bounds.end() if bounds else 0
        self.values = self.containers = self.depth = 0

    def whole(self) -> Any:
        value = self._value(_VALUE)
        is_aside = self.text[0] == "(" and "," not in self.text  # such as "(not set)"
        if self.at < len(self.text) or is_aside:
            raise ValueError
        return self._record(value)

    def _value(self, pattern: re.Pattern[str]) -> Any:
        found = pattern.match(self.text, self.at)
        assert found is not None  # a bare value may be empty
        self.at = found.end()
        if found["opener"]:
            return self._container(found["opener"])
        if found["call"]:
            return self._call(found["call"][:-1].rpartition(".")[2])
        self.values += 1
        if self.values > MAX_FEATURES:
            raise _OverLimitError(TOO_WIDE)
        word = found[0].strip()
        return _unquoted(word) if found["quoted"] else _bare(word)

    def _container(self, opener: str) -> Any:
        start = self.at
        items, fields = self._contents(opener)
        if fields:
            if any(item != CUT_SHORT for item in items):
                raise ValueError
            return fields | dict.fromkeys(items, CUT_SHORT)
        if opener == "(":
            is_sparse = list(map(type, items)) == [int, list, list]
            return _sparse_vector(*items) if is_sparse else tuple(items)
        if opener == "{":
            return self._braced(items, self.text[start : self.at])
        if self.maps and items and all(map(_is_entry, items)) and len(dict(items)) == len(items):
            return {str(key): self._record(value) for key, value in items}
        return list(map(self._record, items))

    def _braced(self, items: list[Any], text: str) -> Any:
        """An array of PostgreSQL's, a set of Python's, or a struct of Spark's or polars's."""
        if not items:
            return {}
        if "'" in text and '"' not in text:
            return list(map(self._record, items))
        if re.search(r'(?:^|,)"(?!NULL")\w+"[,}]', text) or (", " in text and '"' not in text):
            return tuple(items)
        if not self.labels and all(item in ("t", "f", None) for item in items):
            return [item and item == "t" for item in items]
        return list(map(self._record, items))

    def _contents(self, opener: str) -> tuple[list[Any], dict[str, Any]]:
        """What stands before the closing bracket, without keys and with."""
        self.containers, self.depth = self.containers + 1, self.depth + 1
        if self.depth > MAX_DEPTH or self.containers > MAX_FEATURES:
            raise _OverLimitError(TOO_DEEP if self.depth > MAX_DEPTH else TOO_WIDE)
        items: list[Any] = []
        fields: dict[str, Any] = {}
        separators = set()
        mark = ""
        while mark != _CLOSERS[opener]:
            if self.text.startswith(_CLOSERS[opener], self.at):
                self.at += 1
                break
            if key := _KEY[opener].match(self.text, self.at):
                self.at = key.end()
                name = key[key.lastgroup or 0].strip()
                name = _unquoted(name) if name.endswith(("'", '"')) else name
                if name in fields:
                    raise ValueError
                fields[name] = self._record(self._value(_VALUE))
            else:
                items.append(self._value(_ITEM if opener == "[" else _VALUE))
            after = _AFTER_ITEM.match(self.text, self.at)
            assert after is not None  # both of its parts may be empty
            self.at, mark = after.end(), after[2]
            if mark != _CLOSERS[opener]:
                separators.add(mark)
                spaced = opener == "[" and after[1] and not mark
                if not (mark == "," or spaced) or len(separators) > 1:
                    raise ValueError
        self.depth -= 1
        return items, fields

    def _call(self, name: str) -> Any:
        """What Python or Scala prints as `name(...)`."""
        items, fields = self._contents("(")
        if name in ("datetime", "date", "time") and all(type(item) is int for item in items):
            return _iso_time([1970, 1, 1, *items] if name == "time" else items)
        if name == "SparseVector" and list(map(type, items)) == [int, dict]:
            return _sparse_vector(items[0], list(map(int, items[1])), list(items[1].values()))
        if not items:
            return fields or None
        if re.fullmatch(_SEQUENCES, name):
            return tuple(items) if name == "Row" else list(map(self._record, items))
        return items[-1 if name == "defaultdict" else 0]

    def _record(self, value: Any) -> Any:
        """A tuple as a dict by place, since its fields mean different things; or as a list."""
        if not isinstance(value, tuple):
            return value
        fields = list(map(self._record, value))
        return fields if self.labels else {str(n): field for n, field in enumerate(fields, 1)}


def _bare(word: str) -> Any:
    """An unquoted value. A number with a needless zero or many digits stays text, as a label."""
    if number := _PLAIN_NUMBER.fullmatch(word):
        return float(word) if number[1] else int(word)
    return CUT_SHORT if _OMISSION.fullmatch(word) else _WORDS.get(word, word)


def _unquoted(word: str) -> str:
    quote, inside = word[-1], word.lstrip("bu")[1:-1]
    if "\\" not in inside:
        return inside.replace(quote * 2, quote)
    if quote == '"':
        with suppress(ValueError):
            return str(json.loads(f'"{inside}"'))

    def meant(escape: re.Match[str]) -> str:
        return escape[2] or escape[3] or codecs.decode(escape[0], "unicode_escape")

    coded = r"x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4}|[nrt]"
    return re.sub(rf"\\(?:({coded})|(.))|({quote}){quote}", meant, inside, flags=re.DOTALL)


def _is_entry(item: Any) -> bool:
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    return isinstance(item[0], str) or (type(item[0]), type(item[1])) == (int, float)


def _sparse_vector(size: int, indices: list[Any], values: list[Any]) -> dict[str, Any]:
    """A sparse vector as the struct that Spark stores in Parquet."""
    return {"type": 0, "size": size, "indices": indices, "values": values}


def _iso_time(parts: list[int]) -> str:
    year, month, day, hour, minute, second, micro = [*parts, *[0] * 7][:7]
    return f"{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{micro:06}"
