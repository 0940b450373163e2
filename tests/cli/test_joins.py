"""Two logs, rules and filters, through the command."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from streambope.simulate import true_value

JOIN = ("--outcomes", "outcomes.csv", "--on", "decision_id")


@pytest.fixture
def two(cli):
    cli("simulate", "--rows", 4000, "--propensities", "--out", "log.csv", *JOIN[:2])
    return pd.read_csv("log.csv"), pd.read_csv("outcomes.csv")


def test_the_two_simulated_logs_join_to_the_one(cli, two):
    log, outcomes = two
    cli("simulate", "--rows", 4000, "--out", "one.csv")
    bought = log["decision_id"].isin(outcomes["decision_id"])
    assert list(bought) == list(pd.read_csv("one.csv")["reward"] == 1)
    assert outcomes["time"].is_monotonic_increasing

    report = cli("eval", "log.csv", *JOIN, "--time", "time", "--wait", "30m", "--json").json
    assert (report["outcomes"]["late"], report["outcomes"]["matched"]) == (0, len(outcomes))
    assert 0 < report["outcomes"]["pending"] == report["rows"]["skipped"]["pending"] < 1800
    assert report["targets"]["target_action"]["value"] == pytest.approx(true_value(), abs=0.06)
    shown = cli("eval", "log.csv", *JOIN).out
    assert f"{bought.sum():,} with an outcome, {(~bought).sum():,} without" in shown


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (("log.csv", "outcomes.csv"), {}),
        (("outcomes.csv", "log.csv"), {"reward": "clicked"}),
        (("log.csv", "--outcomes", "outcomes.csv"), {"decision_id": "request", "reward": "n"}),
    ],
)
def test_inspect_prints_a_command_that_joins_the_two(cli, two, given, names):
    log, outcomes = two
    outcomes = outcomes.drop(columns="revenue").sample(frac=1, random_state=0)
    outcomes.rename(columns=names).to_csv("outcomes.csv", index=False)
    command = shlex.split(cli("inspect", *given, "--json").json["command"])
    report = cli(*command[1:], "--json").json
    assert report["logged"]["value"] == pytest.approx(len(outcomes) / len(log))
    assert "decision_id" not in report["columns"]["context"]


def test_inspect_prefers_the_decisions_id_to_the_outcomes_own(cli, two):
    rows = "".join(f"{n},{'ab'[n % 2]}\n" for n in range(60))
    bought = "".join(f"{n},{n * 7 % 40},1\n" for n in range(50))
    for ours, theirs, on in (
        ("id", "id,decision_id", "id=decision_id"),
        ("id", "id,offer_id", "id=offer_id"),
        ("Decision ID", "id,Decision ID", "Decision ID"),
    ):
        Path("a.csv").write_text(f"{ours},Offer Shown\n{rows}")
        Path("b.csv").write_text(f"{theirs},reward\n{bought}")
        command = cli("inspect", "a.csv", "b.csv", "--json").json["command"]
        assert shlex.join(["--on", on, "--action", "Offer Shown"]) in command


def test_inspect_takes_two_parts_of_one_log_for_that(cli, two):
    Path("more.csv").write_text(Path("log.csv").read_text())
    assert "--outcomes" not in cli("inspect", "log.csv", "more.csv", "--json").json["command"]


def test_a_rule_is_a_target_and_a_bad_one_is_bad_usage(cli, log):
    rule = "rule=case when age < 200 then 'b' else 'a' end"
    targets = cli("eval", log, "--derive", rule, "--target", "rule", "--always", "b", "--json").json
    assert targets["targets"]["rule"]["value"] == targets["targets"]["always:b"]["value"]
    refused = cli("eval", log, "--where", "age >")
    assert (refused.code, "--where, at" in refused.err) == (2, True)


def test_a_reward_given_twice_is_remarked_on(cli, two):
    result = cli("eval", "log.csv", *JOIN, "--reward", "reward", "--reward", "revenue", "--json")
    assert result.json["columns"]["reward"] == "revenue"
    assert "--also reward" in result.json["warnings"][-1]["message"]
    assert "repeated_option" in result.err
