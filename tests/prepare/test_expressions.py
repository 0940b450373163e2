"""--where and --derive."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streambope import Evaluator, InputError, StateError, UsageError, evaluate
from streambope.prepare.database import Database, SqlError
from streambope.prepare.sql.computing import computed
from streambope.prepare.sql.expression import parsed

RULE = "rule=case when age < 40 then 'b' else 'a' end"
FAILS = "(fails)"


def values(text, column):
    result = computed(parsed("--where", text), {"x": column}, len(column))
    cells = zip(result.values.to_pylist(), result.failed, strict=True)
    return [FAILS if failed else value for value, failed in cells]


@pytest.mark.parametrize(
    ("text", "cells", "expected"),
    [
        ("x < 10", ["9", "10.5", "07", "NA", None, "old"], [True, False, True, None, None, FAILS]),
        ("x = '007'", ["007", "7", "A1"], [True, False, False]),
        ("x in ('NA', 'EU')", ["NA", "null", "1"], [True, None, False]),
        ("x <> 'US'", ["NA", "US", "", None], [True, False, None, None]),
        ("lower(x) like 'n%'", ["NA", "US", ""], [True, False, None]),
        ("x like '0%'", ["01234", "1234", "0A"], [True, False, True]),
        ("coalesce(x, 'none')", ["1.10", None, "b"], ["1.10", "none", "b"]),
        ("x % 10", ["9007199254740993", "13", "2.5"], [3, 3, 2.5]),
        ("'s' || x", ["17", "17.0", "1.5"], ["s17", "s17", "s1.5"]),
        ("x * 2", ["True", "false", "0.25"], [2, 0, 0.5]),
        ("hour(x)", ["2024-01-01T03:00:00+02:00", "2024-01-01 05:00", None], [1, 5, None]),
        ("x > '2024-01-01T01:00:00+02'", ["2023-12-31 22:59", "2023-12-31 23:01"], [False, True]),
        ("list_contains(x, 'b')", ['["a", "b"]', "['b']", "[]", None], [True, True, False, None]),
        ("x::int + 0.1", ["1", "one"], [1.1, FAILS]),
        ("list_sum(list_transform([1, 2], lambda y: x * y))", ["2"], [6]),
    ],
)
def test_a_cell_means_the_same_alone_as_among_others(text, cells, expected):
    column = pa.array(cells, pa.string())
    assert values(text, column) == expected
    assert [values(text, column[n : n + 1])[0] for n in range(len(cells))] == expected


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet"])
def test_every_format_gives_what_pandas_prepares(shop, write, same, format):
    log, roles = shop().joined(), {"target": "rule", "context": "half"}
    log["day"] = pd.to_datetime(log["age"] * 3600, unit="s")
    log['odd "name"; --'] = log["age"] % 2 == 0
    report = evaluate(
        write(f"log.{format}", log),
        derive=[RULE, "Half = AGE / 2", "reward=least(reward, 5)"],
        where=["""half > 10 and ("odd ""name""; --" or hour(day) < 20)""", "rule <> 'c' -- no c"],
        **roles,
    )
    kept = log[(log["age"] > 20) & ((log["age"] % 2 == 0) | (log["age"] % 24 < 20))]
    kept = kept.assign(rule=np.where(kept["age"] < 40, "b", "a"), Half=kept["age"] / 2)
    same(report, evaluate(kept.assign(reward=kept["reward"].clip(upper=5)), **roles))
    assert report.rows.skipped == {"filtered": len(log) - len(kept)}


def test_nested_fields_go_by_the_same_names_in_records_and_in_cells(shop, write):
    log = shop(200).joined()
    records = [
        {"context": {"user": {"age": row.pop("age")}}, **row} for row in log.to_dict("records")
    ]
    cells = log.assign(context=[f'{{"user": {{"age": {age}}}}}' for age in log["age"]])
    for source in (records, write("log.csv", cells), log.rename(columns={"age": "user.age"})):
        assert evaluate(source, where="user.age < 40").rows.evaluated == (log["age"] < 40).sum()


def test_an_evaluator_prepares_rows_one_by_one_and_remembers_how(shop, same, tmp_path):
    log = shop(400).joined()
    log = pd.concat([log, log[:50]])
    options = {"derive": RULE, "target": "rule", "where": "age > 25", "distinct": "id"}
    evaluator = Evaluator(**options)
    evaluator.update(log[:100])
    evaluator.save(tmp_path / "state")
    evaluator = Evaluator.load(tmp_path / "state")
    for record in log[100:].to_dict("records"):
        evaluator.learn_one(record)
    same(evaluator.report(), evaluate(log, **options))
    with pytest.raises(StateError, match="--where age > 25, not age > 26"):
        Evaluator.load(tmp_path / "state", **options | {"where": "age > 26"})


def test_what_is_made_from_the_decision_stays_out_of_the_context(shop, warned):
    log = shop().joined().drop(columns=["id", "ts"])
    rules = {"big": "reward > 3", "bigger": "big and age > 9", "b": "action='b'", "old": "age > 50"}
    assert evaluate(log, derive=rules, by="big").columns.context == ["age", "old"]
    with pytest.raises(UsageError, match="'bigger' cannot be context"):
        evaluate(log, derive=rules, context="age,bigger")
    parts = log.rename(columns={"reward": "revenue"}).assign(refund=0).drop(columns="propensity")
    report = evaluate(parts, derive="profit=revenue - refund", reward="profit")
    assert report.columns.context == ["age"]
    assert warned(report)["derived_role"].severity == "caution"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"where": "reward > 0"}, "filter_after_decision"),
        ({"where": "propensity > 0.35"}, "filter_after_decision"),
        ({"derive": "shown=upper(action)", "where": "shown = 'B'"}, "filter_after_decision"),
        ({"derive": "t=if(reward > 0, action, 'a')", "target": "t"}, "target_reads_outcome"),
    ],
)
def test_hindsight_is_not_ok(shop, options, code):
    [target] = evaluate(shop().joined(), **options).targets.values()
    assert code in [notice.code for notice in target.warnings]
    assert target.verdict != "ok"


def test_a_row_that_fails_is_a_bad_row_unless_it_is_filtered(shop, write, warned):
    log = shop(100).joined().astype({"age": object})
    log.loc[[4, 9], "age"] = "unknown"
    path, rule = write("log.csv", log), {"derive": RULE, "target": "rule"}
    report = evaluate(path, **rule, where=f"id <> {log['id'][4]}")
    assert report.rows.skipped == {"bad_expression": 1, "filtered": 1}
    assert "log.csv:11 (--derive rule: " in warned(report)["bad_rows"].message
    with pytest.raises(InputError, match=r"log\.csv:6 \(--derive rule"):
        evaluate(path, **rule, where="rule = 'a'", bad_rows="fail")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age > > 3", r"--where, at character \d \('> 3'\): syntax error"),
        ("age > 3; select 1", "one SQL expression"),
        ("age > 3 from other", "one SQL expression"),
        ("age > 3, 1", "one SQL expression"),
        ("age > avg(age)", r"character 7 .*avg\(\) is not allowed"),
        ("row_number() over () < 9", "window function"),
        ("age in (select 1)", "subquery"),
        ("unnest([true, true])", "one value"),
        ("random() < 0.5", "differs from one run to the next"),
        ("day > current_date", "differs from one run"),
        ("day > now() - interval 1 day", "differs from one run"),
        ("day > ago(interval 1 day)", "more than the row"),
        ("lowr(device) = 'x'", "no function or operator 'lowr'. Did you mean lower"),
        pytest.param(" + ".join(["age"] * 200), "nested too deeply", id="long"),
        ("age::number > 1", "--where, at character 1 .*number"),
    ],
)
def test_a_bad_expression_is_refused_at_once_with_its_place(text, message):
    with pytest.raises(UsageError, match=message):
        Evaluator(where=text)


def test_a_misspelt_column_or_rule_is_named(shop, write):
    log = shop(50).joined()
    for source in (write("log.csv", log), write("log.jsonl", log)):
        with pytest.raises(InputError, match=r"--derive x, at character 5 .*Did you mean 'age'"):
            evaluate(source, derive="x=1 + agee")
    with pytest.raises(UsageError, match="--derive takes NAME=SQL"):
        Evaluator(derive="age <= 30")


def test_sql_reaches_no_file_and_changes_no_setting(tmp_path):
    (tmp_path / "mine.csv").write_text("a\n1\n")
    with pytest.raises(UsageError, match="subquery"):
        Evaluator(where=f"(select a from '{tmp_path}/mine.csv') = 1")
    database = Database()
    for sql in (
        f"FROM read_csv('{tmp_path}/mine.csv')",
        f"COPY (SELECT 1) TO '{tmp_path}/new.csv'",
        f"LOAD '{tmp_path}/mine.csv'",
        "SET enable_external_access = true",
    ):
        with pytest.raises(SqlError, match=r"disabled|locked"):
            database.run(sql)


def test_jobs_prepare_their_shards(shop, write):
    """The log is longer than the warm-up, so that some rows are left for the shards."""
    log = shop(38_000).joined().drop(columns=["id", "ts"])
    path, options = write("log.parquet", log), {"derive": RULE, "target": "rule", "jobs": 2}
    report, kept = evaluate(path, where="age > 18", **options), log[log["age"] > 18]
    weights = ((kept["age"] < 40) == (kept["action"] == "b")) / kept["propensity"]
    assert report.targets["rule"].estimates["ips"].value == pytest.approx(
        (weights * kept["reward"]).mean(), abs=1e-9
    )
    with pytest.raises(UsageError, match="--jobs cannot be used with --distinct"):
        evaluate(path, distinct="age", **options)


def test_a_plain_run_does_not_import_duckdb():
    script = (
        "import sys, streambope.runs.running, streambope as s;"
        "s.Evaluator(always='a').update([{'action': 'a', 'reward': 1}]);"
        "sys.exit('duckdb' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
