"""CCB and slates logs, and their prediction files."""

import json

import pytest

import streambope
from streambope.errors import InputError

CCB = """\
ccb shared 'e1|u age:3
ccb action |i a
ccb action |i b
ccb action |i c:2
ccb slot 2:-1:0.5,0:0.25,1:0.25 |s top
ccb slot 0:0.25:0.75 0,2 |

"""
SLATES = """\
slates shared 0.8 'e1|u age:3
slates action 1 |i a
slates action 0 |i b
slates action 1 |i c:2
slates slot 0:1 |s top
slates slot 1:0.75,0:0.25 |

"""
SHARED = {
    "context": {"u^age": 3},
    "available": [1, 2, 3],
    "available_features": [{"i^a": 1}, {"i^b": 1}, {"i^c": 2}],
    "slot_context": [{"s^top": 1}, {}],
    "id": "e1",
}
CCB_ROW = SHARED | {
    "action": [3, 1],
    "cost": [-1, 0.25],
    "propensity": [0.5, 0.75],
    "slot_available": [None, [1, 3]],
}
SLATES_ROW = SHARED | {
    "action": [2, 3],
    "cost": 0.8,
    "propensity": [1, 0.75],
    "slot_available": [[2], [1, 3]],
}
MULTI = [{"i": {"a": 1}}, {"i": {"b": 1}}, {"i": {"c": 2}}]
SLOTS = [{"s": {"top": 1}}, {"_inc": [0, 2]}]
OUTCOMES = [
    {"_label_cost": -1, "_a": [2, 0, 1], "_p": [0.5, 0.25, 0.25]},
    {"_label_cost": 0.25, "_a": 0, "_p": 0.75},
]


def event(multi=MULTI, slots=SLOTS, outcomes=OUTCOMES, **more):
    context = {"u": {"age": 3}, "_multi": multi, "_slots": slots}
    return json.dumps({**more, "EventId": "e1", "c": context, "_outcomes": outcomes}) + "\n"


def slates_event(owners=(1, 0, 1), second=1, **more):
    multi = [{"_slot_id": slot, **one} for slot, one in zip(owners, MULTI, strict=True)]
    outcomes = [{"_a": [0], "_p": [1]}, {"_a": [second, 0], "_p": [0.75, 0.25]}]
    return event(multi, [SLOTS[0], {}], outcomes, **{"_label_cost": 0.8, **more})


def plain_event():
    slots = [slot | outcome for slot, outcome in zip(SLOTS, OUTCOMES, strict=True)]
    return json.dumps({"_tag": "e1", "u": {"age": 3}, "_multi": MULTI, "_slots": slots}) + "\n"


@pytest.mark.parametrize(
    ("text", "row", "slate"),
    [
        (CCB, CCB_ROW, "conditional"),
        (event(), CCB_ROW, "conditional"),
        (plain_event(), CCB_ROW, "conditional"),
        (SLATES, SLATES_ROW, "independent"),
        (slates_event(), SLATES_ROW, "independent"),
    ],
    ids=["ccb", "ccb dsjson", "ccb json", "slates", "slates dsjson"],
)
def test_a_slate_is_one_row(read, text, row, slate):
    log = read(text * 2)
    assert [{name: found[name] for name in row} for found in log.rows] == [row, row]
    roles = log.batches[0].roles
    assert roles["slate"] == slate
    for role in ("cost", "available", "available_features", "slot_context", "slot_available"):
        assert roles[role] == role
    assert not log.skipped and not log.notes


def test_events_may_differ_in_size(read):
    log = read(CCB + "ccb action | a\nccb slot 0:7:1 |\n\n" + CCB)
    assert log["action"] == [[3, 1], [1], [3, 1]]
    assert (log.lines, log["context"][1]) == ([1, 8, 11], {})


def test_pdrop_weights_a_slate(read):
    assert read(event(pdrop=0.75))["sample_weight"] == [4]


