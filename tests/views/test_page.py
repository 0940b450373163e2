import html
import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest

from streambope import UsageError
from streambope.views.page import made_by, notebook_html, page_html, write_page

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
# The page forbids scripts, so one around it does the measuring.
PROBE = """<body><script>
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, clientWidth}) => ({
    title: page.title,
    overflow: page.documentElement.scrollWidth - clientWidth,
    active: page.querySelectorAll("script, img").length,
    charts: [...page.querySelectorAll("svg")].map(svg => svg.getBoundingClientRect().width),
    text: page.body.innerText,
  })));
</script>"""


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_the_page_is_whole_and_needs_nothing_else(make_report):
    with made_by(["eval", "my log.csv", "s3://key:secret@bucket/a?token=secret"]):
        page = page_html(make_report(verdict="caution", segments=["ios"]))
    parsed = Parsed(page)
    text = " ".join(parsed.texts)
    order = ["would have done better", "Verdict", "0.446 to 0.464", "Only 12 rows", "accumulate"]
    order += ["Weights", "Balance", "threshold τ", "the bandwidth", "ios", "eval 'my log.csv'"]
    assert sorted(order, key=text.index) == order
    assert parsed.tags.count("svg") == 6
    assert "secret" not in page and "http" not in page.replace("http-equiv", "")
    ids = [value for name, value in parsed.attributes if name == "id"]
    links = re.findall(r'(?:href="|url\()([^")]*)', page)
    assert len(ids) == len(set(ids))
    assert links and set(links) <= {f"#{id}" for id in ids}


def test_names_from_a_log_stay_text(hostile_report):
    for markup in (page_html(hostile_report), notebook_html(hostile_report)):
        parsed = Parsed(markup)
        assert not {"script", "img"} & set(parsed.tags)
        assert "<script>document.title='hit'</script>" in parsed.texts
        assert not re.search("[\x1b\x07\x9b\u202e]", markup)
        if "svg" in parsed.tags:
            assert html.escape(r"$\frac{a$ & _b") + "</text>" in markup


def test_a_report_without_numbers_still_makes_a_page(undefined_report):
    assert "cannot tell how new_ranker" in page_html(undefined_report)


def test_a_notebook_needs_no_matplotlib_but_a_page_says_how_to_get_it(make_report, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "+0.034 to +0.052" in make_report()._repr_html_()
    with pytest.raises(UsageError, match=r"pip install .*\[plot\]"):
        page_html(make_report())


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_in_a_browser_wide_and_narrow(hostile_report, tmp_path):
    write_page(hostile_report, tmp_path / "page.html")
    frames = "".join(f'<iframe src="page.html" width="{w}"></iframe>' for w in (1280, 360))
    (tmp_path / "probe.html").write_text(PROBE + frames)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [BROWSER, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    wide, narrow = json.loads("".join(Parsed(dom).texts))
    for view in (wide, narrow):
        assert view["title"] != "hit" and view["active"] == 0
        assert view["overflow"] <= 0
        assert len(view["charts"]) == 16 and min(view["charts"]) > 280
        assert "<script>document.title='hit'</script>" in view["text"]
