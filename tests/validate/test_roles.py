"""How columns are recognised, and the warnings that one does not mean what it seems to."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit

from streambope import evaluate


def shop(rows=2000, seed=0):
    random = np.random.default_rng(seed)
    return {"action": random.integers(3, size=rows), "reward": random.random(rows)}


def whole_and_in_parts(validated, log, **options):
    """The warnings, which must be the same in small batches and from merged shards."""
    table = pa.table(log)
    cut = len(table) // 3
    merged, other = validated(table[:cut], **options), validated(table[cut:], **options)
    merged.validator.merge(other.validator)
    whole = validated(table, **options).warnings
    assert whole == validated(table, len(table) // 7, **options).warnings == merged.warnings
    return whole


@pytest.mark.parametrize(
    "name",
    ["Target Action", "targetAction", "target-action", "TARGET\xa0ACTION", "\ufefftarget_action"],
)
def test_a_name_may_be_written_in_any_style(validated, name):
    found = validated(
        [{"Action": 1, "Reward": 1, name: 1, "Day Part": 2, "x": 3}], ignore="day_part"
    )
    assert found.matches() == [True]
    assert list(found.validator.roles.context_names) == ["x"]


def test_such_names_are_found_among_the_many_keys_of_a_map(validated):
    fields = [*((f"k{n}", 1) for n in range(40)), ("Was Clicked", 7)]
    log = {"action": [1], "extra": pa.array([fields], pa.map_("string", "int8"))}
    found = validated(log, reward="extra.was_clicked", always="1")
    assert found["reward"].tolist() == [7] and len(found.validator.roles.context_names) == 40


def test_the_exact_name_wins_over_a_similar_one(validated):
    log = [{"action": 1, "netvalue": 2, "net_value": 3}]
    assert validated(log, reward="net_value", always="1")["reward"].tolist() == [3]


def test_an_index_is_context_only_when_asked_for(validated):
    log = shop(5) | {"__null_dask_index__": range(5), "Unnamed: 0": range(5), "x": range(5)}
    assert list(validated(log, always="1").validator.roles.context_names) == ["x"]
    asked = validated(log, always="1", context="Unnamed: 0")
    assert list(asked.validator.roles.context_names) == ["Unnamed: 0"]


@pytest.mark.parametrize(
    "name", ["action_probability", "pscore", "Logging Prob", "propensityScore"]
)
def test_a_likely_propensity_is_not_context_in_silence(validated, name):
    log = shop(70) | {name: np.full(70, 1 / 3)}
    notice = whole_and_in_parts(validated, log, always="1")["propensity_as_context"]
    assert (
        notice.severity == "caution" and "--propensity" in notice.message and name in notice.message
    )
    for option in ("propensity", "ignore", "context"):
        assert not validated(log, always="1", **{option: name}).warnings
    nested = shop(70) | {"log": [f'{{"{name}": 0.5}}'] * 70}
    assert f"log.{name}" in validated(nested, always="1").warnings["propensity_as_context"].message


def test_other_probabilities_are_context(validated):
    log = shop(70) | dict.fromkeys(["click_prob", "churn_propensity"], np.full(70, 0.3))
    assert not validated(log | {"p": np.arange(70.0)}, always="1").warnings


def treatment_log(slope, shift, seed, rows=8000):
    random = np.random.default_rng(seed)
    score = expit(shift + slope * random.normal(size=rows))
    treated = random.random(rows) < score
    return {"action": np.where(treated, "drug", "none"), "reward": score}, score, treated


@pytest.mark.parametrize(("slope", "shift"), [(0.2, 0), (2, 0), (1, -2), (0.5, 1), (0, -0.4)])
def test_a_propensity_that_is_one_actions_in_every_row_is_recognised(validated, slope, shift):
    log, score, _ = treatment_log(slope, shift, 0)
    found = whole_and_in_parts(validated, log | {"propensity": score}, always="drug")
    notice = found["treatment_propensity"]
    assert notice.severity == "unreliable"
    assert "action 'drug' in every row" in notice.message and "where it is 'none'" in notice.message


@pytest.mark.parametrize(("slope", "shift"), [(0, 0), (0.05, 0), (0.2, 0), (4, 0), (1, -3)])
def test_true_propensities_raise_no_alarm(validated, slope, shift):
    for seed in range(8):
        log, score, treated = treatment_log(slope, shift, seed, rows=50 * 2**seed)
        rounded = np.where(treated, score, 1 - score).round(2).clip(0.01)
        assert not validated(log | {"propensity": rounded}, always="drug").warnings


@pytest.mark.parametrize(("step", "named", "side"), [(1, "'3'", "higher"), (-1, "'-1'", "lower")])
def test_numbering_that_is_off_by_one_gets_a_hint(validated, step, named, side):
    log = shop(900) | {"target_action": np.arange(900) % 3 + step}
    message = whole_and_in_parts(validated, log)["unlogged_action"].message
    assert f"In 33.3% of the rows the target 'target_action' takes {named}," in message
    assert "off by one" in message and side in message


def test_an_unlogged_action_is_named_and_the_verdict_is_not_ok():
    log = shop(900) | {"propensity": np.full(900, 1 / 3)}
    log["action"] = np.array(["email", "push", "sms"])[log["action"]]
    report = evaluate(log | {"pi": [{"email": 0.75, "SMS": 0.25}] * 900}, target="pi")
    (message,) = (notice.message for notice in report.warnings if notice.code == "unlogged_action")
    assert "25.0% of the rows" in message and "takes 'SMS'" in message and "holds 'sms'" in message
    assert report.targets["pi"].verdict != "ok"


def test_actions_that_are_logged_late_or_are_amounts_are_not_named(validated):
    late = shop(700) | {"action": np.arange(700) // 300, "target_action": np.full(700, 2)}
    amounts = shop(700) | {"action": np.arange(700) / 7, "target_action": np.arange(700) / 9}
    assert not whole_and_in_parts(validated, late) and not validated(amounts).warnings


@pytest.mark.parametrize("name", ["decision_id", "Impression ID", "id", "eventId"])
def test_repeated_decision_ids_are_named(validated, name):
    rows = np.random.default_rng(0).permutation(np.arange(12_000) % 10_000)
    log = {key: column[rows] for key, column in shop(10_000).items()}
    found = whole_and_in_parts(validated, log | {name: [f"d{n}" for n in rows]}, always="1")
    notice = found["repeated_ids"]
    assert (
        notice.severity == "caution" and "--distinct" in notice.message and name in notice.message
    )
    assert float(notice.message.split()[1][:-1]) == pytest.approx(100 / 6, abs=2)


def test_ids_are_watched_outside_the_context_and_in_fixed_memory(validated):
    log = shop(30_000) | {"decision_id": np.arange(30_000) // 2, "x": np.zeros(30_000)}
    found = validated(log, 5000, always="1", context="x")
    assert found.validator.roles.wants("decision_id") and "repeated_ids" in found.warnings
    assert len(found.validator.skip_counts.signs.ids["decision_id"].hashes) == 2048


def test_ids_that_differ_in_one_place_are_distinct(validated):
    ids = ["x" * place + "y" + "x" * rest for place in range(40) for rest in range(50)]
    assert not validated(shop() | {"decision_id": ids}, always="1").warnings


def test_other_ids_may_repeat(validated):
    log, twice = shop(), np.arange(2000) // 2
    others = dict.fromkeys(["user_id", "session_id", "item_id", "item.id"], twice)
    sometimes = pa.array(np.arange(2000), mask=twice % 2 == 0)
    doubtful = {"request_id": twice, "event_id": log["action"], "decision_id": sometimes}
    assert not validated(log | others | doubtful, always="1").warnings
    people = log | {"id": twice, "action": twice % 3}
    assert not validated(people, always="1", cluster="id").warnings
