"""Rewards by slot that come from a log of outcomes."""

import pytest

import streambope


@pytest.mark.parametrize("window", [{}, {"time": "at", "wait": 5}], ids=["whole", "with a wait"])
def test_outcomes_may_name_their_slot_or_list_every_slot(independent, window):
    records = [{"id": n, "at": n} | r for n, r in enumerate(independent(150, sizes=(1, 3))[0])]
    options = {"slate": True, "context": "keen"}
    whole = streambope.evaluate(records, **options).targets["target_action"]
    lists = [{"id": r["id"], "at": r["at"], "reward": r.pop("reward")} for r in records]
    clicks = [
        {"id": r["id"], "at": r["at"], "slot": slot} | ({} if window else {"reward": 1})
        for r in lists
        for slot, click in enumerate(r["reward"], 1)
        if click
    ]
    for outcomes in (clicks, [r for r in lists if any(r["reward"])]):
        outcomes.append(outcomes[0] | {"id": -1, "at": 1000})
        joined = streambope.evaluate(records, outcomes=outcomes, on="id", **options, **window)
        assert joined.targets["target_action"].estimates == whole.estimates
    clicks[:2] = clicks[0] | {"slot": 0}, clicks[9] | {"slot": 4}
    joined = streambope.evaluate(records, outcomes=clicks, on="id", **options, **window)
    assert joined.rows.skipped == {"bad_outcome": 1, "mismatched_slots": 1}
