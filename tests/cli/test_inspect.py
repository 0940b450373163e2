import datetime
import decimal
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet


def shop(rows=600):
    random = np.random.default_rng(0)
    banners = ["red", "green", "blue"]
    return pd.DataFrame(
        {
            "ts": pd.date_range("2024-01-01", periods=rows, freq="min"),
            "user_id": random.integers(100, size=rows),
            "past_clicks": random.integers(9, size=rows),
            "click_prob": random.random(rows),
            "Banner Shown": random.choice(banners, rows),
            "v2's pick": random.choice(banners, rows),
            "pscore": 1 / 3,
            "clicked": random.random(rows) < 0.3,
            "revenue": random.random(rows),
        }
    )


def roles(found):
    return {column["name"]: column["role"] for column in found["columns"]}


@pytest.mark.parametrize("name", ["my log.csv", "log.parquet", "log.jsonl"])
def test_roles_are_guessed_and_the_command_runs(cli, name):
    log = shop()
    {
        ".csv": lambda: log.to_csv(name, index=False, sep=";", decimal=","),
        ".parquet": lambda: log.to_parquet(name),
        ".jsonl": lambda: log.to_json(name, orient="records", lines=True, date_format="iso"),
    }[Path(name).suffix]()
    found = cli("inspect", name, "--json").json
    assert roles(found) == {
        **dict.fromkeys(["ts", "user_id", "past_clicks", "click_prob"], "context"),
        "Banner Shown": "action",
        "v2's pick": "target",
        "pscore": "propensity",
        "clicked": "reward",
        "revenue": "ignored",
    }
    types = [column["type"] for column in found["columns"]]
    assert types[:5] == ["time", "integer", "integer", "number", "text"]
    text = cli("inspect", name).out
    assert "--cluster user_id" in " ".join(text.split())
    report = cli(*shlex.split(text.splitlines()[-1])[1:], "--json").json
    expected = (3 * log.clicked * (log["Banner Shown"] == log["v2's pick"])).mean()
    assert report["targets"]["v2's pick"]["estimates"]["ips"]["value"] == pytest.approx(expected)


def test_default_names_need_no_options(cli, log):
    found = cli("inspect", log, "--json", "--rows", 50).json
    assert (found["rows"], found["command"]) == (50, f"streambope eval {log}")
    assert roles(found)["context.device"] == "context"


def test_a_map_of_probabilities_is_one_target(cli):
    records = [{"arm": arm, "cost": 1, "pi": {"a": 0.9, "b": 0.1}} for arm in "abab"]
    Path("log").write_text("\n".join(map(json.dumps, records)))
    assert cli("inspect", "log", "--json").json["command"].endswith("--action arm --target pi")


def test_vowpal_wabbit_fixes_the_roles(cli):
    Path("log").write_text("1:0.5:0.25 | a b:2\n2:1:0.5 | c\n" * 5)
    found = cli("inspect", "log", "--json").json
    assert (found["format"], roles(found)["cost"]) == ("vw", "cost")
    assert found["command"] == "streambope eval log --uniform"


def test_what_cannot_be_guessed_is_asked_for(cli):
    Path("log").write_text("a,b\n1,2\n3,4\n")
    out = cli("inspect", "log").out
    assert "--action ACTION_COLUMN --reward REWARD_COLUMN" in out and "Replace ACTION_COLUMN" in out


def test_odd_types_and_hostile_names(cli):
    table = {
        "\x1b[31m shown": ["\x1b[2J", "[red]b[/]"],
        "nanos": pa.array([1, 2**62], pa.timestamp("ns")),
        "far": pa.array([2**31 - 1, 0], pa.date32()),
        "wait": [datetime.timedelta(1), None],
        "raw": [b"\xff", b""],
        "revenue": [decimal.Decimal("1.5"), decimal.Decimal("2.0")],
        "huge": [float("inf"), float("nan")],
        "tags": pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
    }
    parquet.write_table(pa.table(table), "log")
    result = cli("inspect", "log")
    assert result.code == 0 and "\x1b" not in result.out
    assert "[red]b[/]" in result.out and "--reward revenue" in result.out


def test_bad_lines_are_mentioned_and_an_empty_log_is_an_error(cli):
    Path("log").write_text('{"action": 1, "reward": 1}\n{"oops\n{"action": 2, "reward": 0}\n')
    assert "log:2" in cli("inspect", "log").err
    Path("log").write_text("")
    result = cli("inspect", "log")
    assert (result.code, result.out) == (1, "") and "no rows" in result.err