@pytest.mark.parametrize(
    ("good", "other", "kind", "reason"),
    [
        (CCB, CCB.replace("0:0.25:0.75 ", ""), "unlabelled_slot", "no label"),
        (CCB, "ccb shared | a\nccb action | b\nccb slot | c\n\n", "unlabelled", "no label"),
        (CCB, "ccb shared | a\nccb action | b\n\n", "no_actions", "no slot"),
        (CCB, CCB.replace("2:-1", "3:-1"), "malformed", "none of its actions"),
        (CCB, CCB.replace("2:-1:", "2:"), "malformed", "action:cost:probability"),
        (CCB, CCB.replace(":0.75", ":0"), "malformed", "probability"),
        (CCB, CCB.replace(" 0,2", " 0,3"), "malformed", "list"),
        (CCB, CCB.replace(" 0,2", " 1,2"), "malformed", "own list"),
        (CCB, CCB.replace(" 0,2 |", "|"), "malformed", "touches"),
        (CCB, CCB.replace(" 0,2", " 1:1:1"), "malformed", "two labels"),
        (CCB, CCB.replace("ccb action |i b", "|i b"), "malformed", "does not start"),
        (CCB, CCB[:-1] + CCB, "malformed", "order"),
        (SLATES, SLATES.replace("0.8", ""), "unlabelled", "no label"),
        (SLATES, SLATES.replace("0.8", "x"), "malformed", "cost"),
        (SLATES, SLATES.replace("0:1 ", ""), "unlabelled_slot", "no label"),
        (SLATES, SLATES.replace("0:1 ", "1:1 "), "malformed", "none of its actions"),
        (SLATES, SLATES.replace("action 0", "action 2"), "ragged_slots", "none of the slots"),
        (SLATES, SLATES.replace("action 0", "action 1"), "ragged_slots", "no actions"),
        (event(), event(outcomes=OUTCOMES[:1]), "ragged_slots", "2 _slots, but 1"),
        (event(), event(outcomes=[OUTCOMES[0], {"_a": 0}]), "unlabelled_slot", "no label"),
        (event(), event(outcomes=[{"_a": 0}] * 2), "unlabelled", "no label"),
        (event(), event(outcomes=[]), "no_actions", "no action"),
        (event(), event(MULTI[:2]), "bad_label", "_a"),
        (event(), event(slots=[{"_inc": [0]}, {}]), "bad_label", "_inc"),
        (event(), event(_skipLearn=True), "skip_learn", "_skipLearn"),
        (slates_event(), slates_event((0, 0, 0)), "ragged_slots", "no actions"),
        (slates_event(), slates_event((0, 1, 2)), "ragged_slots", "_slot_id"),
        (slates_event(), slates_event(second=2), "bad_label", "_a"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_faults_are_counted_with_their_cause(read, good, other, kind, reason):
    log = read(good + other + good)
    assert log.rows == read(good * 2).rows
    ((skip,),) = (batch.skips for batch in log.batches)
    assert (skip.kind, skip.lines.tolist()) == (kind, [good.count("\n") + 1])
    assert reason in skip.reason
    assert skip.bad == (kind not in ("unlabelled", "no_actions", "skip_learn"))


@pytest.mark.parametrize(
    ("log", "targets", "expected"),
    [
        (CCB, "1:0.8,0:0.1,2:0.1\n2:0.9,0:0.1\n\n", [{2: 0.8, 1: 0.1, 3: 0.1}, {3: 0.9, 1: 0.1}]),
        (SLATES, "0:1\n1:0.9,0:0.1\n\n", [{2: 1}, {3: 0.9, 1: 0.1}]),
    ],
    ids=["ccb", "slates"],
)
def test_predictions_name_the_logs_items_in_the_files_order(pair, log, targets, expected):
    for found in pair(log * 3, targets * 3).targets("preds"):
        numbered = [[(int(item), chance) for item, chance in slot.items()] for slot in found]
        assert numbered == [list(slot.items()) for slot in expected]


def test_predictions_may_be_bare_actions(pair):
    assert pair(SLATES * 2, "0\n0\n\n0\n1\n").targets("preds") == [[2, 1], [2, 3]]


def test_a_table_uses_the_logs_own_items(pair):
    assert pair(SLATES * 2, '{"target":[2,1]}\n' * 2).targets("preds") == [[2, 1]] * 2


def test_skipped_events_and_unreadable_records_keep_their_places(pair):
    log = CCB + CCB.replace("0:0.25:0.75 ", "") + "ccb shared | a\n\n" + CCB * 2
    found = pair(log, "0:1\n2:1\n\n1:1\n2:1\n\n\n0:1\n2:0.5\n\n2:1\n0:1\n\n")
    assert found.targets("preds") == [[{"1": 1}, {"3": 1}], [{"3": 1}, {"1": 1}]]
    assert found.skipped == {"unlabelled_slot": [8], "no_actions": [15], "bad_target": [17]}


@pytest.mark.parametrize(
    ("log", "targets", "message"),
    [
        (CCB, "0:1\n\n", "fills 1 slots, but log:1 has 2"),
        (CCB, "0:1\n3:1\n\n", "names action 3"),
        (SLATES, "1:1\n0:1\n\n", "has 1 actions for that slot"),
        (CCB, "4.5,0.25\n", "for each slot"),
    ],
    ids=["slots", "ccb", "slates", "cats"],
)
def test_predictions_for_another_log_are_refused(pair, log, targets, message):
    with pytest.raises(InputError, match=message):
        pair(log, targets)


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("kind", ["ccb", "slates"])
def test_rows_and_predictions_give_vowpal_wabbits_loss(slate_log, pair_files, chunk, kind, as_json):
    made = slate_log(kind, as_json, events=120)
    chunk(2000)
    log = pair_files(made.path, made.predictions)
    assert [{name: row[name] for name in made.rows[0]} for row in log.rows] == made.rows
    terms, allowed = [], log["slot_available"][0]
    for row, target in zip(made.rows, log.targets(made.predictions), strict=True):
        drawn = [next(iter(slot.items())) for slot in target]
        ratios = [p / logged for (_, p), logged in zip(drawn, row["propensity"], strict=True)]
        if kind == "slates":  # its loss takes each slot's first probability, whichever the item
            assert [sorted(map(int, slot)) for slot in target] == allowed
            terms.append(row["cost"] * (sum(ratios) - len(ratios) + 1))
        else:  # its loss is the first slot's, where the item that it drew is the logged one
            assert drawn[0][0] not in target[1]
            terms.append(row["cost"][0] * ratios[0] * (int(drawn[0][0]) == row["action"][0]))
    assert sum(terms) / len(terms) == pytest.approx(made.loss, abs=1e-4)


@pytest.mark.parametrize("as_json", [False, True], ids=["text", "dsjson"])
def test_ccb_predictions_hold_only_for_the_items_that_were_drawn_above(slate_log, as_json):
    log = slate_log("ccb", as_json)
    total = 0
    for row, slots in zip(log.rows, predicted(log), strict=True):
        weight = 1
        for item, cost, chance, slot in zip(*row.values(), slots, strict=True):
            weight /= chance
            total += weight * slot.get(item - 1, 0) * cost
            weight *= next(iter(slot)) == item - 1
    report = streambope.evaluate(
        log.path, target_file=log.predictions, uniform=True, learner="linear"
    )
    found, uniform = report.targets.values()
    assert (report.better, found.estimator) == ("lower", "cascade_dr")
    assert found.estimates["cascade"].value == pytest.approx(total / len(log.rows), rel=1e-5)
    costs = [log.mean_cost(x / 100, k, n) for x in range(101) for k in range(3) for n in range(4)]
    assert uniform.low < 3 * sum(costs) / len(costs) < uniform.high and uniform.verdict == "ok"


@pytest.mark.parametrize("as_json", [False, True], ids=["text", "dsjson"])
def test_slates_get_the_pseudoinverse_estimate(slate_log, as_json):
    log = slate_log("slates", as_json)
    total = 0
    for row, slots in zip(log.rows, predicted(log), strict=True):
        each = zip(row["action"], row["propensity"], slots, strict=True)
        total += row["cost"] * (sum(slot[(a - 1) % 4] / p for a, p, slot in each) - 2)
    report = streambope.evaluate(
        log.path, target_file=log.predictions, uniform=True, learner="linear"
    )
    found, uniform = report.targets.values()
    assert found.estimator == "pseudoinverse_dr"
    assert found.estimates["pseudoinverse"].value == pytest.approx(total / len(log.rows), rel=1e-5)
    assert uniform.verdict == "ok"


def predicted(log):
    """Each event's slots, as maps from an action's number to its probability."""

    def pairs(line):
        return {int(n): float(p) for n, p in (pair.split(":") for pair in line.split(","))}

    events = log.predictions.read_text().strip().split("\n\n")
    return [list(map(pairs, event.strip().splitlines())) for event in events]
