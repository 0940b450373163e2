"""Lists and objects in cells, as other tools write them."""

import json
import re

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambope import evaluate
from streambope.validate.leaves import leaves
from streambope.validate.literals import parsed

GOOD = {"action": "a", "reward": 1, "target_action": "a"}
SPARK_VECTOR = pa.struct(
    {
        "type": "int8",
        "size": "int32",
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)


def flattened(cells):
    """Each row's values by name. A text's place in its list does not matter."""
    rows = [set() for _ in range(len(cells))]
    for leaf in leaves(pa.table({"c": cells})):
        for place, number in enumerate(leaf.cells.numbers.tolist()):
            name = leaf.name_array[0 if leaf.codes is None else leaf.codes[place]].as_py()
            row = rows[place if leaf.rows is None else leaf.rows[place]]
            if leaf.cells.codes is not None and leaf.cells.codes[place] >= 0:
                row.add((re.sub(r"\[\d+\]$", "", name), leaf.cells.shown(place)))
            elif (shown := leaf.cells.shown(place)) != "nan":
                row.add((name, shown if np.isnan(number) else number))
    return rows


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ('{"x": 1.5, "y": NaN, "z": -Infinity}', {"x": 1.5, "z": -np.inf}),
        ("{'x': True, 'y': None, 'z': \"it's\", 'w': nan}", {"x": 1, "z": "it's"}),
        ("{'x': np.float64(0.5), 'y': np.str_('a'), 'z': np.True_}", {"x": 0.5, "y": "a", "z": 1}),
        ("{np.int64(0): np.float32(0.25), 1: 0.75}", {"0": 0.25, "1": 0.75}),
        ("{'v': array([1.e+00, 2.e-09], dtype=float32), 'e': <NA>}", {"v": [1, 2e-9]}),
        ("{'d': Decimal('1.5'), 't': datetime.date(2024, 1, 2)}", {"d": 1.5, "t": "2024-01-02"}),
        ("{'t': Timestamp('2024-01-02 03:00:00+0100', tz='CET')}", {"t": "2024-01-02 03:00"}),
        ("defaultdict(<class 'int'>, {'a': 1})", {"a": 1}),
        ("OrderedDict([('a', 1), ('b', 2)])", {"a": 1, "b": 2}),
        ("[ 0.5  -1.25\n  3.     nan]", [0.5, -1.25, 3, None]),
        ("[[1 2]\n [3 4]]", [[1, 2], [3, 4]]),
        ("[ True False]", [1, 0]),
        ("['a b' None 'c']", ["a b", "c"]),
        ("[{'a': 1} {'a': 2}]", [{"a": 1}, {"a": 2}]),
        ("[array([1, 2]) array([3])]", [[1, 2], [3]]),
        ("tensor([0.1000, 0.2000])", [0.1, 0.2]),
        ("{'a', 'b'}", ["a", "b"]),
        ("{'a': x y, 'b': 'it\\'s, [q]', 'c': NULL}", {"a": "x y", "b": "it's, [q]"}),
        ("[10 percent off, Shoes (red)]", ["10 percent off", "Shoes (red)"]),
        ("{a=0.1, b c=[1, 2]}", {"a": 0.1, "b c": [1, 2]}),
        ('{a,"b \\"c\\"",NULL}', ["a", 'b "c"']),
        ("{{1,2},{3,4}}", [[1, 2], [3, 4]]),
        ("[0:1]={0.5,1e-05}", [0.5, 1e-5]),
        ("{t,f}", [1, 0]),
        ('"a"=>"1.5", "b"=>NULL, "c d"=>"x"', {"a": 1.5, "c d": "x"}),
        ('(1.5,"a ""b""",,"{1,2}")', {"1": 1.5, "2": 'a "b"', "4": [1, 2]}),
        ('{"(1,a)","(2,b)"}', [{"1": 1, "2": "a"}, {"1": 2, "2": "b"}]),
        ("{a -> 1, b c -> null, d -> [x, y]}", {"a": 1, "d": ["x", "y"]}),
        ("[a -> 1, b -> 2]", {"a": 1, "b": 2}),
        ("{1.5, x, [1, 2]}", {"1": 1.5, "2": "x", "3": [1, 2]}),
        ('{1.5,"x",[1, 2]}', {"1": 1.5, "2": "x", "3": [1, 2]}),
        ("Row(a=1, b=Row(c='x'))", {"a": 1, "b": {"c": "x"}}),
        ("WrappedArray(a, b)", ["a", "b"]),
        ("Map(a -> 1)", {"a": 1}),
        ("(4,[0,3],[1.0,2.5E-4])", [1, 0, 0, 2.5e-4]),
        ("(2,[],[])", [0, 0]),
        ("SparseVector(3, {1: 2.0})", [0, 2, 0]),
        ("DenseVector([1.0, 2.0])", [1, 2]),
        ('{"type":1,"values":[1.0,2.0]}', [1, 2]),
        ("{'type': 0, 'size': 2, 'indices': array([1]), 'values': array([3.])}", [0, 3]),
    ],
)
def test_a_cell_gives_what_its_json_gives(text, meant):
    expected = flattened([json.dumps(meant)])
    assert expected[0] and not any(name == "c" and value[0] in "[{" for name, value in expected[0])
    assert flattened([text, None, text]) == [*expected, set(), *expected]


