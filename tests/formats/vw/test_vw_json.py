import json

import pytest

from streambope.errors import InputError


def event(**changes):
    record = {
        "_label_cost": -1,
        "_label_probability": 0.5,
        "_label_Action": 2,
        "_labelIndex": 1,
        "EventId": "e",
        "a": [2, 1],
        "c": {"User": {"tier": "gold"}, "_multi": [{"I": {"id": "x"}}, {"I": {"n": 2}}]},
        "p": [0.5, 0.5],
        **changes,
    }
    return json.dumps({key: value for key, value in record.items() if value != "absent"}) + "\n"


def test_an_event(read):
    assert read(event()).rows == [
        {
            "context": {"User^tier=gold": 1},
            "action": 2,
            "cost": -1,
            "propensity": 0.5,
            "sample_weight": 1,
            "id": "e",
            "tag": None,
            "available": [1, 2],
            "available_features": [{"I^id=x": 1}, {"I^n": 2}],
        }
    ]


def test_the_label_index_wins(read):
    assert read(event(_labelIndex=0))["action"] == [1]


@pytest.mark.parametrize(
    ("line", "kind", "bad"),
    [
        ("[CHECKPOINT 7]\n", "checkpoint", False),
        ('{"Timestamp":"t","RewardValue":2.0,"EventId":"e"}\n', "dangling_reward", False),
        (event(_skipLearn=True), "skip_learn", False),
        (event(a=[]), "no_actions", False),
        (event(_label_cost="absent"), "unlabelled", False),
        (event(_label_cost="NaN"), "bad_label", True),
        (event(_label_probability=0), "bad_label", True),
        (event(_labelIndex=2), "malformed", True),
        (event(pdrop=1), "malformed", True),
        (event()[:40] + "\n", "malformed", True),
        (event().replace('"gold"', "NaN"), "malformed", True),
        (event().replace('"gold"', '["a"]'), "malformed", True),
        (event().replace('"gold"', '{"a":' * 70 + "1" + "}" * 70), "too_deep", True),
        (event().replace('"gold"', "[" * 10**5 + "]" * 10**5), "too_deep", True),
        (event().replace('"gold"', "[" + "1," * 10**5 + "1]"), "too_wide", True),
    ],
    ids=lambda value: str(value)[:16],
)
def test_skips_are_counted_by_kind(read, line, kind, bad):
    log = read(event() + line + event())
    assert (log.lines, log.skipped) == ([1, 3], {kind: [2]})
    assert [skip.bad for batch in log.batches for skip in batch.skips] == [bad]


@pytest.mark.parametrize(("probability", "remarked"), [(0.5, False), (0.125, True)])
def test_pdrop_counts_once(read, probability, remarked):
    log = read(event(pdrop=0.75, _label_probability=probability))
    assert (log["propensity"], log["sample_weight"]) == ([0.5], [4])
    assert ("vw_pdrop" in log.notes) == remarked


def test_apprentice_mode_is_remarked_on(read):
    assert "vw_apprentice" in read(event(_original_label_cost=-3)).notes
    assert not read(event(_original_label_cost=-1)).notes


@pytest.mark.parametrize(
    "label",
    [
        '"_label":"2:1:0.5"',
        '"_label":{"Action":2,"Cost":1,"Probability":0.5}',
        '"_label":{"Probability":0.5,"Cost":1,"Action":2}',
        '"_label_Action":2,"_label_Cost":1,"_label_Probability":0.5',
    ],
)
def test_plain_json(read, label):
    features = (
        '"n":2,"n":1,"s":"a b","t":true,"f":false,"z":null,"o":{"i":{"k":1}},"v":[4,6],'
        '"l":[{"a":1},{"b":1}],"_text":"w1 w2","_hidden":{"x":1}'
    )
    (row,) = read(f"{{{label},{features}}}\n").rows
    assert (row["action"], row["cost"], row["propensity"], row["available"]) == (2, 1, 0.5, None)
    indicators = dict.fromkeys(["s=a_b", "t", "i^k", "l^a", "l^b", "w1", "w2"], 1)
    assert row["context"] == {"n": 3, "v^0": 4, "v^1": 6, **indicators}


def test_continuous_actions(read):
    log = read('{"_label_ca":{"action":41.5,"cost":0.8,"pdf_value":2},"c":{"temp":19}}\n')
    assert (log["action"], log["propensity"], log["context"]) == ([41.5], [2], [{"temp": 19}])


def test_an_array_of_events_is_refused(read):
    with pytest.raises(InputError, match="one event on each line"):
        read(f"[\n{event().strip()},\n{event()}]\n")
