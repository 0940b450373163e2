"""One SQL expression: parsed, checked to depend on its row alone, and with its columns listed."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Any

from streambope.errors import UsageError
from streambope.prepare.database import SqlError, scratch

Node = dict[str, Any]

_SELECT = "SELECT "
_NOT_OF_ONE_ROW = {
    "SUBQUERY": "a subquery",
    "WINDOW": "a window function",
    "STAR": "a choice of several columns",
    "POSITIONAL_REFERENCE": "a column's position",
    "PARAMETER": "a parameter",
}
_CLOCK_WORDS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
_OF_THE_SESSION = {"current_setting", "current_schemas", "getvariable", "in_search_path"}
_MANY_ROWS = {"unnest", "unlist"}
_EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
_EQUALITIES |= {"COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"}
# These give the same for the integer 3 as for the float 3.0.
_ARITHMETIC = {"+", "-", "*", "/", "**", "^", "pow", "power", "sqrt", "exp", "ln", "log", "log10"}
_ARITHMETIC |= {"abs", "sign", "floor", "ceil", "greatest", "least", "sin", "cos", "tanh"}
_OF_TEXT = re.compile(
    r"!?~~[*~]?|\|\||lower|upper|[lr]?trim|concat(_ws)?|(starts|ends)_with|prefix|suffix|contains"
    r"|substr(ing)?|left|right|replace|split_part|regexp_\w+"
)
_STARTS_AS_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(eq=False)
class Expression:
    """What a user typed, and the SQL that DuckDB writes for it, in which every name is quoted."""

    option: str  # as messages name it, such as "--derive rule"
    text: str
    sql: str = ""
    columns: dict[str, int] = field(default_factory=dict)  # dotted names, with their first places
    labels: set[str] = field(default_factory=set)  # the columns that it compares with text
    copied: set[str] = field(default_factory=set)  # those that it only hands on
    literals: set[str] = field(default_factory=set)  # the texts that it spells out
    texts: set[str] = field(default_factory=set)  # its labels, and what it gives to text functions
    # Each * and /, with the columns on either side.
    products: list[tuple[str, list[set[str]]]] = field(default_factory=list)
    needs_integers: bool = False

    def place(self, offset: int) -> str:
        """`offset` counts bytes of the text."""
        before = len(self.text.encode()[: max(offset, 0)].decode(errors="ignore"))
        if rest := self.text[before:].strip():
            return f"{self.option}, at character {before + 1} ({rest[:30]!r})"
        return f"{self.option}, at the end of {self.text[-30:]!r}"

    def refusal(self, offset: int, fault: str) -> UsageError:
        return UsageError(f"{self.place(offset)}: {fault}")


@lru_cache(256)
def parsed(option: str, text: str) -> Expression:
    expression = Expression(option, text)
    try:
        _analyse(expression)
    except (RecursionError, SqlError):
        advice = "Group its terms in parentheses, or derive its parts first."
        raise expression.refusal(0, f"it is nested too deeply. {advice}") from None
    return expression


def _analyse(expression: Expression) -> None:
    tree = _tree(text := expression.text)
    if tree["error"]:
        offset = int(tree.get("position", 0)) - len(_SELECT)
        raise expression.refusal(
            offset,
            f"{tree['error_message'][:200]}. Write one SQL expression, with text in 'single' "
            'quotes and unusual column names in "double" ones.',
        )
    if (root := _only_expression(tree)) is None:
        raise expression.refusal(0, "write one SQL expression, as would follow WHERE.")
    nodes = list(_nodes(root))
    for node in nodes:
        is_quoted = text.encode()[_offset(node) :].startswith(b'"')  # a column, whatever its name
        if not (is_quoted and node["class"] == "COLUMN_REF") and (fault := _fault(node)):
            raise expression.refusal(_offset(node), fault)
    _list_columns(expression, nodes)
    expression.literals = {text for text in map(_literal, nodes) if text is not None}
    expression.labels = _compared_with_text(nodes)
    expression.texts = expression.labels.union(
        _name(part)
        for node in nodes
        if _OF_TEXT.fullmatch(node.get("function_name", "").lower())
        for argument in node["arguments"]
        if (part := next(_nodes(argument)))["class"] == "COLUMN_REF"
    )
    expression.products = [
        (node["function_name"][0], list(map(_columns_in, node["arguments"])))
        for node in nodes
        if node.get("function_name") in ("*", "/", "//")
    ]
    expression.copied = _only_handed_on(root, nodes)
    expression.needs_integers = any(
        node["class"] == "CAST"
        or node["type"].startswith("ARRAY_")
        or node.get("function_name", "+") not in _ARITHMETIC
        for node in nodes
    )
    [(sql,)] = scratch().rows("SELECT json_deserialize_sql(?)", json.dumps(tree))
    expression.sql = sql.removeprefix(_SELECT)


def _tree(text: str) -> Node:
    tree: Node = json.loads(scratch().rows("SELECT json_serialize_sql(?)", _SELECT + text)[0][0])
    return tree


def _only_expression(tree: Node) -> Node | None:
    """None if the text goes on to further expressions, clauses or statements."""
    query, *more = (statement["node"] for statement in tree["statements"])
    bare = _tree("1")["statements"][0]["node"]
    if more or any(query.get(key) != part for key, part in bare.items() if key != "select_list"):
        return None
    root, *more = query["select_list"]
    return None if more or root["alias"] else root


def _nodes(root: Node) -> Iterator[Node]:
    waiting: list[Any] = [root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict) and "class" in item:
            yield item
        if isinstance(item, dict | list):
            waiting += reversed(item.values() if isinstance(item, dict) else item)


def _offset(node: Node) -> int:
    offset: int = node["query_location"]
    return offset - len(_SELECT) if offset < 2**32 else 0


def _fault(node: Node) -> str | None:
    what = _NOT_OF_ONE_ROW.get(node["class"])
    if node["class"] == "COLUMN_REF" and _name(node) in _CLOCK_WORDS:
        return _changing(_name(node))
    if node["class"] == "FUNCTION":
        return _function_fault(node["function_name"].lower(), len(node["arguments"]))
    return what and _other_rows(what)


@cache
def _function_fault(name: str, arguments: int) -> str | None:
    if name in _MANY_ROWS:
        return _other_rows(f"{name}()")
    forms = _functions().get(name)
    if forms is None:
        near = "".join(f" Did you mean {n}?" for n in get_close_matches(name, _functions(), 1, 0.8))
        return f"there is no function or operator {name!r}.{near}"
    kinds = {kind for kind, _, _ in forms}
    if kinds.isdisjoint({"scalar", "macro"}):
        return _other_rows(f"{name}()")
    stabilities = {stability for _, stability, _ in forms}
    reads_clock = "CONSISTENT_WITHIN_QUERY" in stabilities and arguments <= (name == "age")
    if reads_clock or name in _OF_THE_SESSION or "VOLATILE" in stabilities:
        return _changing(f"{name}()")
    for kind, _, definition in forms:
        inner = _nodes(_tree(definition)) if kind == "macro" else ()
        if any(_fault(node) for node in inner if node.get("function_name") not in (name, "error")):
            return f"{name}() depends on more than the row, so no two runs need agree."
    return None


@cache
def _functions() -> dict[str, list[tuple[str, str, str]]]:
    found: dict[str, list[tuple[str, str, str]]] = {}
    for name, kind, stability, definition in scratch().rows(
        "SELECT DISTINCT function_name, function_type, stability, macro_definition "
        "FROM duckdb_functions()"
    ):
        found.setdefault(name, []).append((kind, stability, definition))
    return found


def _other_rows(what: str) -> str:
    return f"{what} is not allowed, since an expression sees one row and gives one value."


def _changing(what: str) -> str:
    return (
        f"{what} differs from one run to the next. Write a fixed value, or for a sample "
        "something like md5_number(id::VARCHAR) % 10 = 0."
    )


def _name(node: Node) -> str:
    return ".".join(node["column_names"]).lower()


def _columns_in(root: Node) -> set[str]:
    return {_name(node) for node in _nodes(root) if node["class"] == "COLUMN_REF"}


def _list_columns(expression: Expression, nodes: list[Node]) -> None:
    """Each dotted name becomes one column's, since a log may nest its fields or not."""
    references = [node for node in nodes if node["class"] == "COLUMN_REF"]
    bound: set[int] = set()
    for node in nodes:
        if node["class"] == "LAMBDA" and node.get("syntax_type") == "LAMBDA_KEYWORD":
            own = _columns_in(node["lhs"])
            inside = (n for n in _nodes(node) if n["class"] == "COLUMN_REF")
            bound |= {id(n) for n in inside if n["column_names"][0].lower() in own}
    for node in sorted(references, key=_offset):
        if id(node) not in bound:
            node["column_names"] = [_name(node)]
            expression.columns.setdefault(_name(node), _offset(node))


def _literal(node: Node) -> str | None:
    literal = node.get("literal") or {}
    return literal["text"] if literal.get("kind") == "STRING" else None


def _compared_with_text(nodes: list[Node]) -> set[str]:
    names = set()
    for node in nodes:
        if node["type"] in _EQUALITIES:
            sides = node.get("children") or [node["left"], node["right"]]
            texts = [text for text in map(_literal, sides) if text is not None]
            if texts and not any(map(_STARTS_AS_DATE.match, texts)):
                names |= {_name(side) for side in sides if side["class"] == "COLUMN_REF"}
    return names


def _only_handed_on(root: Node, nodes: list[Node]) -> set[str]:
    results = {id(node) for node in _results(root)}
    references = [node for node in nodes if node["class"] == "COLUMN_REF"]
    return set(map(_name, references)) - {_name(n) for n in references if id(n) not in results}


def _results(node: Node) -> Iterator[Node]:
    """The parts whose value may be the whole expression's."""
    if node["class"] == "CASE":
        parts = [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    else:
        parts = node["children"] if node["type"] == "OPERATOR_COALESCE" else []
    yield node
    for part in parts:
        yield from _results(part)
