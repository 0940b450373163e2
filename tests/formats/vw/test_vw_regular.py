"""Lines of one form give just what they give when they are cut into words."""

from random import Random

import pytest

from streambope.formats.vw import regular, text

LAYOUTS = {"{}:{}:{}": text.SINGLE_LINE, "3 {}:{}:{}": text.EVAL, "ca {}:{}:{}": text.CONTINUOUS}
BODIES = [
    "| a:{n} b:{n}",
    "|user age:{n} {w} |page  kind={w} é:{n} ",
    "|a x:{n}|b x:{n} ||a x:{n}",
    "| {w} {w} a_name_that_is_longer_than_one_read_of_a_line:{n}",
]
NUMBERS = ["0", "-0", "1", "-0.123456", "12345678", "1e-7", "+2", ".5", "3.", "007", "0.123456789"]
SCRAPS = [*" \t\n:|'-.e0é\0", "", "\n\n", "1e39", "1e999", "nan", ":2", " 2:0:1 "]


def log(random, label, body):
    tag = random.choice(["", "t{}", "'t{}", "'t{} "])
    lines = []
    for row in range(30):
        line = label.format(random.randint(1, 12), random.choice(NUMBERS), random.choice([1, 0.25]))
        line += f" {tag.format(row)}{body}"
        while "{" in line:
            line = line.replace("{n}", random.choice(NUMBERS), 1)
            line = line.replace("{w}", random.choice(["a", "b=c", "é", "w" * 90]), 1)
        lines.append(line + "\n")
    return lines


def decoded(lines, layout, monkeypatch, few_lines):
    monkeypatch.setattr(regular, "FEW_LINES", few_lines)
    batch = text.TextDecoder(layout, "log").decode("".join(lines).encode(), 5)
    batch.rows.validate(full=True)
    skips = [(skip.kind, skip.lines.tolist()) for skip in batch.skips]
    return repr(batch.rows.to_pylist()), batch.lines.tolist(), skips, batch.notes


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("label", LAYOUTS)
def test_both_ways_give_the_same_batch(label, body, monkeypatch):
    random, layout = Random(label + body), LAYOUTS[label]
    lines = log(random, label, body)
    by_words = decoded(lines, layout, monkeypatch, 10**9)
    with monkeypatch.context() as patch:
        patch.setattr(text, "Words", None)
        assert decoded(lines, layout, monkeypatch, 1) == by_words
    for _ in range(12):
        lines, scrap = log(random, label, body), random.choice(SCRAPS)
        at = random.randrange(len(lines[0]) if random.random() < 0.5 else 16)
        for row in random.choice([[0], [9], range(30)]):
            lines[row] = lines[row][:at] + scrap + lines[row][at + random.randrange(2) :]
        assert decoded(lines, layout, monkeypatch, 1) == decoded(lines, layout, monkeypatch, 10**9)
