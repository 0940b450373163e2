import json
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

import streambope
from streambope import api
from streambope.simulate import true_value


def weights_of(log, target=None):
    rows = pd.read_json(log, lines=True, precise_float=True)
    chosen = rows.target_action if target is None else target(pd.DataFrame(list(rows.context)))
    return (rows.action == chosen) / rows.propensity, rows.reward


def ips(report, name="target_action"):
    return report["targets"][name]["estimates"]["ips"]["value"]


def test_the_demo_finds_the_true_value_and_replay_misses_it(cli):
    cli("simulate", "--rows", 40_000, "--out", "log.parquet")
    target = cli("eval", "log.parquet", "--json").json["targets"]["target_action"]
    assert target["low"] < true_value() < target["high"] < target["estimates"]["replay"]["low"]


def test_json_is_one_line_and_the_same_as_the_api(cli, log):
    result = cli("eval", log, "--json", "--uniform", "--always", "a", "--confidence", 0.9)
    assert result.out.count("\n") == 1
    assert (
        result.json == streambope.evaluate(log, uniform=True, always="a", confidence=0.9).to_dict()
    )


def test_the_table_fits_80_columns_and_holds_no_escape_code(cli, log):
    result = cli("eval", log, "--by", "context.device", "--half-life", 500)
    assert max(map(len, result.out.splitlines())) <= 80
    assert "\x1b" not in result.out + result.err
    for part in ("higher is better", "(the log)", "snis", "effective rows", "android", "Recent"):
        assert part in result.out


def test_options_reach_the_api_by_name_and_zero_is_a_value(cli, monkeypatch):
    def watch(logs, stop, **keywords):
        raise streambope.UsageError(json.dumps([logs, keywords]))

    monkeypatch.setattr(api, "watch", watch)
    given = "x --tau 0 --target-base 0 --missing-reward 0 --ignore a,b --ignore c --target t,u"
    result = cli("eval", *given.split(), "--context", "")
    assert json.loads(result.err.removeprefix("Error: ")) == [
        ["x"],
        {"tau": 0, "target_base": 0, "missing_reward": 0, "ignore": "a,b,c", "target": ["t,u"]}
        | {"context": "", "follow": False, "uniform": None, "slate": None},
    ]


def test_interim_reports(cli, log):
    lines = cli("eval", log, "--json", "--every", 1200).out.splitlines()
    seen = [(r["rows"]["read"], r["final"], r["interval"]) for r in map(json.loads, lines)]
    assert seen == [(1200, False, "anytime"), (2400, False, "anytime"), (3000, True, "fixed")]
    table = cli("eval", log, "--every", 2000).out.splitlines()
    assert [line.split()[0] for line in table[:2]] == ["rows", "2,000"]


def test_a_policy_is_imported_from_the_current_folder(cli, log):
    Path("shop_rules.py").write_text(
        "print('a stray line')\n"
        "def choose(rows):\n    return ['a' if x < 40 else 'b' for x in rows['age'].to_pylist()]\n"
    )
    report = cli("eval", log, "--policy", "shop_rules:choose", "--json").json
    weights, rewards = weights_of(log, lambda users: (users.age < 40).map({True: "a", False: "b"}))
    assert ips(report, "shop_rules:choose") == pytest.approx((weights * rewards).mean())


def test_weights_out_holds_each_rows_weight(cli, log):
    cli("eval", log, "--weights-out", "w.csv")
    weights, rewards = weights_of(log)
    written = pd.read_csv("w.csv").sort_values("row")
    assert list(written["target_action.weight"]) == pytest.approx(list(weights))
    assert list(written["reward"]) == list(rewards)


def test_report_and_merge_read_states(cli, log):
    lines = log.read_text().splitlines(keepends=True)
    for name, part in {"a": lines[:1500], "b": lines[1500:]}.items():
        Path(f"{name}.jsonl").write_text("".join(part))
        made = cli("eval", f"{name}.jsonl", "--state", f"{name}.state", "--json").json
    assert ips(cli("report", "b.state", "--json").json) == ips(made)
    merged = cli("merge", "a.state", "b.state", "--json", "--html", "m.html", "--out", "m").json
    weights, rewards = weights_of(log)
    assert ips(merged) == pytest.approx((weights * rewards).mean())
    assert "streambope merge a.state b.state" in Path("m.html").read_text()
    assert "3,000 evaluated" in cli("report", "m").out
    gates = [cli("report", "m", "--require-lift", lift) for lift in (0, 0.3)]
    assert [gate.code for gate in gates] == [0, 3]
    assert gates[0].out == gates[1].out and "--require-lift 0.3 is not met" in gates[1].err


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ("eval nothing.jsonl", 1, "nothing.jsonl"),
        ("eval LOG --reward rewrd", 1, "reward"),
        ("eval LOG --weights heavy", 2, "balanced"),
        ("eval LOG --confidence 95", 2, "0.95"),
        ("eval LOG --every often", 2, "10s"),
        ("eval LOG --require-lift nan", 2, "finite"),
        ("eval LOG --rewards x", 2, "--reward"),
        ("eval LOG --policy no_such_module:f", 2, "no_such_module"),
        ("report LOG", 1, "state"),
        ("evaluate LOG", 2, "eval"),
    ],
)
def test_a_mistake_gets_a_sentence_and_its_exit_code(cli, log, arguments, code, said):
    result = cli(*(log if word == "LOG" else word for word in arguments.split()))
    assert (result.code, result.out) == (code, "")
    assert said in result.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--html no/such/a.html", "no folder"),
        ("--metrics .", "name of a file"),
        (f"--weights-out {'w' * 300}.csv", "cannot be written"),
        ("--weights-out w.xlsx", ".parquet"),
        ("--html log.csv", "overwrite"),
        ("--weights-out link.csv", "overwrite"),
        ("--weights-out targets.csv --target-file targets.csv", "overwrite"),
        ("--html same --metrics ./same", "both"),
        ("--html same --state same", "overwrite"),
    ],
)
def test_a_bad_output_is_refused_before_the_log_is_read(cli, options, said):
    unreadable = b"PK\x03\x04 reading this would be another error"
    for name in ("log.csv", "targets.csv"):
        Path(name).write_bytes(unreadable)
    os.link("log.csv", "link.csv")
    result = cli("eval", "log.csv", *options.split())
    assert result.code in (1, 2) and said in result.err
    assert {path.read_bytes() for path in Path().iterdir()} == {unreadable}


@pytest.mark.parametrize(
    ("options", "module", "extra"),
    [("--html a.html", "matplotlib", "plot")],
)
def test_a_missing_extra_is_named_before_the_log_is_read(cli, monkeypatch, options, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path("log").write_bytes(b"PK\x03\x04")
    result = cli("eval", "log", *options.split())
    assert result.code == 2 and "pip install" in result.err and f"[{extra}]" in result.err


def test_a_fault_of_our_own_is_no_traceback(cli, monkeypatch):
    monkeypatch.delenv("STREAMBOPE_DEBUG")
    monkeypatch.setattr(api, "watch", lambda *logs, **keywords: 1 / 0)
    result = cli("eval", "log")
    assert result.code == 1 and result.err.count("\n") == 1 and "ZeroDivisionError" in result.err


def test_an_argument_that_is_not_text_is_named(cli, log, monkeypatch):
    monkeypatch.delenv("STREAMBOPE_DEBUG")
    result = cli("eval", log, "--always", "caf\udce9", "--json")
    assert result.code == 2 and r"caf\udce9" in result.err