@pytest.mark.parametrize(
    "text", ["(not set)", "(0.5, 1.0]", "[ad] Sale [new]", "Basic(2)", '"quoted"', ":)", "{a,b"]
)
def test_other_text_stays_text(text):
    assert flattened([text]) == [{("c", text)}]


TEXTS = st.text("ab1 ,:=[}('\"\\\n\x00é\u200b😀\U00100000", max_size=5)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**17), 10**17) | TEXTS
    | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)  # fmt: skip


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(VALUES, st.sampled_from([repr, json.dumps]))
def test_python_and_json_values_come_back(value, write):
    texts = [write([value, np.nan]), write([value])[:-1] + ", NULL]"]  # the quick way and the slow
    assert parsed(pa.array(texts)) == [[value, None]] * 2


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*"[]{}(),:='\" \\1a.", "->", "Row(", "np.f(", "..."]), max_size=12)
)
def test_no_text_raises(pieces):
    assert len(flattened(["[" + "".join(pieces) + "]", "{" + "".join(pieces) + "}"])) == 2


def test_sparks_vectors_in_parquet_may_be_dense_in_one_row_and_sparse_in_the_next():
    vectors = [
        {"type": 1, "values": [1.0, 2.0, 3.0]},
        None,
        {"type": 0, "size": 3, "indices": [2], "values": [5.0]},
        {"type": 0, "size": 2**30, "indices": [2**29], "values": [7.0]},
    ]
    expected = [*flattened([[1, 2, 3], None, [0, 0, 5]]), {(f"c[{2**29}]", 7)}]
    assert flattened(pa.array(vectors, SPARK_VECTOR)) == expected


@pytest.mark.parametrize("spell", ['{{"id": {}}}', "{{'id': {}}}", "[{}]", "{{{}}}", "{}"])
@pytest.mark.parametrize("start", [2**53, 2**63, 10**30])
def test_long_integers_stay_distinct(validated, spell, start):
    cells = [spell.format(start + step) for step in (0, 1, 0)]
    first, second, third = flattened(cells)
    assert first == third != second
    log = {"action": cells, "reward": [1] * 3, "target_action": cells[:1] * 3}
    assert validated(log).matches() == [True, False, True]


def test_long_integers_in_arrow_lists_stay_distinct():
    first, second = flattened([[2**60], [2**60 + 1]])
    assert first != second


def _with_pandas(table, path):
    table.to_pandas().to_csv(path, index=False)


def _with_python_objects(table, path):
    pd.DataFrame(table.to_pylist(maps_as_pydicts="strict")).to_csv(path, index=False)


def _with_duckdb(table, path):
    duckdb.from_arrow(table).write_csv(str(path))


def _with_polars(table, path):
    entries = pa.list_(pa.struct({"key": "string", "value": "double"}))
    pl.from_arrow(table.set_column(0, "pi", table["pi"].cast(entries))).write_parquet(path)


