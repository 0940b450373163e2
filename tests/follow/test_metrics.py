import json
import os
import re
from dataclasses import replace

import pytest

from streambope import evaluate
from streambope.report import Interval
from streambope.views.metrics import metrics_text, write_metrics

LABEL = r'([a-z_]+)="((?:[^"\\\n]|\\[\\"n])*)"'
SAMPLE = re.compile(rf"(streambope_[a-z_]+)(\{{{LABEL}(,{LABEL})*\}})? (?P<value>[-+.e\d]+)")


@pytest.fixture(scope="module")
def report(events):
    return evaluate(map(json.loads, events[:200]))


def parse(text):
    """By the format's grammar: a family's lines stand together, under one type."""
    samples, families = {}, []
    for line in text.removesuffix("\n").split("\n"):
        if line.startswith("# TYPE "):
            families.append(line.split()[2])
        elif not line.startswith("# HELP "):
            match = SAMPLE.fullmatch(line)
            assert match and match[1] == families[-1], line
            labels = (json.loads(f'"{value}"') for _, value in re.findall(LABEL, match[2] or ""))
            key = (match[1].removeprefix("streambope_"), *labels)
            assert key not in samples
            samples[key] = float(match["value"])
    assert len(set(families)) == len(families)
    return samples


def test_the_numbers_are_the_reports(report):
    samples, target = parse(metrics_text(report, behind=7)), report.targets["target_action"]
    assert samples["value", "target_action"] == target.value
    assert samples["lift_low", "target_action"] == target.lift.low
    assert samples["verdict", "target_action", target.verdict] == 1
    assert (samples["rows_read_total",], samples["behind_bytes",]) == (200, 7)


def test_a_targets_name_stays_a_label(report):
    name = 'a"} 1\nfake_metric{b="\\'
    target = report.targets["target_action"]
    samples = parse(metrics_text(replace(report, targets={name: target, "\r\udcff": target})))
    assert samples["value", name] == samples["value", "\\r\\udcff"] == target.value


def test_names_keep_their_spaces_and_joiners_and_stay_distinct(report):
    names = ["東京\u3000西", "東京\\u3000西", "می\u200cروم", "a\xa0b", "a\\x1b", "a\x1b"]
    targets = dict.fromkeys(names, report.targets["target_action"])
    samples = parse(metrics_text(replace(report, targets=targets)))
    assert [key[1] for key in samples if key[0] == "value"] == [*names[:-1], "a\\x1b'"]


def test_an_undefined_number_is_left_out(report):
    assert ("logged_value",) not in parse(metrics_text(replace(report, logged=Interval())))


def test_a_reader_keeps_the_file_that_it_opened(report, tmp_path):
    (tmp_path / "m.prom").write_text("old")
    with open(tmp_path / "m.prom") as scrape:
        write_metrics(report, tmp_path / "m.prom")
        assert scrape.read() == "old"
    assert parse((tmp_path / "m.prom").read_text()) and os.listdir(tmp_path) == ["m.prom"]