def test_roles_are_found_behind_any_number_of_features(cli):
    record = {f"f{number}": number for number in range(3000)} | {"arm": "a", "click": 1}
    Path("log").write_text(f"{json.dumps(record)}\n" * 3)
    lines = cli("inspect", "log").out.splitlines()
    assert len(lines) < 50 and "and 2,975 more columns" in lines
    assert lines[-1] == "streambope eval log --action arm --reward click --uniform"


def test_none_is_missing_among_numbers_but_a_value_among_words(cli):
    Path("log").write_text("action,reward\nemail,1\nnone,None\nnone,0\n")
    found = cli("inspect", "log", "--json").json["columns"]
    assert [(c["type"], c["missing"]) for c in found] == [("text", 0), ("integer", 1)]


def test_cells_are_read_as_eval_reads_them(cli):
    cells = {
        "member": ["yes", "no"],
        "day": ["5 Jan 2024", "March 3, 2024"],
        "spend": ["$1,250.50", "$3"],
        "user": ["{'age': 31, 'tags': ['a', 'b']}", "{'age': nan, 'tags': ['c']}"],
        "Unnamed: 0": [0, 1],
    }
    roles_by_name = {"Action": ["a", "b"], "Reward": [0, 1], "Target Action": ["b", "b"]}
    pd.DataFrame(roles_by_name | cells).to_csv("log", index=False)
    found = cli("inspect", "log", "--json").json
    assert found["command"] == "streambope eval log" and roles(found)["Unnamed: 0"] == "unused"
    assert [(c["name"], c["type"], c["missing"], c["examples"]) for c in found["columns"][3:8]] == [
        ("member", "boolean", 0, ["yes", "no"]),
        ("day", "time", 0, cells["day"]),
        ("spend", "number", 0, ["1250.5", "3"]),
        ("user.age", "integer", 1, ["31"]),
        ("user.tags", "list", 0, ["[a, b]", "[c]"]),
    ]


def test_columns_that_describe_the_chosen_action_are_named(cli):
    item = np.arange(200) % 4
    log = {
        "item_id": item,
        "click": item // 2 * (np.arange(200) % 3 == 0),
        "age": np.arange(200) % 7,
    }
    log |= {"item_colour": np.array(list("rrgb"))[item], "shelf": item % 2}
    pd.DataFrame(log | {"item_stock": np.arange(200), "last_item": item[::-1] * 0}).to_csv("log")
    found = cli("inspect", "log", "--json").json
    assert found["command"].endswith("--ignore item_colour")
    assert "may describe the chosen action: shelf, item_stock." in " ".join(found["advice"])


def test_a_column_that_cannot_be_opened_is_named(cli):
    Path("log").write_text("action,reward,query,note\n1,1,a=1&b=2,(none)\n2,0,a=3&b=4,hello\n")
    assert "only be read as text: query." in " ".join(
        cli("inspect", "log", "--json").json["advice"]
    )


def test_it_shows_how_each_context_column_is_read(cli):
    n = np.arange(200)
    context = {"size": n / 7, "store": n % 50, "zip": n % 40, "os": np.where(n % 2, "ios", "web")}
    context |= {"at": 1_700_000_000 + 999 * n, "query": [f"red shoes {i}" for i in n]}
    context |= {"day": "2024-03-05"}
    log = {"action": n % 3, "reward": n % 2, "v": [[i, 0.5] for i in n.tolist()], "gap": None}
    pd.DataFrame(log | context).to_csv("log", index=False)
    found = cli("inspect", "log", "--categorical", "zip", "--json").json
    assert {column["name"]: column["read_as"] for column in found["columns"]} == {
        "action": None, "reward": None, "v": "list", "gap": "empty", "size": "number",
        "store": "number and category", "zip": "category", "os": "category", "day": "time",
        "at": "category and time", "query": "category and words",
    }  # fmt: skip
    assert "--categorical zip" in found["command"]
    assert "number and category" in cli("inspect", "log").out


def test_a_row_past_a_limit_is_left_out(cli):
    Path("log").write_text(f"action,reward,x\n1,1,[1]\n2,0,{'[' * 70}{']' * 70}\n")
    result = cli("inspect", "log", "--json")
    assert result.json["rows"] == 1 and "log:3" in result.err
