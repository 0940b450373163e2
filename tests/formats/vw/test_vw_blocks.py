"""JSON that is read by the block gives just what it gives when it is read by the line."""

import json
import random

import pytest

import streambope
from streambope.formats.vw import roles
from streambope.formats.vw.json import decoder

FORMS = ["dsjson", "object", "text", "parts", "index", "inner", "cats", "cats in c"]
TEXTS = ["a", "b c", "x|y:z", "", "é", 'say "hi"', "back\\", "tab\t", "😀", "{[,]}", "w" * 150]
NUMBERS = [0, 1, -2, 0.5, -0.0, 1e-7, 3.25e20, 1e300, 0.1 + 0.2, 12345678, -1234.567]
SCRAPS = [
    *'"\\{}[],: \t\n0-.eé',
    *["\n\n", '""', "null", "true", "NaN", "-Infinity", "1e999", "\\u12", "\\ud800", "\\u0000"],
    *['"_multi":[],', '"_multi":[{}],', '"_slots":[],', '"_text":"a b",', '"_tag":7,', '"c":{},'],
    *['"_label_cost":2,', '"_label_Cost":"3",', '"_label":"1:2:0.5",', '"_label":{"ca":1},'],
    *['"_label_probability":0.25,', '"_labelIndex":0,', '"_label_ca":{},', '"_label_x":[],'],
    *['"_skipLearn":true,', '"pdrop":1,', '"pdrop":0.5,', '"RewardValue":1,', '"EventId":"",'],
    *['"a":[],', '"a":[1],"p":[1],', '"v":["s"],', '"v":[[1]],', '"v":[true],', '"n":2,"n":3,'],
    '"d":' + '{"d":' * 62 + "1" + "}" * 62 + ",",
]


def features(rng, regular, depth=0):
    if regular:
        level = rng.choice("abc")
        some = {"m": rng.choice([True, False, None, 2]), "_h": rng.choice(TEXTS[:6])}
        some |= {"s": level} if regular == "with text" else {"m": 1}
        return {"n": rng.choice(NUMBERS), **some, "u": {"x": rng.random()}, "v": [1, 0.5]}
    makers = {
        "n": lambda: rng.choice(NUMBERS),
        "s": lambda: rng.choice(TEXTS),
        "s=a": lambda: rng.choice([True, False, None, 2]),
        'k "é': lambda: round(rng.gauss(0, 1), 3),
        "_hidden": lambda: [rng.choice(TEXTS), {"x": [1]}],
        "v": lambda: rng.choices([1, 2.5, None], k=rng.randrange(3)),
    }
    if depth < 1:
        makers["u"] = lambda: features(rng, False, 1)
        makers["l"] = lambda: [features(rng, False, 1) for _ in range(rng.randrange(3))]
    return {name: makers[name]() for name in rng.sample(list(makers), rng.randrange(4))}


def event(rng, form, regular):
    count = 3 if regular else rng.randint(1, 4)
    index, cost, chance = rng.randrange(count), rng.choice([0, -1, 0.25]), rng.choice([0.5, 0.2])
    body, multi = features(rng, regular), [features(rng, regular) for _ in range(count)]
    parts = {"_label_cost": cost, "_label_probability": chance, "_label_Action": index + 1}
    whole = {"_label": {"Action": index + 1, "Cost": cost, "Probability": chance}}
    spelled = {"_label": f"{index + 1}:{cost}:{chance}"}
    continuous = {"_label_ca": {"action": rng.random(), "cost": cost, "pdf_value": 4 * chance}}
    if not regular and rng.random() < 0.3:
        body["_tag"] = rng.choice(TEXTS)
    if form == "dsjson":
        extra = {"EventId": f"e{rng.random()}", "o": [{"v": 1, "ActionTaken": False}]}
        if not regular and rng.random() < 0.3:
            extra |= {"pdrop": rng.choice([0, 0.5]), "_original_label_cost": rng.choice([0, -1])}
        ranking = {"a": [*range(1, count + 1)], "p": [rng.choice([chance, 2 * chance]), 0.1]}
        return {**parts, "_labelIndex": index, **extra, **ranking, "c": {**body, "_multi": multi}}
    if form == "inner":
        multi[index] |= spelled if regular else rng.choice([parts, whole, spelled])
    return {
        "object": whole | body,
        "text": body | spelled,
        "parts": parts | body,
        "index": parts | {"_labelIndex": index, "_multi": multi} | body,
        "inner": body | {"_multi": multi},
        "cats": continuous | body,
        "cats in c": continuous | {"c": body},
    }[form]


