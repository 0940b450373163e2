"""Times in text, in Arrow's types and as epoch numbers, against Python's datetime."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from streambope.validate.cells import Cells
from streambope.validate.leaves import leaves
from streambope.validate.times import epoch_seconds, seconds_of

EPOCH = datetime(1970, 1, 1)
MOMENTS = [
    EPOCH + timedelta(seconds=int(second))
    for second in np.random.default_rng(0).integers(0, 3_000_000_000, 200)
]


def since_1970(moment):
    return (moment - EPOCH).total_seconds()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S.000000000-07:00",
        "%Y-%m-%d %H:%M:%S+00",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S +0100 CET",
        "%Y-%m-%d %H:%M:%S.000 America/New_York",
        "%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]",
        "%Y-%m-%d-%H.%M.%S.000000",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d %H:%M:%S",
        "%Y/%m/%d %H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %I:%M:%S\u202f%p",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S",
        "%d-%m-%Y %H:%M:%S",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%d%b%Y:%H:%M:%S",
        "%a, %d %b %Y %H:%M:%S +0200",
        "%a, %d %b %Y %H:%M:%S GMT",
        "[%d/%b/%Y:%H:%M:%S -0700]",
        "%A, %B %d, %Y at %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S +0000 %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    ],
)
def test_usual_forms_give_the_wall_clock(form):
    texts = pa.array([moment.strftime(form) for moment in MOMENTS])
    assert seconds_of(texts).tolist() == list(map(since_1970, MOMENTS))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2024-02-29", datetime(2024, 2, 29)),
        ("2024-3-5 7:05", datetime(2024, 3, 5, 7, 5)),
        ("2024-03-05T07", datetime(2024, 3, 5, 7)),
        ("2024-03-05 07:05:01.25", datetime(2024, 3, 5, 7, 5, 1, 250_000)),
        ("March 5th, 2024 3pm", datetime(2024, 3, 5, 15)),
        ("3/5/2024", datetime(2024, 3, 5)),
        ("13/5/2024", datetime(2024, 5, 13)),
        ("3.5.2024", datetime(2024, 5, 3)),
        ("05-13-2024", datetime(2024, 5, 13)),
        ("12:15 AM", datetime(1970, 1, 1, 0, 15)),
        ("23:59:59", datetime(1970, 1, 1, 23, 59, 59)),
    ],
)
def test_short_forms(text, meant):
    assert seconds_of(pa.array([text])).tolist() == [since_1970(meant)]


def test_other_text_is_no_time():
    texts = ["", None, "1.2.10", "10.0.0.1", "2023-02-29", "13/13/2024", "25:00", "16:9", "12:60"]
    texts += ["may", "1234-56-78", "555-12-3456", "20240305", "1 market 20", "2024-03-05 sale", "é"]
    assert np.isnan(seconds_of(pa.array(texts))).all()


def test_a_result_depends_on_its_own_text_alone():
    texts = pa.array(["x", "13/05/2024", "03/05/2024", None, "9:30", "2024-03-05T01:02:03Z"])
    alone = [seconds_of(texts[place : place + 1])[0] for place in range(len(texts))]
    np.testing.assert_array_equal(seconds_of(texts), alone)
    assert len(seconds_of(texts[:0])) == 0


def test_epoch_numbers_are_told_by_their_size():
    moment = 1_700_000_000
    numbers = np.array([moment, moment * 10**3, moment * 10**6, moment * 10**9])
    assert epoch_seconds(numbers).tolist() == [moment] * 4
    assert np.isnan(epoch_seconds(np.array([0, 20240305, 5e9, 1e11, -moment, np.nan]))).all()


@pytest.mark.parametrize(
    "value",
    [
        datetime(2024, 7, 1, 9, 30, 1, 123456),
        datetime(1960, 7, 1, 9, 30, 1, 123456),
        datetime(2024, 7, 1, 9, 30, tzinfo=UTC),
        datetime(2024, 7, 1, 9, 30, tzinfo=ZoneInfo("Asia/Tokyo")),
        date(2024, 7, 1),
        time(9, 30, 1, 5000),
    ],
    ids=str,
)
def test_typed_times_give_what_their_text_gives(value):
    typed, text = (Cells.of(pa.array([cell, None])) for cell in (value, value.isoformat()))
    assert typed.seconds[0] == text.seconds[0]
    assert np.isnan([typed.seconds[1], text.seconds[1], *typed.numbers, *text.numbers]).all()
    assert typed.texts is text.texts is None


def test_times_are_no_texts_except_as_labels():
    column = pa.array(["00:01", "red", "2"])
    cells, labels = Cells.of(column), Cells.of(column, labels=True)
    np.testing.assert_array_equal(cells.seconds, [60, np.nan, np.nan])
    assert cells.texts.to_pylist() == ["red"]
    assert labels.seconds is None
    assert labels.texts.to_pylist() == ["00:01", "red"]


def test_a_date_serial_is_a_time_where_the_name_says_so():
    log = {"Order Date": [45356.5], "user": ['{"seen_at": "45356.5"}'], "income": [45356.5]}
    found = [leaf.cells.shown(0) for leaf in leaves(pa.table(log))]
    assert found == ["2024-03-05T12:00:00", "2024-03-05T12:00:00", "nan", "45356.5"]