@pytest.mark.parametrize("write", [_with_pandas, _with_python_objects, _with_duckdb, _with_polars])
def test_a_log_that_a_tool_wrote_gives_the_clean_logs_report(tmp_path, write):
    random = np.random.default_rng(0)
    offers = [["a", "b c", "d"][: 2 + n % 2] for n in range(120)]
    table = pa.table(
        {
            "pi": pa.array([[("a", 0.25), ("b c", 0.75)]] * 120, pa.map_("string", "double")),
            "by_place": [[0.5, 0.25, 0.25] if n % 2 else [0.5, 0.5] for n in range(120)],
            "context": [
                {"age": n % 7, "place": "x y" if n % 3 else None, "v": list(v.round(3))}
                for n, v in enumerate(random.normal(size=(120, 20)))
            ],
            "offer": offers,
            "action": [str(random.choice(offer)) for offer in offers],
            "reward": random.random(120).round(3),
            "propensity": [1 / len(offer) for offer in offers],
        }
    )
    write(table, tmp_path / "log")
    options = {"target": ["pi", "by_place"], "available": "offer", "learner": "linear"}
    found, clean = evaluate(tmp_path / "log", **options), evaluate(table, **options)
    assert (found.rows, found.columns, found.warnings) == (
        clean.rows,
        clean.columns,
        clean.warnings,
    )
    for name, target in clean.targets.items():
        assert found.targets[name].estimates["ips"] == target.estimates["ips"]
        assert found.targets[name].value == pytest.approx(target.value, abs=1e-4)


@pytest.mark.parametrize("offer", ["['a' 'b']", "[a, b]", "{a,b}", "('a', 'b')", "{'a', 'b'}"])
def test_available_actions(validated, offer):
    found = validated([GOOD | {"offer": offer}], available="offer", uniform=True)
    assert found["0.probability"].ravel().tolist() == [0.5, 0.5]


@pytest.mark.parametrize("action", ["('email', 0.1)", "(email,0.1)", "[email, 0.1]", "{email,0.1}"])
def test_an_action_of_several_parts(validated, action):
    log = [
        GOOD | {"action": action, "target_action": t} for t in ('["email", 0.1]', '["sms", 0.1]')
    ]
    assert validated(log).matches() == [True, False]


def test_a_vector_that_numpy_cut_short_is_never_taken_for_whole(validated):
    cut = str(np.arange(2000))
    assert validated([GOOD | {"offer": cut}], available="offer").skipped == {"bad_available": 1}
    assert validated([GOOD | {"action": cut}]).skipped == {"bad_action": 1}
    assert validated([GOOD | {"target_action": cut}]).skipped == {"bad_target": 1}
    notice = validated([GOOD | {"embedding": cut}]).warnings["unopened_column"]
    assert (
        notice.severity == "caution" and "'embedding' holds lists that were cut" in notice.message
    )


@pytest.mark.parametrize(
    "spell", ['{{"x": {0}, "y', "x={0};y=1", "0.{0} 0.5 0.25", "<x>{0}</x>", "[{0}, 2, 3"]
)
def test_a_column_that_was_not_opened_is_named(validated, spell):
    log = [GOOD | {"user": {"blob": spell.format(n)}} for n in range(100)]
    notice = validated(log, 7).warnings["unopened_column"]
    assert notice == validated(log).warnings["unopened_column"]
    assert notice.severity == "caution" and "'user.blob'" in notice.message
    rare = log[:70] + [GOOD] * 8000
    harmless = [rare, log[:5] * 20, [row | {"propensity": 0.5} for row in log]]
    assert [validated(rows).warnings["unopened_column"].severity for rows in harmless] == ["ok"] * 3
    assert not validated(log, ignore="user.blob").warnings


def test_ordinary_text_gets_no_warning(validated):
    texts = ["(0.5, 1.0]", "[0, 10)", "(not set)", "[ad] Sale", "https://a.example/?q=1", "1.2.3"]
    assert not validated([GOOD | {"x": text} for text in [*texts, "Note: none", "<none>"]]).warnings


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        (lambda: "[" + "[]," * 150_000 + "[]]", "too_wide"),
        (lambda: {"inner": "[" + "1 " * 100_001 + "]"}, "too_wide"),
        (lambda: "[" * 70 + "]" * 70, "too_deep"),
        (lambda: [0] * 100_001, "too_wide"),
        (lambda: [[0] * 400] * 400, "too_wide"),
    ],
    ids=["empty lists", "text in a struct", "deep", "list", "lists"],
)
def test_a_cell_past_a_limit_costs_its_row(validated, cell, kind):
    log = {name: [value] * 3 for name, value in GOOD.items()} | {"x": [None, cell(), None]}
    found = validated(log)
    assert found.skipped == {kind: 1} and "log:2" in found.warnings["bad_rows"].message


def test_an_ignored_cell_may_be_of_any_size(validated):
    assert not validated([GOOD | {"x": [0] * 100_001}], ignore="x").skipped