def damaged(rng, line):
    scrap = rng.choice(SCRAPS)
    places = [at + 1 for at, mark in enumerate(line) if mark == "{"]
    if scrap.startswith('"') and scrap.endswith(","):
        at = rng.choice([1, *places])
        return line[:at] + scrap + line[at:]
    at = rng.randrange(len(line) + 1)
    return line[:at] + rng.choice([scrap, ""]) + line[at + rng.choice([0, 1, 1, 4]) :]


def log_text(rng, form, regular, faults, count=60):
    style = {
        "separators": rng.choice([(",", ":"), (", ", ": ")]),
        "ensure_ascii": rng.random() < 0.5,
    }
    lines = [json.dumps(event(rng, form, regular), **style) for _ in range(count)]
    for place in rng.sample(range(count), faults):
        lines[place] = damaged(rng, lines[place])
    return "\n".join(lines) + rng.choice(["\n", ""])


def decoded(text, form, monkeypatch, block_bytes):
    """All that the batch says, and how many lines were parsed one by one."""
    parsed, read_event = [], decoder.read_event
    with monkeypatch.context() as patch:
        patch.setattr(decoder, "BLOCK_BYTES", block_bytes)
        patch.setattr("streambope.formats.vw.json.regular.FEW_LINES", 1)
        patch.setattr(decoder, "read_event", lambda *a: parsed.append(1) or read_event(*a))
        known = roles.CONTINUOUS if "cats" in form else roles.DESCRIBED
        batch = decoder.JsonDecoder("log", known).decode(text.encode(), 7)
    batch.rows.validate(full=True)
    rows = batch.rows.to_pylist()
    for row in rows:
        row["context"] = list(dict(row["context"]).items())  # a struct or a map
    skips = [(skip.kind, skip.lines.tolist(), skip.reason) for skip in batch.skips]
    return (list(map(repr, rows)), batch.lines.tolist(), skips, batch.notes), len(parsed)


def compare(rng, form, regular, faults, monkeypatch):
    text = log_text(rng, form, regular, faults)
    by_line, _ = decoded(text, form, monkeypatch, range(0))
    by_block, parsed = decoded(text, form, monkeypatch, range(2**23))
    assert by_block == by_line
    return parsed


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("regular", [False, True, "with text"])
@pytest.mark.parametrize("form", FORMS)
def test_both_ways_give_the_same_batch(form, regular, monkeypatch):
    monkeypatch.setattr("streambope.formats.vw.json.meanings._FREE_STEPS", 10**4)
    rng = random.Random(f"{form}{regular}")
    if regular and form != "inner":  # whose label moves from action to action
        monkeypatch.setattr("streambope.formats.vw.json.regular._ENOUGH", 0.5)
        with monkeypatch.context() as patch:
            patch.setattr(decoder, "VariedBlock", None)
            assert compare(rng, form, regular, 0, monkeypatch) == 0
    assert compare(rng, form, regular, 0, monkeypatch) <= 3
    for faults in (1, 1, 1, 20, 20):
        assert compare(rng, form, regular, faults, monkeypatch) <= 2 * faults + 3


@pytest.mark.parametrize("line", ["é", '{"_label":"1:0:1","s":"é', '"', "\\", " ", "12"])
def test_a_broken_line_does_not_reach_into_the_next(monkeypatch, line):
    good = '{"_label":"1:0:0.5","s":"a"}\n' * 20
    (_, lines, *_), parsed = decoded(f"{good}{line}\n{good}", "text", monkeypatch, range(2**23))
    assert lines == [*range(7, 27), *range(28, 48)]
    assert parsed <= 1


def test_ever_new_names_are_read_by_the_line(monkeypatch):
    text = "".join(f'{{"_label":"1:0:0.5","name{n}":1}}\n' for n in range(2000))
    (rows, *_), parsed = decoded(text, "text", monkeypatch, range(2**23))
    assert len(rows) == parsed == 2000


@pytest.mark.parametrize(("form", "regular"), [("dsjson", False), ("object", True)])
def test_both_ways_give_the_same_report(tmp_path, monkeypatch, form, regular):
    path = tmp_path / "log"
    path.write_text(log_text(random.Random(1), form, regular, 0 if regular else 9, count=400))
    monkeypatch.setattr("streambope.formats.vw.json.meanings._FREE_STEPS", 10**4)
    reports = []
    for block_bytes in (range(0), range(2**23)):
        monkeypatch.setattr(decoder, "BLOCK_BYTES", block_bytes)
        report = streambope.evaluate(path, always="1", weights="balanced").to_dict()
        reports.append({name: report[name] for name in ("rows", "targets", "warnings")})
    assert reports[0] == reports[1]
    assert reports[0]["rows"]["evaluated"] > 300
