"""Against the real Vowpal Wabbit: it trains, writes predictions, and reports their loss."""

import json
import random

import pytest

import streambope


def decisions(count=400):
    rng = random.Random(0)
    for _ in range(count):
        x, shares = rng.random(), [rng.uniform(1, 3) for _ in range(3)]
        (action,) = rng.choices(range(3), shares)
        cost = round(abs(action - 2 * x) + rng.gauss(0, 0.1), 4)
        yield f"{x:.3f}", action, cost, round(shares[action] / sum(shares), 6), rng.random() < 0.9


def single_lines():
    for n, (x, action, cost, probability, labelled) in enumerate(decisions()):
        yield f"{action + 1}:{cost}:{probability} " * labelled + f"'e{n} | x:{x}\n"


def blocks():
    for n, (x, action, cost, probability, labelled) in enumerate(decisions()):
        yield f"shared 'e{n}|u x:{x}\n"
        for place in range(3 + n % 2):
            yield f"0:{cost}:{probability} " * (labelled and place == action) + f"|i item{place}\n"
        yield "\n"


def dsjson():
    for n, (x, action, cost, probability, labelled) in enumerate(decisions()):
        label = {"_label_cost": cost, "_label_probability": probability, "_labelIndex": action}
        context = {"u": {"x": float(x)}, "_multi": [{"i": {"id": name}} for name in "abc"]}
        event = {"pdrop": n % 3 / 4, "_skipLearn": n % 17 == 5, "a": [1, 2, 3], "c": context}
        yield json.dumps({**(label if labelled else {}), **event, "p": [probability, 0, 0]}) + "\n"
        yield {7: "[CHECKPOINT]\n", 8: '{"RewardValue":1,"EventId":"e"}\n'}.get(n % 50, "")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("log", "mode", "reading"),
    [
        (single_lines, "--cb 3", ""),
        (single_lines, "--cb_explore 3 --epsilon 0.2", ""),
        (blocks, "--cb_explore_adf -q ui", ""),
        (blocks, "--cb_adf -q ui", ""),
        (blocks, "--cb_adf -q ui", "--rank_all"),
        (dsjson, "--cb_explore_adf -q ui --softmax", "--dsjson"),
    ],
)
def test_ips_is_its_average_loss(folder, vw, log, mode, reading):
    (folder / "log").write_text("".join(log()))
    vw(mode, reading, "-d log -f model")
    loss = vw(reading, "-t -i model -d log -p model.preds")
    report = streambope.evaluate("log", target_file="model.preds").to_dict()
    assert report["better"] == "lower"
    assert report["targets"]["model"]["estimates"]["ips"]["value"] == pytest.approx(loss, abs=1e-5)


def test_the_eval_form(folder, vw):
    lines = (f"{1 + (float(x) > 0.5)} {a + 1}:{c}:{p} | x:{x}\n" for x, a, c, p, _ in decisions())
    (folder / "log").write_text("".join(lines))
    loss = vw("--cb 3 --eval --cb_type ips -d log")
    (target,) = streambope.evaluate("log", format="vw-eval").to_dict()["targets"].values()
    assert target["estimates"]["ips"]["value"] == pytest.approx(loss, abs=1e-5)
