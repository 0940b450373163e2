"""The logs and options behind the states in `released/`, and the script that saves them.

A release saves its own, once: `python tests/state/released_cases.py FORMAT`. Its blocks are cut to
`BLOCK` rows and its models are left out, so that the files stay small.
"""

import json
import lzma
import os
import random
import sys
import tempfile
from pathlib import Path

import streambope

RELEASED = Path(__file__).resolve().with_name("released")
BLOCK, ROWS, TRUE_VALUE = 512, 3000, 0.7
ACTION_FEATURES = "action,price,colour,made\na,1,red,2020-01-01\nb,3,dark blue,2021-05-01\n"
_LEARNED = {"context": "x,shop,device,tags", "weights": "balanced", "learner": "linear"}
_GROUPS = {"by": "device", "cluster": "user", "half_life": 300, "sample_weight": "size"}
_TARGETS = {"target": ["target_action", "mix"], "uniform": True}
# The log, the rows that the state has read, and the options.
CASES = {
    "warm-up": ("log.jsonl", 500, _LEARNED),
    "times": ("log.jsonl", 500, _LEARNED | {"context": "x,time"}),
    "learned": ("log.jsonl", BLOCK, _LEARNED),
    "groups": ("log.jsonl", BLOCK, _LEARNED | _GROUPS),
    "targets": ("log.jsonl", BLOCK, _LEARNED | _TARGETS | {"baseline": "mix"}),
    "logged": ("log.jsonl", BLOCK, {"context": "x", "uniform": True, "target": "target_action"}),
    "waiting": ("log.jsonl", 600, {"context": "x,shop", "available": "open"}),
    "continuous": ("log.jsonl", BLOCK, _LEARNED | {"action": "dose", "target": "new_dose"}),
    "action-features": ("log.jsonl", 100, {"context": "x", "action_features": "features.csv"}),
    "target-file": ("log.jsonl", 600, {"context": "x", "target_file": "targets.csv"}),
    "probability": ("log.jsonl", BLOCK, _LEARNED | {"target_probability": "pi"}),
    "vw": ("log.vw", 100, {"uniform": True}),
}
# By format. The first needs a migration, which every kind of state must come through.
SAVED = {1: list(CASES), 2: ["times", "learned", "waiting", "action-features"]}


def records():
    """Odd shops, which are open in the afternoon, earn 1 more and mostly get b, which adds 0.2."""
    draw = random.Random(0).random  # the one method whose sequence Python keeps
    for row in range(ROWS):
        shop, x, device = int(draw() * 60), round(draw(), 3), int(draw() * 3)
        chance = 0.8 if shop % 2 else 0.2
        is_b = draw() < chance
        yield {
            "x": x,
            "shop": f"s{shop}",
            "device": ("phone", "big tablet", "pc")[device],
            "tags": ["new", "keen"][: device + 1],
            "time": 1_700_006_400
            + int(draw() * 300) * 86_400
            + (9, 15)[shop % 2] * 3600
            + row // 2,
            "user": row // 2,
            "size": 1 + row % 3,
            "open": ["a", "b"],
            "action": "ab"[is_b],
            "propensity": chance if is_b else 1 - chance,
            "dose": round(x + draw(), 3),
            "reward": round(shop % 2 + 0.2 * is_b + draw() - 0.5, 3),
            "target_action": "b",
            "new_dose": x + 0.5,
            "mix": {"a": 0.3, "b": 0.7},
            "pi": 0.7 if is_b else 0.3,
        }


def write_logs(rows):
    """In the working folder."""
    some = list(records())[:rows]
    Path("log.jsonl").write_text("".join(json.dumps(record) + "\n" for record in some))
    Path("log.vw").write_text("".join(map(_vw_example, some)))
    Path("targets.csv").write_text("action\n" + "b\n" * rows)
    Path("features.csv").write_text(ACTION_FEATURES)


def _vw_example(record):
    label = {record["action"]: f"0:{-record['reward']}:{record['propensity']:.1f} "}
    actions = "".join(f"{label.get(name, '')}|item {name}\n" for name in "ab")
    return f"shared |user {record['shop']} x:{record['x']}\n{actions}\n"


def _save_all(version):
    if version == 1:
        from streambope import pipeline, statefile

        pipeline.WARM_UP = BLOCK
    else:
        from streambope.state import file as statefile
        from streambope.training import trainer

        trainer.BLOCK = BLOCK
    reports = {}
    for name in SAVED[version]:
        log, rows, options = CASES[name]
        write_logs(rows)
        report = streambope.evaluate(log, state=name, **options)
        reports[name] = {
            target: [[part.value, part.low, part.high] for part in intervals(found)]
            for target, found in report.targets.items()
        }
        tree = statefile.read_state(Path(name))
        if version > 1:
            tree["models"] = {"version": None, "trainer": None}
        elif learner := tree["pipeline"]["of"]["learner"]:
            learner["of"] |= dict.fromkeys(["heads", "scorer", "schedule"])
        statefile.write_state(Path(name), tree)
        (RELEASED / f"{version}-{name}.xz").write_bytes(lzma.compress(Path(name).read_bytes()))
    (RELEASED / f"{version}-reports.json").write_text(json.dumps(reports) + "\n")


def intervals(target):
    """Those that a later release must give as they were."""
    parts = [target, target.lift, target.estimates["replay"], target.recent]
    for _, segment in sorted((target.segments or {}).items()):
        parts += [segment, segment.lift]
    return [part for part in parts if part is not None]


if __name__ == "__main__":
    os.chdir(tempfile.mkdtemp())
    _save_all(int(sys.argv[1]))
