"""Random logs are written and read back; damaged ones give rows, skips or a message."""

import contextlib
import json
import random

import pytest

from streambope.errors import InputError


def random_features(rng, regular):
    names = ["a", "b", "é", "k=v", "long_name"]
    names = names if regular else rng.sample(names, rng.randrange(5))
    return {f"n^{name}": rng.randrange(1, 80) / 8 * rng.choice([-1, 1]) for name in names}


def random_events(rng, layout, count=40):
    regular = rng.random() < 0.5
    events = []
    for index in range(count):
        event = {
            "context": random_features(rng, regular),
            "action": rng.uniform(-9, 9) if layout == "cats" else rng.randint(1, 4),
            "cost": rng.gauss(0, 1),
            "propensity": rng.uniform(0.01, 1),
            "id": f"e{index}",
        }
        if layout in ("adf", "dsjson"):
            actions = rng.randint(event["action"], 5)
            event["available"] = list(range(1, actions + 1))
            event["available_features"] = [random_features(rng, False) for _ in range(actions)]
        events.append(event)
    return events


def as_text(features):
    return "|n " + " ".join(f"{name[2:]}:{value}" for name, value in features.items())


def as_json(features):
    return {"n": {name[2:]: value for name, value in features.items()}}


def written(event, layout):
    outcome = f"{event['cost']}:{event['propensity']}"
    rest = f"'{event['id']} {as_text(event['context'])}\n"
    if layout == "adf":
        actions = (
            (f"0:{outcome} " if place == event["action"] else "") + as_text(features) + "\n"
            for place, features in enumerate(event["available_features"], 1)
        )
        return f"shared {rest}{''.join(actions)}\n"
    if layout == "dsjson":
        multi = list(map(as_json, event["available_features"]))
        record = {
            "_label_cost": event["cost"],
            "_label_probability": event["propensity"],
            "_labelIndex": event["action"] - 1,
            "EventId": event["id"],
            "a": event["available"],
            "c": {**as_json(event["context"]), "_multi": multi},
        }
        return json.dumps(record) + "\n"
    return f"{'ca ' if layout == 'cats' else ''}{event['action']}:{outcome} {rest}"


def mutated(data, rng):
    data = bytearray(data)
    scraps = [b"|", b":", b" ", b"\n", b"\n\n", b"'", b"\t", b"\0", b"\xff", b"1e999", b"-", b","]
    scraps += [b"{", b"[", b'"', b"}", b"shared ", b"ca ", b"nan", b"9" * 25, b"\\ud800", b"null"]
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 3, 20])] = rng.choice([b"", *scraps])
    return bytes(data[: rng.choice([None, None, rng.randrange(len(data) + 1)])])


LAYOUTS = ["single", "adf", "cats", "dsjson"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_is_written_is_read(read, chunk, layout, seed):
    rng = random.Random(seed)
    events = random_events(rng, layout)
    text = "".join(written(event, layout) for event in events)
    text = rng.choice([text, text.rstrip("\n")]).replace("\n", rng.choice(["\n", "\r\n"]))
    chunk(rng.choice([97, 1000, 10**6]))
    log = read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert [{name: row[name] for name in events[0]} for row in log.rows] == events
    assert not log.skipped
    assert not log.notes


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_damaged_log_gives_sound_rows_or_a_message(read, layout):
    rng, rows = random.Random(layout), 0
    for _ in range(250):
        data = "".join(written(event, layout) for event in random_events(rng, layout, 4)).encode()
        with contextlib.suppress(InputError):
            for batch in read(mutated(data, rng), rng.choice([None, "vw", "vw-eval"])).batches:
                batch.rows.validate(full=True)
                lines = [*batch.lines, *(line for skip in batch.skips for line in skip.lines)]
                assert len(set(lines)) == len(lines)
                assert len(batch.rows) == len(batch.lines)
                rows += len(batch.rows)
    assert rows > 100


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "targets",
    [
        "0\n\n1\n\n0\n\n1\n\n",
        "1:0.9,0:0.1 t\n\n" * 4,
        "1:-0.4,0:0.1\n\n" * 4,
        "0.250000 0.750000  t\n" * 4,
        "4.5,0.25\n" * 4,
        "id,1,2\n" + "t,0.5,0.5\n" * 4,
        '{"id":"t","target":{"1":0.5,"2":0.5}}\n' * 4,
    ],
    ids=lambda text: text[:8],
)
def test_a_damaged_target_file_gives_targets_or_a_message(pair, targets):
    rng, paired = random.Random(targets), 0
    log = ("ca " if targets.startswith("4.5") else "") + "1:0:0.5 't| a\n"
    for _ in range(100):
        with contextlib.suppress(InputError):
            found = pair(log * 4, mutated(targets.encode(), rng), base=rng.choice([None, 0, 1]))
            assert len(found.lines) + len(found.skipped.get("bad_target", [])) == 4
            for batch in found.batches:
                batch.rows.validate(full=True)
            paired += 1
    assert paired
